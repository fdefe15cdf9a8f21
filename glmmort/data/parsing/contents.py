"""What the title and the names of a table say that it holds."""

from __future__ import annotations

import re

from glmmort.data.parsing.grid import Grid, text_of
from glmmort.data.parsing.header import Header, packed_names, squeeze
from glmmort.data.parsing.labels import parse_sex, plain
from glmmort.errors import DataError

_HMD_TITLES = {
    "deaths": "deaths",
    "death rates": "rate",
    "exposure to risk": "central",
    "population size": "january",
}
_HMD_FILES = {"deaths": "deaths", "mx": "rate", "exposures": "central", "population": "january"}
_WORDS = {
    "rate": {"rate", "rates", "mx"},
    "deaths": {"death", "deaths", "dx", "dxt"},
    "exposure": {"exposure", "exposures", "ex", "ext", "pop", "pops", "population", "populations"},
}


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", plain(name)))


def exposure_named(name: str) -> str:
    """The kind of exposure that a column or a sheet of this name holds."""
    words = _words(name)
    if "initial" in squeeze(name) or "initial" in words:
        return "initial"
    if words & {"jan", "january"} or "january" in squeeze(name):
        return "january"
    counts_people = "pop" in plain(name) and not words & {"exposure", "exposures"}
    return "midyear" if counts_people else "central"


def sheet_contents(sheet: str) -> str | None:
    """``deaths``, ``rate`` or a kind of exposure, if a sheet's name says just one of them."""
    found = [measure for measure, words in _WORDS.items() if words & _words(sheet)]
    if found in (["rate"], ["rate", "deaths"], ["deaths"]):
        return found[0]
    return exposure_named(sheet) if found == ["exposure"] else None


def sheet_sex(sheet: str) -> str | None:
    """The sex in a sheet's name, if there is just one."""
    sexes = {parse_sex(word) for word in _words(sheet) if word not in ("all", "t", "b", "w")} - {None}
    return sexes.pop() if len(sexes) == 1 else None


def contents_of(grid: Grid, header: Header) -> str | None:
    """What a table of one measure holds: ``deaths``, ``rate`` or a kind of exposure.

    Two weaker answers matter only if the table is given as exposure: ``eurostat``, and ``people`` where no
    more than the file's name speaks of a population.
    """
    file = plain(re.split(r"[/\\]", grid.name)[-1])
    if header.across == "sex":
        title = plain(" ".join(text_of(field) for index in range(header.index) for field in grid.row(index)))
        if "(cohort" in title or re.search(r"(^|\.)c(exposures|mx)_\dx\d", file):
            raise DataError(
                f"{grid.name} is by year of birth. Use the period file, which is by calendar year."
            )
        if match := re.search(rf"\b({'|'.join(_HMD_TITLES)}),? \((period|abridged|1-year|5-year)", title):
            return _HMD_TITLES[match[1]]
        if match := re.search(r"(?:^|\.)(?:(deaths|mx|exposures)_\dx\d|(population)5?\.txt)", file):
            return _HMD_FILES[match[1] or match[2]]
    if packed_names(grid.row(header.index)[0]) or "obsvalue" in map(squeeze, header.names):
        return "eurostat"
    if grid.sheet and (said := sheet_contents(grid.sheet)):
        return said
    return "people" if sheet_contents(file) == "midyear" else None
