"""Tables that hold both deaths and exposures."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from glmmort.data.files import FilePath
from glmmort.data.layout import keys_of
from glmmort.data.matrices import pair_grids
from glmmort.data.pairing import (
    finish,
    measure_of,
    one_territory,
    pair,
    to_central,
)
from glmmort.data.parsing.contents import sheet_contents, sheet_sex
from glmmort.data.parsing.grid import Grid
from glmmort.data.parsing.header import lacks
from glmmort.data.parsing.reading import Dialect, Reading, check_columns, only_grid, open_grids, read_grid
from glmmort.data.populations import COUNTING_DAYS, check_exposure_kind, settle_kind
from glmmort.errors import DataError, warn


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
    """Read deaths and exposures from a table in text, or in a file of Excel, Stata or R.

    The encoding, the separator, the decimal mark and the header are found from the file. Titles, totals
    and notes are left out. A workbook with a sheet for each sex and measure, as the Office for National
    Statistics publishes, is read whole.

    Parameters
    ----------
    path : path or DataFrame
        A table with a row per cell, or with columns such as ``Male deaths`` and ``Male exposure``. It may
        be zipped. Rates can stand in for deaths.
    sheet : str or int, optional
        The name of a worksheet or of an object in a file of R, or its position from 0. Needed if several hold
        tables.
    columns : dict, optional
        What columns with unusual names hold, as in ``{"Obs": "year"}``. The choices are ``population``,
        ``sex``, ``year``, ``span``, ``age``, ``width``, ``deaths``, ``rate``,
        ``exposure`` and ``weight``.
    sexes : dict, optional
        What codes for sex mean, as in ``{1: "male", 2: "female"}``.
    exposure_kind : {"central", "midyear", "january", "december", "initial"}, optional
        What the exposures are. Mid-year populations serve as they are. Populations on 1 January are
        averaged with the next year's, and those on 31 December with the year before's.
        Initial exposures lose half the deaths.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The encoding, if it is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    DataFrame
        ``year, age, width, deaths, exposure, cohort``, with ``population``, ``sex``, ``span`` and any other
        columns that the file has. Missing values are NaN.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import glmmort as gm
    >>> text = "Obs;Age;Gender;Dx;Ex\\n2020;80-84;M;1.204;18.250,5\\n2020;85+;M;2.310;14.002,0\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "deaths.csv")
    ...     _ = path.write_text(text)
    ...     gm.read_table(path, columns={"Obs": "year"})
        sex  year  age  width  deaths  exposure  cohort
    0  male  2020   80    5.0  1204.0   18250.5    1940
    1  male  2020   85    inf  2310.0   14002.0    1935
    """
    check_exposure_kind(exposure_kind)
    dialect = Dialect(columns or {}, sexes or {}, decimal, encoding)
    grids = open_grids(path, sheet, dialect)
    check_columns(grids, dialect)
    if pairs := _sheet_pairs(grids):
        return finish(pair_grids(pairs, dialect, exposure_kind))
    return _one_table(read_grid(only_grid(grids, "Choose one with sheet=."), dialect), exposure_kind)


def _sheet_pairs(grids: list[Grid]) -> list[tuple[Grid, Grid]]:
    """The sheets of deaths and of exposures for each sex, if that is what every sheet is."""
    named = {(sheet_sex(grid.sheet), sheet_contents(grid.sheet)): grid for grid in grids}
    deaths = {sex: grid for (sex, holds), grid in named.items() if holds == "deaths"}
    exposure = {
        sex: grid for (sex, holds), grid in named.items() if holds not in ("deaths", "rate", "qx", None)
    }
    all_paired = deaths.keys() == exposure.keys() and 2 * len(deaths) == len(grids)
    only_some_by_sex = None in deaths and len(deaths) > 1
    if not all_paired or only_some_by_sex:
        return []
    return [(deaths[sex], exposure[sex]) for sex in deaths]


def _one_table(reading: Reading, exposure_kind: str | None) -> pd.DataFrame:
    source = reading.source
    cells = reading.cells.drop(columns="row")
    if reading.is_life_table and ("exposure" not in cells or "qx" in cells):
        raise DataError(
            f"{source} is a life table: its dx and ex are not observed deaths and exposures. Read its rates "
            "with read_rates, or name the columns of counts with columns=."
        )
    measure = reading.holds if "value" in cells else next((m for m in ("rate", "qx") if m in cells), None)
    if measure == "qx" or (measure == "rate" and "exposure" not in cells):
        raise DataError(
            f"{source} holds {'probabilities of death' if measure == 'qx' else 'rates'}, and a model needs "
            "both deaths and exposure. For life tables and annuities, read it with read_rates. Central rates "
            "can also be read with their exposures by read_matrices(deaths, exposure)."
        )
    if "value" in cells:
        raise DataError(
            f"{source} holds one measure, and a model needs both deaths and exposure. Read it with its "
            "counterpart by read_matrices(deaths, exposure), or by read_hmd for the Human Mortality Database."
        )
    if "deaths" not in cells and "rate" not in cells:
        raise lacks(source, reading.names, "deaths")
    if "exposure" not in cells:
        raise lacks(source, reading.names, "exposure")
    kind = settle_kind(reading, exposure_kind)
    if kind in COUNTING_DAYS:
        current = cells[cells["territory"] >= 0]
        deaths = measure_of(reading, "deaths").loc[current.index]
        # The conversion cannot but lose a year, which is no doubt about the data.
        tell = partial(warn, category=UserWarning)
        paired = pair(deaths, measure_of(reading, "exposure"), kind, source, tell)
        rest = current.drop(columns=["territory", "width", "deaths", "rate", "exposure"], errors="ignore")
        cells = rest.reset_index().merge(paired, on=keys_of(paired)).set_index("index")
    else:
        cells = to_central(one_territory(cells, source), kind, source)
    return finish(cells.join(reading.others))
