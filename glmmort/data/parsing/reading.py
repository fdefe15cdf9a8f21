"""Read one table of any layout into rows of cells."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data import files
from glmmort.data.layout import KEYS, keys_of
from glmmort.data.parsing.body import columns_under, data_rows
from glmmort.data.parsing.column import Column, decimal_mark
from glmmort.data.parsing.contents import contents_of, exposure_named
from glmmort.data.parsing.grid import (
    Field,
    Grid,
    frame_grid,
    text_grid,
    text_of,
    too_many_cells,
    workbook_grids,
)
from glmmort.data.parsing.header import (
    MEASURES,
    ROLES,
    SCALED,
    Header,
    check_header,
    find_header,
    lacks,
    squeeze,
)
from glmmort.data.parsing.keys import check_distinct, read_key, settle_ages, sex_of
from glmmort.data.parsing.labels import is_unknown, parse_sex, plain
from glmmort.data.parsing.roles import other_columns, settle_roles, strata_among
from glmmort.errors import DataError, check_choice, listing, warn

Source: TypeAlias = files.FilePath | files.File | pd.DataFrame
_OTHER_UNIT = re.compile(r"000\b|%|\b(months|weeks|days)\b")


@dataclass(frozen=True)
class Dialect:
    """What the caller has said about a file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    sexes: Mapping[object, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))
        for name, mapping in (("columns", self.columns), ("sexes", self.sexes)):
            if not isinstance(mapping, Mapping):
                raise TypeError(f"{name} must be a dict, not {type(mapping).__name__}.")
        for name, role in self.columns.items():
            if name not in ROLES:
                check_choice(f"columns[{name!r}]", role, ROLES)
        for code, sex in self.sexes.items():
            check_choice(f"sexes[{code!r}]", parse_sex(str(sex)) or sex, ("female", "male", "total"))


@dataclass(frozen=True)
class Reading:
    """A parsed table. ``cells`` has the keys, ``width``, ``territory``, ``row`` and the measures."""

    source: str
    cells: pd.DataFrame
    others: pd.DataFrame  # shares the index of ``cells``
    strata: list[str]  # the other columns that tell cells apart
    names: list[str]
    holds: str | None  # what the ``value`` column is said to be: deaths, rate or a kind of exposure
    exposure_kind: str | None


def open_grids(
    source: Source, sheet: str | int | None, dialect: Dialect, name: str = "The table"
) -> list[Grid]:
    """The grids of a source: a workbook's sheets that hold a table, or else just one."""
    if isinstance(source, pd.DataFrame):
        grids = [frame_grid(name, source)]
    else:
        file = files.unpack(source if isinstance(source, files.File) else files.load(source))
        if file.is_zip:
            grids = workbook_grids(file, sheet)
            if not grids:
                raise DataError(f"{file.name} has no visible sheet. Name one.")
            tables = [grid for grid in grids if _holds_a_table(grid, dialect)]
            return tables or [max(grids, key=len)]

        def score(rows: list[list[Field]]) -> int:
            header = find_header(rows, dialect.columns)
            return header.score if header else 0

        grids = [text_grid(file.name, files.decode(file, dialect.encoding), score)]
    if sheet is not None:
        raise DataError(
            f"{grids[0].name} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out."
        )
    return grids


def _holds_a_table(grid: Grid, dialect: Dialect) -> bool:
    header = find_header(grid.head(), dialect.columns)
    return header is not None and bool(header.blocks)


def only_grid(grids: list[Grid], remedy: str) -> Grid:
    if len(grids) > 1:
        sheets = listing([repr(grid.sheet) for grid in grids], shown=20)
        raise DataError(
            f"{grids[0].name.rpartition(', sheet ')[0]} has tables on the sheets {sheets}. {remedy}"
        )
    return grids[0]


