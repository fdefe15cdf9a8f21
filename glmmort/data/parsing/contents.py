"""What the title and the names of a table say that it holds."""

from __future__ import annotations

import re

from glmmort.data.parsing.countries import code_of
from glmmort.data.parsing.grid import Grid, text_of
from glmmort.data.parsing.header import Header, packed_names, squeeze
from glmmort.data.parsing.labels import parse_sex, plain
from glmmort.data.parsing.words import mentions, phrases
from glmmort.errors import DataError

_HMD_TITLES = {
    "deaths": "deaths",
    "death rates": "rate",
    "exposure to risk": "central",
    "population size": "january",
}
_HMD_TITLE = re.compile(
    rf"\b({'|'.join(_HMD_TITLES)}|life tables),? \((period|abridged|1-year|5-year|lexis)", re.IGNORECASE
)
_HMD_FILES = {"deaths": "deaths", "mx": "rate", "exposures": "central", "population": "january"}
_HMD_LIFE_TABLES = {"fltper": "female", "mltper": "male", "bltper": "total"}
_WORDS = {
    "qx": {"qx", "nqx", "probability", "probabilities"},
    "rate": {"rate", "rates", "mx", "nmx"},
    "deaths": {"death", "deaths", "dx", "dxt", *phrases("deaths")},
    "exposure": {"exposure", "exposures", "ex", "ext", *phrases("people")},
}
_DAYS = {
    "january": r"(?<![\d.])(01[./]01|1[./]1[./](\d{4}|\)|$))",
    "december": r"(?<!\d)(31[./_-]12|12[./_-]31)(?!\d)",
}
# In a title, "December 2020" or "14 January 2021" is when the table was published.
_PUBLISHED = re.compile(r"(?<![a-z])(jan|de[cz])[a-z]*\.? \d{4}")
_FIRST_OR_LAST = re.compile(r"\b(0?1|31)(st|er)?\.? (jan|de[cz])")


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", plain(name).replace("(x)", "x")))


def title_of(grid: Grid, header: Header) -> list[str]:
    """The lines above the header."""
    return [" ".join(map(text_of, grid.row(index))).strip() for index in range(header.index)]


def _file_name(grid: Grid) -> str:
    return plain(re.split(r"[/\\]", grid.name)[-1])


def _day_named(name: str) -> str | None:
    """``january`` or ``december``, if a name speaks of that end of the year alone."""
    text = plain(name)
    days = [day for day, date in _DAYS.items() if mentions(text, day) or day in text or re.search(date, text)]
    return days[0] if len(days) == 1 else None


def _undated(title: str) -> str:
    text = plain(title)
    return text if _FIRST_OR_LAST.search(text) else _PUBLISHED.sub("", text)


def exposure_named(name: str) -> str:
    """The kind of exposure that a column or a sheet of this name holds. ``mean`` is a mean population."""
    words = _words(name)
    if "initial" in squeeze(name) or "initial" in words:
        return "initial"
    counts_people = "pop" in plain(name) or mentions(name, "people")
    if not counts_people or words & {"exposure", "exposures"}:
        return _day_named(name) or "central"
    return "mean" if mentions(name, "mean") else _day_named(name) or "midyear"


def sheet_contents(sheet: str) -> str | None:
    """``deaths``, ``rate``, ``qx`` or a kind of exposure, if a sheet's name says just one of them."""
    found = [measure for measure, words in _WORDS.items() if words & _words(sheet)]
    if found == ["exposure"]:
        return exposure_named(sheet)
    is_unclear = not found or "exposure" in found or {"mx", "qx"} <= _words(sheet)
    return None if is_unclear else found[0]  # "death rates" are rates, and "death rates, qx" are qx


def sheet_sex(sheet: str) -> str | None:
    """The sex in a sheet's name, if there is just one."""
    sexes = {parse_sex(word) for word in _words(sheet) if word not in ("all", "t", "b", "w")} - {None}
    return sexes.pop() if len(sexes) == 1 else None


def sex_in_title(grid: Grid, header: Header) -> str | None:
    """The sex that a table of rates is for, by its title, its sheet or the HMD's name for its file."""
    parts = re.split(r"[,;:()\t\n]|last modified", "\n".join(title_of(grid, header)).lower())
    sexes = {parse_sex(part) for part in parts if len(part.strip()) > 2} - {None}
    if len(sexes) == 1:
        return sexes.pop()
    by_file = [sex for name, sex in _HMD_LIFE_TABLES.items() if name in _file_name(grid)]
    return by_file[0] if by_file else sheet_sex(grid.sheet)


def country_in(line: str) -> str:
    """The population that the first line of an HMD file names, as in ``Austria, Deaths (period 1x1)``."""
    line = " ".join(line.split())
    match = _HMD_TITLE.search(line)
    name = line[: match.start() if match else None].strip(' ,;"')
    return name if match or code_of(name) else ""


def contents_of(grid: Grid, header: Header) -> str | None:
    """What a table of one measure says that it holds: ``deaths``, ``rate``, ``qx`` or a kind of exposure."""
    file = _file_name(grid)
    title = " ".join(title_of(grid, header)).lower()
    is_by_cohort = "(cohort" in title or re.search(r"(^|[._])(c(exposures|mx)|[fmb]ltcoh)_\dx\d", file)
    if is_by_cohort and (header.across == "sex" or header.is_life_table):
        raise DataError(f"{grid.name} is by year of birth. Use the period file, which is by calendar year.")
    if header.across == "sex":
        if match := _HMD_TITLE.search(title):
            return _HMD_TITLES.get(match[1])
        if match := re.search(r"(?:^|[._ -])(deaths|mx|exposures)_\dx\d|(?:^|\.)(population)5?\.txt", file):
            return _HMD_FILES[match[1] or match[2]]
    has_corner = header.across in ("year", "age") and 0 in (header.roles.get("age"), header.roles.get("year"))
    in_corner = sheet_contents(header.names[0]) if has_corner else None
    return in_corner or sheet_contents(grid.sheet)


def rates_hinted(grid: Grid, header: Header) -> str | None:
    """``rate`` or ``qx``, if the title or the file's name speaks of just one of them."""
    hints = {sheet_contents(text) for text in (*title_of(grid, header), _file_name(grid))} & {"rate", "qx"}
    return hints.pop() if len(hints) == 1 else None


def exposure_kind_of(grid: Grid, header: Header, day: str) -> str | None:
    """The kind of a table's exposures, or of its one measure if that is given as exposure.

    ``day`` is that on which its years are dated, if they are. Besides the kinds, the answer may be
    ``eurostat``, whose tables do not say.
    """
    block = next(iter(header.blocks.values()))
    if "exposure" in block:
        said = exposure_named(header.names[block["exposure"]])
    elif packed_names(grid.row(header.index)[0]) or "obsvalue" in map(squeeze, header.names):
        return "eurostat"
    else:
        said = contents_of(grid, header) or ""
    if said not in ("", "midyear"):
        return said
    # Only a population can have a day, so the dates, the title and the file's name now have their say.
    lines = [line for line in title_of(grid, header) if mentions(line, "people")]
    by_title = [exposure_named(_undated(line)) for line in lines]
    by_file = sheet_contents(_file_name(grid))
    # A title may be about other columns too, so it counts only where it is definite.
    definite = ("january", "december") if "exposure" in block else ("january", "december", "initial", "mean")
    kinds = [day, *(kind for kind in (*by_title, by_file) if kind in definite), said]
    return next(filter(None, kinds), "midyear" if by_file == "midyear" else None)
