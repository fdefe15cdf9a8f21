"""Find a table's header, and what each of its columns holds."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from glmmort import limits
from glmmort.data.parsing.grid import Field, text_of
from glmmort.data.parsing.labels import is_total, parse_age, parse_sex, parse_year, plain
from glmmort.data.parsing.words import phrases
from glmmort.errors import DataError, listing

MEASURES = ("deaths", "exposure", "rate", "qx", "value")
# Each role's usual names, without spaces. Those before a slash win over those after it.
_NAMES = {
    "population": "population / country popname geo / countrycode countryname "
    "location / state region / county",
    "sex": "sex / gender sexes",
    "year": "year / years yr calendaryear yearofdeath timeperiod / period time / t",
    "span": "span",
    "age": "age / ages agegroup agegroups ageband ageclass agelastbirthday ageatdeath singleyearages "
    "fiveyearagegroups tenyearagegroups / x",
    "width": "width / agewidth",
    "deaths": "deaths / death deathcount deathcounts numberofdeaths ndeaths totaldeaths observeddeaths "
    "actualdeaths / dx dxt / d",
    "exposure": "exposure / exposures expo expos exposuretorisk exposedtorisk centralexposure etr "
    "personyears pyears pyrs / ex ext exc ecx / initialexposure initialexposures midyearpopulation "
    "populationsize populationcount pop pops populations population1january populationon1january "
    "population31december populationon31december populationat31december meanpopulation averagepopulation / e",
    "rate": "rate / rates mx nmx mxt deathrate deathrates mortalityrate centraldeathrate",
    "qx": "qx / nqx qxt deathprobability probabilityofdeath probabilityofdying",
    "value": "value / obsvalue count",
    "weight": "weight / weights",
    "cohort": "cohort",
}
_FOREIGN_NAMES = {"year": "year", "age": "age", "sex": "sex", "deaths": "deaths", "exposure": "people"}
_FOREIGN = 9  # the rank of a name in another language
_ROLE_OF = {
    re.sub(r"\W", "", name): (role, _FOREIGN)
    for role, meaning in _FOREIGN_NAMES.items()
    for name in phrases(meaning)
} | {
    name: (role, rank)
    for role, names in _NAMES.items()
    for rank, tier in enumerate(names.split("/"), start=1)
    for name in tier.split()
}
_CHOSEN = 0  # the rank of a column that the caller has named
SCALED = re.compile(r"thousand|million|\bths\b|000s|['’(]000\b|[(x×] ?1[,. ]?000\b")
ROLES = tuple(role for role in _NAMES if role != "cohort")


@dataclass
class Header:
    """Where a table's columns are. Positions count from 0."""

    index: int
    names: list[str]
    roles: dict[str, int] = field(default_factory=dict)
    # A wide table spreads one key across its columns: label -> measure -> position.
    across: str | None = None
    blocks: dict[str, dict[str, int]] = field(default_factory=dict)
    chosen: set[int] = field(default_factory=set)
    rivals: list[tuple[str, int, int]] = field(default_factory=list)
    score: int = 0
    is_life_table: bool = False

    @property
    def value_positions(self) -> list[int]:
        return [position for block in self.blocks.values() for position in block.values()]


def squeeze(name: Field) -> str:
    """A column name without case, spaces, punctuation or a remark in brackets. ``q(x)`` is ``qx``."""
    text = re.sub(r"^(\w{1,2}) ?\(x\)", r"\1x", plain(name))
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", text) or text)


def role_of(name: str) -> tuple[str, int]:
    """What a column of this name holds, if anything, and the name's rank among its rivals."""
    return _ROLE_OF.get(squeeze(name), ("", 0))


def packed_names(name: Field) -> list[str]:
    r"""The keys in Eurostat's first column, ``unit,sex,age,geo\time``. Other columns have none."""
    keys, slash, _ = text_of(name).partition("\\")
    return [key.strip() for key in keys.split(",")] if slash and "," in keys else []


def find_header(rows: Sequence[Sequence[Field]], columns: Mapping[str, str]) -> Header | None:
    """The first of the rows with the most names that mean something."""
    best = None
    for index, row in enumerate(rows):
        names = [text_of(name) for name in row]
        while names and not names[-1]:
            names.pop()
        if len(names) < 2:
            continue
        if best and _is_under(best, names):
            break
        header = _interpret(index, names, columns)
        if header.score > (best.score if best else 1):
            best = header
            has_keys = {"year", "age"} <= {*header.roles, header.across}
            if header.blocks and has_keys and header.score > 3:
                break
    return best


def _is_under(header: Header, names: list[str]) -> bool:
    """Whether a row starts the data of a matrix, whose counts could pass for years or ages."""
    first = next(filter(None, names), "")
    is_label = _is_year(first) if header.across == "age" else _is_age(first)
    return bool(header.across) and is_label and len(names) <= len(header.names) + 1


def _is_age(name: str) -> bool:
    age = parse_age(name)
    return age is not None and age[0] <= limits.MAX_AGE


