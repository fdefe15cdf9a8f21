"""Tables that hold both deaths and exposures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmmort.data.files import FilePath
from glmmort.data.layout import keys_of
from glmmort.data.matrices import pair_grids
from glmmort.data.pairing import (
    check_exposure_kind,
    finish,
    measure_of,
    one_territory,
    pair,
    settle_kind,
    to_central,
)
from glmmort.data.parsing.contents import sheet_contents, sheet_sex
from glmmort.data.parsing.grid import Grid
from glmmort.data.parsing.header import lacks
from glmmort.data.parsing.reading import Dialect, Reading, only_grid, open_grids, read_grid
from glmmort.errors import DataError


def read_table(
    path: FilePath | pd.DataFrame,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    sexes: Mapping[Any, str] | None = None,
    exposure_kind: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read deaths and exposures from a CSV, TSV, text or xlsx table.

    The encoding, the separator, the decimal mark and the header are found from the file. Titles, totals
    and notes are left out. A workbook with a sheet for each sex and measure, as the Office for National
    Statistics publishes, is read whole.

    Parameters
    ----------
    path : path or DataFrame
        A table with a row per cell, or with columns such as ``Male deaths`` and ``Male exposure``. It may
        be zipped. Rates can stand in for deaths.
    sheet : str or int, optional
        The name of a worksheet, or its position from 0. Needed if several hold tables.
    columns : dict, optional
        What columns with unusual names hold, as in ``{"Jahr": "year"}``. The choices are ``population``,
        ``sex``, ``year``, ``age``, ``width``, ``deaths``, ``rate``, ``exposure`` and ``weight``.
    sexes : dict, optional
        What codes for sex mean, as in ``{1: "male", 2: "female"}``.
    exposure_kind : {"central", "midyear", "january", "initial"}, optional
        What the exposures are. Mid-year populations serve as they are. Populations on 1 January are
        averaged with the next year's. Initial exposures lose half the deaths.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The encoding, if it is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    DataFrame
        ``year, age, width, deaths, exposure, cohort``, with ``population``, ``sex`` and any other columns
        that the file has. Missing values are NaN.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import glmmort as gm
    >>> text = "Jahr;Age;Gender;Dx;Ex\\n2020;80-84;M;1.204;18.250,5\\n2020;85+;M;2.310;14.002,0\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "deaths.csv")
    ...     _ = path.write_text(text)
    ...     gm.read_table(path, columns={"Jahr": "year"})
        sex  year  age  width  deaths  exposure  cohort
    0  male  2020   80    5.0  1204.0   18250.5    1940
    1  male  2020   85    inf  2310.0   14002.0    1935
    """
    check_exposure_kind(exposure_kind)
    dialect = Dialect(columns or {}, sexes or {}, decimal, encoding)
    grids = open_grids(path, sheet, dialect)
    if pairs := _sheet_pairs(grids):
        return finish(pair_grids(pairs, dialect, exposure_kind))
    return _one_table(read_grid(only_grid(grids, "Choose one with sheet=."), dialect), exposure_kind)


def _sheet_pairs(grids: list[Grid]) -> list[tuple[Grid, Grid]]:
    """The sheets of deaths and of exposures for each sex, if that is what every sheet is."""
    named = {(sheet_sex(grid.sheet), sheet_contents(grid.sheet)): grid for grid in grids}
    deaths = {sex: grid for (sex, holds), grid in named.items() if holds == "deaths"}
    exposure = {sex: grid for (sex, holds), grid in named.items() if holds not in ("deaths", "rate", None)}
    all_paired = deaths.keys() == exposure.keys() and 2 * len(deaths) == len(grids)
    only_some_by_sex = None in deaths and len(deaths) > 1
    if not all_paired or only_some_by_sex:
        return []
    return [(deaths[sex], exposure[sex]) for sex in deaths]


def _one_table(reading: Reading, exposure_kind: str | None) -> pd.DataFrame:
    source = reading.source
    cells = reading.cells.drop(columns="row")
    if "value" in cells:
        raise DataError(
            f"{source} holds one measure, and a model needs both deaths and exposure. Read it with its "
            "counterpart by read_matrices(deaths, exposure), or by read_hmd for the Human Mortality Database."
        )
    if "deaths" not in cells and "rate" not in cells:
        raise lacks(source, reading.names, "deaths")
    if "exposure" not in cells:
        raise lacks(source, reading.names, "exposure")
    kind = settle_kind(source, reading.exposure_kind, exposure_kind)
    if kind == "january":
        current = cells[cells["territory"] >= 0]
        deaths, _ = measure_of(reading, "deaths")
        people, _ = measure_of(reading, "exposure")
        paired = pair(deaths.loc[current.index], people, kind, source, same_years=False)
        rest = current.drop(columns=["territory", "width", "deaths", "rate", "exposure"], errors="ignore")
        cells = rest.reset_index().merge(paired, on=keys_of(paired)).set_index("index")
    else:
        cells = to_central(one_territory(cells, source), kind, source)
    return finish(cells.join(reading.others))