def read_grid(grid: Grid, dialect: Dialect) -> Reading:
    """Find the table in a grid, and parse it."""
    header = _header_of(grid, dialect)
    columns = columns_under(grid, header)
    settle_roles(header, columns)
    check_header(grid.name, header, dialect.columns)
    if not header.blocks:
        raise lacks(grid.name, header.names, "deaths")
    rows = data_rows(grid, header, columns)
    if len(rows) * len(header.blocks) > limits.CELLS:
        raise too_many_cells(grid.name)
    columns = [column.take(rows) for column in columns]
    kept = _without_totals(header, columns, dialect)
    columns = [column.take(kept) for column in columns]
    _check_units(header, columns)

    numeric = [*header.value_positions, *(header.roles[r] for r in ("width", "weight") if r in header.roles)]
    decimal = dialect.decimal or decimal_mark([columns[position] for position in numeric], grid.delimiter)
    cells = _stack(grid, header, columns, dialect, decimal)
    others = other_columns(header, columns, decimal, grid.delimiter)
    row_of_each_cell = np.tile(np.arange(len(kept)), len(header.blocks))
    others = others.iloc[row_of_each_cell].reset_index(drop=True)
    measures = [name for name in MEASURES if name in cells]
    cells = _one_spelling(settle_ages(grid.name, cells, measures))
    strata = strata_among(others.loc[cells.index], cells)
    for name in strata:
        cells = cells[~_sums_of_the_rest(others[name][cells.index])]
    check_distinct(grid.name, cells, others.loc[cells.index, strata])
    first = next(iter(header.blocks.values()))
    kind = exposure_named(header.names[first["exposure"]]) if "exposure" in first else None
    return Reading(grid.name, cells, others, strata, header.names, contents_of(grid, header), kind)


def _header_of(grid: Grid, dialect: Dialect) -> Header:
    if not len(grid):
        raise DataError(f"{grid.name} is empty. Export or download it again.")
    header = find_header(grid.head(), dialect.columns)
    if header is None:
        start = listing([repr(text_of(field)[:40]) for field in grid.row(0)], shown=10)
        if re.match(r"<(!doctype|html|\?xml)", plain(grid.row(0)[0])):
            raise DataError(
                f"{grid.name} is a web page, perhaps a login page, and not a table. Download it again."
            )
        raise DataError(
            f"{grid.name} has no header with year, age, deaths and exposure, and no row of years. "
            f"It starts with {start}. Add a header, or name its columns, as in columns={{'Jahr': 'year'}}."
        )
    starts_with_values = header.value_positions[:1] == [0]
    if header.across == "year" and "age" not in header.roles and starts_with_values:
        below = header.index + 1
        if below == len(grid) or grid.lengths[below] <= len(header.names):
            raise DataError(f"{grid.name} has no age column. Put the ages to the left of the years.")
        # R's write.table leaves out the corner above the ages.
        header.names.insert(0, "")
        header.blocks = {label: {"value": block["value"] + 1} for label, block in header.blocks.items()}
    return header


def _without_totals(header: Header, columns: list[Column], dialect: Dialect) -> np.ndarray:
    """The rows to keep: not the sums over populations, nor those of unknown age or sex."""
    keep = np.ones(len(columns[0].codes), bool)
    if "population" in header.roles:
        keep &= ~_sums_of_the_rest(pd.Series(columns[header.roles["population"]].map(text_of, object)))
    for key in ("age", "sex"):
        if key in header.roles:
            column = columns[header.roles[key]]
            unknown = column.map(is_unknown) & keep
            if key == "sex":
                unknown &= sex_of(column, dialect.sexes) == ""
            if unknown.all():
                column.refuse(unknown, f"is all that is known of the {key}. Export the table by {key}.")
            counted = np.any(
                [(columns[p].values(".") > 0) | (columns[p].values(",") > 0) for p in header.value_positions],
                axis=0,
            )
            if (unknown & counted).any():
                rows = column.row_numbers[unknown & counted]
                warn(f"{column.source}: people of unknown {key} are left out (row {listing(rows)}).")
            keep &= ~unknown
    if not keep.any():
        raise DataError(f"{columns[0].source} has only totals and unknown ages. Export the table by age.")
    return np.flatnonzero(keep)


