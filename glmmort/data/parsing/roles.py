"""What a column holds, where its name alone does not settle it."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from glmmort.data.layout import COLUMNS, KEYS, keys_of
from glmmort.data.parsing.column import Column, decimal_mark
from glmmort.data.parsing.grid import text_of
from glmmort.data.parsing.header import MEASURES, Header, role_of, squeeze
from glmmort.data.parsing.labels import is_total, parse_sex

# These name the population, and are also kept as they are, for formulas that use them.
_PLACES = ("location", "state", "region", "county")
_LONGEST_EXPECTANCY = 100


def settle_roles(header: Header, columns: list[Column], rates_only: bool) -> None:
    """Mend the header's roles in the light of what stands under it."""
    roles = header.roles
    for role in ("population", "sex", "span", "width", "weight"):
        if role in roles and columns[roles[role]].is_blank.all():
            del roles[role]
    if header.across in ("year", "age"):
        _find_unnamed_keys(header, columns)
    if _population_is_a_count(header, columns):
        count = roles.pop("population")
        header.blocks.setdefault("", {}).setdefault("exposure", count)
        named = [(role_of(name), at) for at, name in enumerate(header.names) if at != count]
        places = [(rank, at) for (role, rank), at in named if role == "population"]
        if places:
            roles["population"] = min(places)[1]
    header.is_life_table = _is_life_table(header, columns)
    for block in header.blocks.values():
        if header.is_life_table:
            _drop_life_table_columns(header, block)
        _keep_best_measures(block, rates_only)
    used = _used(header)
    header.rivals = [rival for rival in header.rivals if rival[1] in used]


def _find_unnamed_keys(header: Header, columns: list[Column]) -> None:
    """A matrix need not name the columns to the left of its values."""
    roles = header.roles
    before = range(min(header.value_positions, default=0))
    free = [at for at in before if at not in roles.values() and not columns[at].is_blank.all()]
    for at in free:
        if not header.names[at] and columns[at].map(lambda field: bool(parse_sex(field))).mean() > 0.5:
            roles.setdefault("sex", at)
    free = [at for at in free if at not in roles.values()]
    if free:
        roles.setdefault("age" if header.across == "year" else "year", free[-1])


def _is_life_table(header: Header, columns: list[Column]) -> bool:
    """By its column lx, or else by an ex that is small enough to be a life expectancy."""
    spelt = {squeeze(name).removeprefix("n") for name in header.names}
    if "lx" in spelt:
        return bool(spelt & {"qx", "tx"} or spelt >= {"dx", "ex"})
    at = header.roles.get("exposure")
    if at is None or at in header.chosen or header.names[at] not in ("ex", "e(x)"):
        return False
    values = np.fmin(columns[at].values("."), columns[at].values(","))
    return bool(spelt & {"qx", "mx"}) and not (values > _LONGEST_EXPECTANCY).any()


def _drop_life_table_columns(header: Header, block: dict[str, int]) -> None:
    """Its dx are not observed deaths, its ex is no exposure, and an Mx beside an Nx is no rate."""
    has_commutations = "nx" in map(squeeze, header.names)
    for measure, at in list(block.items()):
        name = header.names[at]
        is_commutation = has_commutations and squeeze(name) == "mx" and name.startswith("M")
        if at not in header.chosen and (squeeze(name) in ("dx", "ex", "d", "e") or is_commutation):
            del block[measure]


def _keep_best_measures(block: dict[str, int], rates_only: bool) -> None:
    """Deaths come before rates unless rates are wanted, and central rates before probabilities."""
    order = ("rate", "qx", "deaths") if rates_only else ("deaths", "rate", "qx")
    present = [measure for measure in order if measure in block]
    for measure in present[1:]:
        del block[measure]
    if rates_only and "deaths" not in block and present:
        block.pop("exposure", None)
    if len(block) > 1:
        block.pop("value", None)


def _used(header: Header) -> set[int]:
    return {at for role, at in header.roles.items() if role not in MEASURES} | set(header.value_positions)


def _population_is_a_count(header: Header, columns: list[Column]) -> bool:
    """Whether a column called "population" holds head counts, and not the names or codes of populations."""
    at = header.roles.get("population")
    if at is None or at in header.chosen or header.across or squeeze(header.names[at]) != "population":
        return False
    column = columns[at]
    numbers = column.codes[column.is_number]
    if len(numbers) <= (~column.is_number & ~column.is_missing).sum():
        return False
    measures = set(header.blocks.get("", {}))
    if "exposure" not in measures:
        return measures != {"value"}
    # There are no more codes than rows for one age and year, but there are nearly as many counts as rows.
    keys = {key: columns[header.roles[key]].codes for key in KEYS[1:] if key in header.roles}
    if not keys:
        return False
    most_rows_for_a_cell = pd.DataFrame(keys).value_counts().max()
    return len(np.unique(numbers)) > max(most_rows_for_a_cell, len(numbers) / 2)


def other_columns(header: Header, columns: list[Column], decimal: str | None, delimiter: str) -> pd.DataFrame:
    """The columns without a role, as numbers where they are all numbers."""
    used = _used(header)
    repeats = {squeeze(header.names[at]) + "code" for at in used}  # CDC WONDER's code columns
    others: dict[str, np.ndarray] = {}
    for at, column in enumerate(columns):
        name = column.name
        if at in used and (at in header.chosen or squeeze(name) not in _PLACES):
            continue
        if (
            not name
            or column.is_blank.all()
            or squeeze(name) in repeats
            or (header.across and is_total(name))
        ):
            continue
        while name in others or name in (*COLUMNS, "weight"):
            name += f"_{at + 1}"
        others[name] = _values(column, decimal, delimiter)
    return pd.DataFrame(others, index=pd.RangeIndex(len(columns[0].codes)))


def _values(column: Column, decimal: str | None, delimiter: str) -> np.ndarray:
    if column.is_number.any() and (column.is_number | column.is_missing).all():
        is_code = column.map(lambda field: bool(re.match(r"0\d", text_of(field)))).any()
        values = column.values(decimal or decimal_mark([column], delimiter))
        if not is_code and (np.isnan(values) != column.is_number).all():
            return values
    return column.map(lambda field: text_of(field) or np.nan, object)


def strata_among(others: pd.DataFrame, cells: pd.DataFrame) -> list[str]:
    """The other columns, such as smoking or cause, that tell apart rows of the same age and year."""
    if others.empty:
        return []
    strata: list[str] = []
    group = cells.groupby([*keys_of(cells), "territory"]).ngroup()
    for name, column in others.items():
        if group.max() + 1 == len(cells):
            break
        if column.notna().all() and (column.dtype != float or column.nunique() <= len(column) / 2):
            finer = cells.groupby([group, column]).ngroup()
            if finer.max() > group.max():
                group = finer
                strata.append(str(name))
    return strata
