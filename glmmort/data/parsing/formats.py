"""Tables in the files of Excel, Stata and R, through the libraries that know those formats."""

from __future__ import annotations

import importlib
import io
import numbers
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data.files import File, open_zip, refusing_damage
from glmmort.data.parsing.grid import Grid, Row, field_of, frame_grid, too_many_cells
from glmmort.errors import DataError, listing

Sheet = str | int | None


def reader_for(file: File) -> Callable[[File, Sheet], list[Grid]] | None:
    """The reader of a file's format, by its first bytes. Text has none.

    A reader gives the chosen sheet, or else all the visible ones. R's objects count as sheets.
    """
    signatures = {
        rb"PK\x03\x04": _xlsx_grids,
        rb"\xd0\xcf\x11\xe0": _xls_grids,
        rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": _stata_grids,
        rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": _r_grids,
    }
    return next((reader for start, reader in signatures.items() if re.match(start, file.content)), None)


def no_sheets(name: str, sheet: Sheet) -> None:
    if sheet is not None:
        raise DataError(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave the sheet out.")


def _library(name: str, file: File, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"{file.name} is {kind}, and reading it takes the package {name}. Run: pip install {name}"
        ) from None


def _chosen(name: str, titles: list[str], visible: list[bool], sheet: Sheet) -> list[int]:
    """The positions of the sheets to read."""
    if sheet is None:
        return np.flatnonzero(visible).tolist()
    for position, title in enumerate(titles):
        if title.strip().casefold() == str(sheet).strip().casefold() and sheet not in range(len(titles)):
            return [position]
    if isinstance(sheet, numbers.Integral) and 0 <= sheet < len(titles):
        return [int(sheet)]
    raise DataError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(map(repr, titles), shown=20)}.")


def _sheet_grid(file: File, title: str, rows: Iterator[Row]) -> Grid:
    return Grid(f"{file.name}, sheet {title!r}", rows, sheet=title)


def _xlsx_grids(file: File, sheet: Sheet) -> list[Grid]:
    import openpyxl

    open_zip(file)
    with refusing_damage(file.name, "an xlsx workbook"), warnings.catch_warnings():
        # Its warnings are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True).worksheets
        titles = [one.title for one in sheets]
        chosen = _chosen(file.name, titles, [one.sheet_state == "visible" for one in sheets], sheet)
        return [_sheet_grid(file, titles[at], _xlsx_rows(sheets[at])) for at in chosen]


def _xlsx_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the recorded size may be wrong, in either direction
    for number, row in enumerate(sheet.values, start=1):
        if number > limits.CELLS:
            raise too_many_cells(f"Sheet {sheet.title!r}")
        yield number, [field_of(value) for value in row]


def _xls_grids(file: File, sheet: Sheet) -> list[Grid]:
    xlrd = _library("xlrd", file, "an old .xls workbook")

    def value_of(cell: Any) -> object:
        """The file stores dates, errors and truth values as numbers."""
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(one: Any) -> Iterator[Row]:
        for number, row in enumerate(one.get_rows(), start=1):
            yield number, [field_of(value_of(cell)) for cell in row]

    with refusing_damage(file.name, "an old .xls workbook without a password"):
        book = xlrd.open_workbook(file_contents=file.content, logfile=io.StringIO())
        sheets = book.sheets()
        titles = book.sheet_names()
        chosen = _chosen(file.name, titles, [one.visibility == 0 for one in sheets], sheet)
        return [_sheet_grid(file, titles[at], rows_of(sheets[at])) for at in chosen]


def _stata_grids(file: File, sheet: Sheet) -> list[Grid]:
    no_sheets(file.name, sheet)
    with refusing_damage(file.name, "a Stata file"):
        return [frame_grid(file.name, pd.read_stata(io.BytesIO(file.content)))]


def _r_grids(file: File, sheet: Sheet) -> list[Grid]:
    rdata = _library("rdata", file, "a file of R")
    extension = ".rda" if file.content.startswith(b"RD") else ".rds"
    with refusing_damage(file.name, "a file of R"), warnings.catch_warnings():
        # Its warnings are about classes that it gives as plain lists and numbers.
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_data(file.content, extension=extension)
        tables = dict(_r_tables("", rdata.conversion.convert(parsed)))
    if not tables:
        raise DataError(
            f"{file.name} holds no data frame, and no matrix with ages and years as its dimnames. Save one."
        )
    titles = list(tables)
    chosen = [titles[at] for at in _chosen(file.name, titles, [True] * len(titles), sheet)]
    return [
        frame_grid(f"{file.name}, sheet {title!r}" if title else file.name, tables[title], title)
        for title in chosen
    ]


def _r_tables(title: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """The data frames and labelled matrices in an object, each named by its path through the lists."""
    if isinstance(value, pd.DataFrame):
        yield title, value
    elif isinstance(value, Mapping):
        is_initial = np.array_equal(value.get("type", []), ["initial"])  # how StMoMo marks its exposures
        for name, part in value.items():
            remark = " initial" if is_initial and name == "Ext" else ""
            yield from _r_tables(f"{title} {name}{remark}".strip(), part)
    elif len(getattr(value, "coords", ())) == 2:
        yield title, value.to_pandas().rename_axis(index=None, columns=None)