def _sums_of_the_rest(labels: pd.Series) -> np.ndarray:
    """The rows labelled as totals, unless there are no others."""
    names = [
        name for name in labels.unique() if plain(str(name)) in ("total", "totals", "grand total", "all")
    ]
    totals = labels.isin(names).to_numpy()
    return totals & ~totals.all()


def _check_units(header: Header, columns: list[Column]) -> None:
    """Refuse numbers that the table itself says are not plain counts."""
    for position in header.value_positions if header.across in (None, "sex") else []:
        name = header.names[position]
        if position not in header.chosen and (SCALED.search(plain(name)) or _OTHER_UNIT.search(plain(name))):
            raise DataError(
                f"{columns[0].source}: column {name!r} is scaled. Convert it to plain counts or rates, "
                "or name it in columns= to read it as it stands."
            )
    for column in columns:
        if squeeze(column.name) == "unit":
            scaled = column.map(lambda unit: bool(SCALED.search(plain(unit).replace("_", " "))))
            column.refuse(scaled, "is not a plain count. Download the table in numbers of people.")


def _stack(
    grid: Grid, header: Header, columns: list[Column], dialect: Dialect, decimal: str | None
) -> pd.DataFrame:
    """A row per cell, with the blocks of a wide table one under another."""
    down: dict[str, np.ndarray] = {"row": columns[0].row_numbers}
    for key in KEYS:
        if key in header.roles:
            down |= read_key(key, columns[header.roles[key]], dialect.sexes)
    if "weight" in header.roles:
        down["weight"] = columns[header.roles["weight"]].numbers(decimal)
    if "width" in header.roles and "width" in down:
        down["width"] = _given_widths(columns[header.roles["width"]], down["width"], decimal)
    cells = {name: np.tile(values, len(header.blocks)) for name, values in down.items()}
    if header.across:
        labels = np.array(list(header.blocks), dtype=object)
        row = np.full(len(labels), grid.row_numbers[header.index])
        across = read_key(header.across, Column.of(grid.name, "", row, np.arange(len(labels)), labels), {})
        cells |= {name: np.repeat(values, len(down["row"])) for name, values in across.items()}
    for measure in MEASURES:
        having = [label for label, block in header.blocks.items() if measure in block]
        if having and len(having) < len(header.blocks):
            raise DataError(
                f"{grid.name} has {measure} for {listing(having)} only. Add it for the other sexes."
            )
        if having:
            cells[measure] = np.concatenate(
                [columns[b[measure]].numbers(decimal) for b in header.blocks.values()]
            )
            if np.isnan(cells[measure]).all():
                raise DataError(
                    f"{grid.name} has no numbers for {measure}. Fill them in. If they are formulas, open the "
                    "workbook in a spreadsheet and save it, so that their values are stored."
                )
    return pd.DataFrame(cells)


def _given_widths(column: Column, labelled: np.ndarray, decimal: str | None) -> np.ndarray:
    given = column.numbers(decimal, infinite=True)
    column.refuse(given == 0, "is not a width. Give the years in the age group, or inf for the open one.")
    column.refuse(
        (given < labelled) | (given > labelled), "contradicts the age group in that row. Correct one."
    )
    return np.where(np.isnan(given), labelled, given)


def _one_spelling(cells: pd.DataFrame) -> pd.DataFrame:
    """Join populations whose names differ only in letter case, unless they have cells in common."""
    if "population" not in cells:
        return cells
    names = cells["population"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    usual = {name.casefold(): name for name in names[::-1]}
    if len(usual) == len(names):
        return cells
    joined = cells.assign(
        population=cells["population"].map({name: usual[name.casefold()] for name in names})
    )
    return cells if joined.duplicated(keys_of(joined)).any() else joined
