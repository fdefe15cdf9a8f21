"""Published tables of central death rates (mx) or probabilities of death (qx), as a row per cell."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data.checks import SEXES
from glmmort.data.layout import describe_cells, keys_of
from glmmort.data.pairing import check_no_strata, one_territory
from glmmort.data.parsing.column import Column
from glmmort.data.parsing.contents import sheet_contents, sheet_sex
from glmmort.data.parsing.grid import Grid, field_of
from glmmort.data.parsing.keys import read_key
from glmmort.data.parsing.reading import (
    Dialect,
    Reading,
    Source,
    check_columns,
    only_grid,
    open_grids,
    read_grid,
)
from glmmort.data.pooling import usual_widths
from glmmort.errors import DataError, check_choice, warn

#: Below this age no central rate passes 1.
_OLD_AGE = 80


def read_rate_cells(
    source: Source, sheet: str | int | None, dialect: Dialect, kind: str | None
) -> pd.DataFrame:
    """The keys, ``width``, and either ``mx`` or ``qx``. ``kind`` says which, if the table does not."""
    grids = open_grids(source, sheet, dialect)
    if not _are_sexes(grids):
        grids = [only_grid(grids, "Choose one with sheet=.")]
    check_columns(grids, dialect)
    parts = [_cells_of(read_grid(grid, dialect), kind) for grid in grids]
    if any(list(part.columns) != list(parts[0].columns) for part in parts):
        only_grid(grids, "They are not alike, so choose one with sheet=.")
    return pd.concat(parts, ignore_index=True)


def _are_sexes(grids: list[Grid]) -> bool:
    """Whether the sheets hold the same table, each for another sex."""
    sexes = {sheet_sex(grid.sheet) for grid in grids} - {None}
    return len(sexes) == len(grids) and len({sheet_contents(grid.sheet) for grid in grids}) == 1


def _cells_of(reading: Reading, kind: str | None) -> pd.DataFrame:
    check_no_strata(reading)
    cells = one_territory(reading.cells, reading.source)
    column = next((name for name in ("rate", "qx", "value") if name in cells), None)
    said = reading.holds if column == "value" else column
    if column is None or said not in (None, "rate", "qx"):
        raise DataError(
            f"{reading.source} holds counts, and no rates. Read deaths and exposures with read_table or "
            "read_matrices, and give them to Observed. If a column does hold rates, name it with "
            "columns={'its name': 'rate'}."
        )
    is_assumed = not (kind or said or reading.hint)
    if kind is None:
        kind = "qx" if (said or reading.hint) == "qx" else "mx"
    elif kind == "mx" and said == "qx":
        raise DataError(f"{reading.source} says that it holds qx. Leave out kind='mx'.")
    cells = cells[[*keys_of(cells), "width", column]].rename(columns={column: kind})
    check_scale(reading.source, cells, kind)
    if is_assumed:
        warn(
            f"{reading.source} does not say whether it holds mx or qx, and is read as central rates. "
            "Say kind='mx' to confirm this, or kind='qx' for probabilities of death."
        )
    return cells


def check_scale(source: str, cells: pd.DataFrame, kind: str) -> None:
    """Refuse values that no table of rates or probabilities holds."""
    values = cells[kind]
    is_bounded = (cells["age"] < _OLD_AGE) | (kind == "qx")
    if (values < 0).any():
        raise DataError(
            f"{source}: {kind} is negative at {describe_cells(cells[values < 0])}. Give rates, not their "
            "logs."
        )
    too_high = (values > 1) & is_bounded | (values > limits.ABSURD_RATE)
    if too_high.any():
        raise DataError(
            f"{source}: {kind} is above 1 at {describe_cells(cells[too_high])}. Give the figure for one "
            "person, not deaths or a rate per thousand."
        )


def matrix_cells(table: pd.DataFrame, kind: str, sex: str | None) -> pd.DataFrame:
    """The same cells from a table with ages down, perhaps under population and sex, and years across."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"The table must be a DataFrame with ages down and years across, not a {type(table).__name__}. "
            "Read a file with read_rates, or give a Series its year with to_frame(2020)."
        )
    check_choice("sex", sex, (None, *SEXES))
    groups = list(table.index.names[:-1])
    if table.empty or not set(groups) <= {"population", "sex"}:
        raise DataError(
            "The table needs rates with ages down and years across. Any levels before the age must be named "
            "'population' or 'sex'."
        )
    years = pd.DataFrame(read_key("year", _labels("year", table.columns), {}))
    if (years["year"] <= limits.MAX_AGE).any():
        raise DataError("The table's columns must be calendar years. If they are ages, transpose it.")
    rows = pd.DataFrame(read_key("age", _labels("age", table.index.get_level_values(-1)), {}))
    for name in groups:
        rows[name] = read_key(name, _labels(name, table.index.get_level_values(name)), {})[name]
    if sex is not None:
        if "sex" in groups:
            raise DataError("The table is already by sex. Leave out sex=.")
        rows["sex"] = sex
    rows["width"] = rows["width"].fillna(usual_widths(rows["age"]))
    cells = rows.merge(years, how="cross")
    cells[kind] = _numbers(table).ravel()
    twice = cells.duplicated(keys_of(cells))
    if twice.any():
        raise DataError(f"The table has duplicate cells: {describe_cells(cells[twice])}. Keep one of each.")
    check_scale("The table", cells, kind)
    return cells


def _labels(key: str, index: pd.Index) -> Column:
    fields = np.array([field_of(label) for label in index], dtype=object)
    positions = np.arange(len(fields))
    return Column.of(f"The table's list of {key}s", "", positions + 1, positions, fields)


def _numbers(table: pd.DataFrame) -> np.ndarray:
    try:
        return table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The table must hold numbers ({error}). Read a file with read_rates.") from None
