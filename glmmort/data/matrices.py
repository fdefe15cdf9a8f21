"""Deaths in one table and exposures in another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from glmmort.data.files import File, FilePath
from glmmort.data.pairing import check_same_country, finish, measure_of, pair
from glmmort.data.parsing.contents import sheet_sex
from glmmort.data.parsing.grid import Grid
from glmmort.data.parsing.reading import Dialect, Reading, check_columns, only_grid, open_grids, read_grid
from glmmort.data.populations import check_exposure_kind, settle_kind

Matrix: TypeAlias = FilePath | tuple[FilePath, str | int] | pd.DataFrame


def read_matrices(
    deaths: Matrix,
    exposure: Matrix,
    *,
    columns: Mapping[str, str] | None = None,
    sexes: Mapping[Any, str] | None = None,
    exposure_kind: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read deaths and exposures from two age x year tables, such as StMoMo's ``Dxt`` and ``Ext``.

    Cells are matched by their labels, never by position. Where one table has wider age groups, the other
    is added up to them. Any other table of one measure will do too: a transposed matrix, a Eurostat table,
    a file of the Human Mortality Database, or a long table. Central rates, such as those of a life table,
    can stand in for the deaths.

    Parameters
    ----------
    deaths, exposure : path, (path, sheet) or DataFrame
        Ages down and years across. A sex in the name of a sheet becomes the ``sex`` column.
    columns, sexes, exposure_kind, decimal, encoding : optional
        As for ``read_table``. They hold for both tables.

    Returns
    -------
    DataFrame
        ``year, age, width, deaths, exposure, cohort``, with ``population`` and ``sex`` if the tables have
        them. Cells that only one table has are left out, with a warning.

    Examples
    --------
    >>> import glmmort as gm, pandas as pd
    >>> deaths = pd.DataFrame({2019: [30, 52], 2020: [35, 61]}, index=["84", "85+"])
    >>> exposure = pd.DataFrame({2019: [410, 380], 2020: [405, 390]}, index=["84", "85+"])
    >>> gm.read_matrices(deaths, exposure)
       year  age  width  deaths  exposure  cohort
    0  2019   84    1.0    30.0     410.0    1935
    1  2019   85    inf    52.0     380.0    1934
    2  2020   84    1.0    35.0     405.0    1936
    3  2020   85    inf    61.0     390.0    1935
    """
    check_exposure_kind(exposure_kind)
    dialect = Dialect(columns or {}, sexes or {}, decimal, encoding)
    of_deaths = _open(deaths, "The table of deaths", dialect)
    of_exposure = _open(exposure, "The table of exposures", dialect)
    check_columns([of_deaths, of_exposure], dialect)
    return finish(pair_grids([(of_deaths, of_exposure)], dialect, exposure_kind))


def _open(matrix: Any, name: str, dialect: Dialect) -> Grid:
    has_sheet = isinstance(matrix, tuple) and len(matrix) == 2 and not isinstance(matrix, File)
    source, sheet = matrix if has_sheet else (matrix, None)
    return only_grid(open_grids(source, sheet, dialect, name), "Choose one with (path, sheet).")


def pair_grids(pairs: list[tuple[Grid, Grid]], dialect: Dialect, exposure_kind: str | None) -> pd.DataFrame:
    """The cells of some pairs of deaths and exposures."""
    kinds: dict[str | None, str] = {}
    parts = []
    for of_deaths, of_exposure in pairs:
        dead = read_grid(of_deaths, dialect)
        exposed = read_grid(of_exposure, dialect)
        check_same_country(dead, exposed)
        deaths = _measure(dead, "deaths", of_deaths.sheet)
        exposure = _measure(exposed, "exposure", of_exposure.sheet)
        said = exposed.exposure_kind
        if said not in kinds:  # a warning is given once
            kinds[said] = settle_kind(exposed, exposure_kind)
        parts.append(pair(deaths, exposure, kinds[said], f"{of_deaths.name} and {of_exposure.name}"))
    return pd.concat(parts, ignore_index=True)


def _measure(reading: Reading, wanted: str, sheet: str) -> pd.DataFrame:
    cells = measure_of(reading, wanted)
    sex = sheet_sex(sheet)
    return cells.assign(sex=sex) if sex and "sex" not in cells else cells