def _interpret(index: int, names: list[str], columns: Mapping[str, str]) -> Header:
    keys = packed_names(names[0]) if names else []
    if keys:
        names = keys + names[1:]
    names = ["" if re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", name) else name for name in names]
    header = Header(index, names)
    chosen = _chosen_roles(names, columns)
    header.chosen = set(chosen)
    ranks: dict[str, int] = {}
    for position, name in enumerate(names):
        role, rank = (chosen[position], _CHOSEN) if position in chosen else role_of(name)
        if role and rank < ranks.get(role, 99):
            header.roles[role] = position
            ranks[role] = rank
            header.rivals = [rival for rival in header.rivals if rival[0] != role]
        elif role and rank == ranks[role]:
            header.rivals.append((role, header.roles[role], position))
    header.score = len(header.roles)
    if measures := {role: header.roles[role] for role in MEASURES if role in header.roles}:
        header.blocks = {"": measures}
    if "year" not in header.roles:
        _spread_years(header)
    if not header.blocks and "sex" not in header.roles:
        _spread_sexes(header)
    if not header.blocks and "age" not in header.roles:
        _spread_ages(header)
    return header


def _chosen_roles(names: list[str], columns: Mapping[str, str]) -> dict[int, str]:
    """The caller's ``{name in the file: role}``, which may also be written the other way round."""
    spelt = [plain(name) for name in names] if columns else []
    chosen = {}
    for pair in columns.items():
        for name, role in (pair, pair[::-1]):
            role = "rate" if role == "mx" else role
            if role in ROLES and plain(str(name)) in spelt:
                position = names.index(name) if name in names else spelt.index(plain(str(name)))
                chosen[position] = role
                break
    return chosen


def _is_year(name: str) -> bool:
    year = parse_year(name)
    return year is not None and 1500 <= year.first <= 2500


def _spread_years(header: Header) -> None:
    """Years across, as in a matrix."""
    years = [position for position, name in enumerate(header.names) if _is_year(name)]
    first = next(filter(None, header.names), "")
    if not years or _is_age(first) or is_total(first):
        return
    if years[0] == 0 and any(map(_is_age, header.names)):
        return  # a row of a long table
    start = years[0]
    while start > 1 and parse_year(header.names[start - 1]):
        start -= 1  # a mistyped first year is to be named, not skipped
    _spread(header, "year", start, len(years))


def _spread_ages(header: Header) -> None:
    """Ages across, as in a matrix that has been transposed."""
    ages = [position for position, name in enumerate(header.names) if _is_age(name)]
    corner = "year" in header.roles or not any(header.names[:1])
    if len(ages) > 1 and ages[0] > 0 and corner:
        _spread(header, "age", ages[0], len(ages))


def _spread(header: Header, key: str, start: int, score: int) -> None:
    header.across = key
    header.blocks = {}
    header.roles = {role: position for role, position in header.roles.items() if role not in MEASURES}
    header.score += score
    if start == 0 or not header.names[0]:  # a missing or empty corner is the sign of a matrix
        header.score += 1
    for position, name in enumerate(header.names[start:], start):
        # A name with a digit is a label, perhaps mistyped. One without, such as "Remarks", is not.
        is_label = re.search(r"\d", name) or parse_age(name)
        if is_label and not is_total(name) and position not in header.roles.values():
            _add_block(header, name, "value", position)


def _spread_sexes(header: Header) -> None:
    """Sexes across: ``Female, Male, Total``, or ``Male deaths, Male exposure, ...``."""
    for position, name in enumerate(header.names):
        if position in header.roles.values():
            continue
        words = re.findall(r"[^\W_]+", plain(name))
        for word in words:
            rest = "".join(other for other in words if other != word)
            measure = "exposure" if rest in phrases("people") else role_of(rest or "value")[0]
            sex = parse_sex(word)
            if sex and measure in MEASURES:
                header.across = "sex"
                header.score += 1
                _add_block(header, sex, measure, position)
                break


def _add_block(header: Header, label: str, measure: str, position: int) -> None:
    block = header.blocks.setdefault(label, {})
    if block.setdefault(measure, position) != position:
        header.rivals.append((f"{header.across} {label}", block[measure], position))


def check_named(source: str, names: list[str], columns: Mapping[str, str]) -> None:
    """Refuse the caller's names for columns that are not there."""
    for pair in columns.items():
        if not _chosen_roles(names, dict([pair])):
            raise DataError(f"{source} has no column for columns={dict([pair])}. {_list_columns(names)}")


def check_header(source: str, header: Header) -> None:
    """Refuse a header that lacks a key, or that could be misread."""
    names = header.names
    for role, first, second in header.rivals:
        can_choose = role in ROLES and names[first] != names[second]
        remedy = (
            f"Choose with columns={{{names[first]!r}: {role!r}}}." if can_choose else "Rename or remove one."
        )
        raise DataError(
            f"{source}: columns {first + 1} and {second + 1} ({names[first]!r} and {names[second]!r}) both "
            f"hold {role}. {remedy}"
        )
    for key in ("year", "age"):
        if key not in header.roles and key != header.across:
            raise lacks(source, names, key)


def lacks(source: str, names: list[str], role: str) -> DataError:
    return DataError(
        f"{source} has no {role} column. {_list_columns(names)} "
        f"Name it with columns={{'its name': {role!r}}}."
    )


def _list_columns(names: list[str]) -> str:
    return f"Its columns are {listing([repr(name[:40]) for name in names if name], shown=15)}."
