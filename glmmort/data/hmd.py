"""Files of the Human Mortality Database, however they were downloaded."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmmort.data import files
from glmmort.data.layout import arrange
from glmmort.data.pairing import measure_of, pair, settle_kind
from glmmort.data.parsing.reading import Dialect, only_grid, open_grids, read_grid
from glmmort.data.selection import Range, select
from glmmort.errors import DataError, check_choice, listing

_OPEN_AGE = 110
_FILE = re.compile(
    r"(?:([^.].*)\.)?((?:deaths|exposures|mx)_[15]x1|population5?)\.(?:txt|csv|tsv|xlsx)", re.I
)
_CODE = re.compile(r"[A-Z]{3}(_[A-Z]{2,3}|[A-Z]{1,4})?")


class _Entry(NamedTuple):
    """A file on offer. ``code`` is empty where neither its name nor its folder gives one."""

    code: str
    table: str
    path: str
    load: Callable[[], files.File]


def read_hmd(
    folder: files.FilePath,
    code: str | Iterable[str],
    sex: str | Iterable[str] | None = None,
    ages: Range | None = None,
    years: Range | None = None,
    *,
    grouped: bool = False,
    exposure_kind: str | None = None,
) -> pd.DataFrame:
    """Read deaths and exposures downloaded from the Human Mortality Database (www.mortality.org).

    Each population has the years that its deaths and its exposures share. Where there is no file of
    deaths, they are the rates (``Mx``) times the exposures.

    Parameters
    ----------
    folder : path
        A folder with ``<code>.Deaths_1x1.txt`` and ``<code>.Exposures_1x1.txt``, a country's zip file or
        ``STATS`` folder, or a folder of those.
    code : str or list of str
        The populations, such as ``"GBRTENW"``.
    sex : {"female", "male", "total"} or a list of them, optional
        Females and males by default.
    ages, years : (int, int), optional
        Inclusive ranges, as for ``select``.
    grouped : bool
        Read the ``5x1`` files, with ages 0, 1-4, 5-9 and so on. They are also read if there are no others.
    exposure_kind : {"central", "january"}, optional
        ``"january"`` works the exposures out from ``Population.txt``, allowing for changes of territory.

    Returns
    -------
    DataFrame
        ``population, sex, year, age, width, deaths, exposure, cohort``. Missing values are NaN.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import glmmort as gm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, values in [("Deaths", "3 1 4"), ("Exposures", "4.5 1.2 5.7")]:
    ...         path = pathlib.Path(folder, f"ABC.{name}_1x1.txt")
    ...         _ = path.write_text(f"Year Age Female Male Total\\n2020 110+ {values}\\n")
    ...     gm.read_hmd(folder, "ABC", sex="female")
      population     sex  year  age  width  deaths  exposure  cohort
    0        ABC  female  2020  110    inf     3.0       4.5    1910
    """
    check_choice("exposure_kind", exposure_kind, (None, "central", "january"))
    codes = list(code) if isinstance(code, Iterable) and not isinstance(code, str) else [code]
    if not codes or not all(isinstance(one, str) for one in codes):
        raise TypeError(
            f"code must be a population's code, such as 'GBRTENW', or a list of them, not {code!r}."
        )
    codes = list({str(one).strip().casefold(): str(one).strip() for one in codes}.values())
    root = Path(folder).expanduser()
    entries = list(_entries(root, codes))
    parts = [
        _read_population(root, _entries_of(root, entries, one, len(codes)), grouped, exposure_kind)
        for one in codes
    ]
    data = arrange(pd.concat(parts))
    if sex is None and "sex" in data and (data["sex"] != "total").any():
        data = data[data["sex"] != "total"]
    return select(data, sex=sex, ages=ages, years=years)


def _entries(root: Path, codes: list[str]) -> Iterator[_Entry]:
    """The HMD files in a zip file, or in a folder and the folders below it."""
    if root.is_file():
        if _FILE.fullmatch(root.name):
            raise DataError(
                f"{root} is one file, and deaths and exposures are two. Give the folder they are in."
            )
        yield from _zip_entries(root)
        return
    if not root.is_dir():
        raise DataError(f"There is no folder {root}. Give the folder or the zip file with the HMD's files.")
    wanted = {code.casefold() for code in codes}
    for path in _files_below(root, wanted, depth=3):
        if entry := _entry(path.absolute().as_posix(), functools.partial(files.load, path), wanted):
            yield entry
        elif path.suffix.lower() == ".zip" and path.stem.casefold() in wanted:
            yield from _zip_entries(path)


def _files_below(folder: Path, wanted: set[str], depth: int) -> Iterator[Path]:
    """Files, looking only into the folders that the HMD's downloads unpack to."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise DataError(f"Cannot read the folder {folder}: {error.strerror}.") from None
    for path in paths:
        name = path.name.casefold()
        if not path.is_dir():
            yield path
        elif depth and (name in wanted or re.fullmatch(r"stats|(deaths?|exposures|mx|population)\w*", name)):
            yield from _files_below(path, wanted, depth - 1)


def _zip_entries(path: Path) -> Iterator[_Entry]:
    archive = files.open_zip(files.load(path))
    wanted = {path.stem.casefold()} if _CODE.fullmatch(path.stem) else set()
    for member in archive.namelist():
        load = functools.partial(files.extract, archive, str(path), member)
        if entry := _entry(f"{path.stem}/{member}", load, wanted):
            yield entry


def _entry(path: str, load: Callable[[], files.File], wanted: set[str]) -> _Entry | None:
    *folders, name = PurePosixPath(path).parts
    if not (match := _FILE.fullmatch(name)):
        return None
    home = next((folder for folder in reversed(folders) if folder.casefold() != "stats"), "")
    home_is_code = _CODE.fullmatch(home) or home.casefold() in wanted
    code = match[1] or (home if home_is_code else "")
    return _Entry(code, match[2].casefold(), path, load)


def _entries_of(root: Path, entries: list[_Entry], code: str, n_codes: int) -> list[_Entry]:
    if own := [entry for entry in entries if entry.code.casefold() == code.casefold()]:
        spelt = code.upper() if code.upper() in (code, own[0].code) else code
        return [entry._replace(code=spelt) for entry in own]
    others = sorted({entry.code for entry in entries})
    if others == [""] and n_codes == 1:
        return [entry._replace(code=code) for entry in entries]
    remedy = (
        f"It has {listing(filter(None, others), shown=60)}."
        if any(others)
        else f"Download {code}.Deaths_1x1.txt and {code}.Exposures_1x1.txt from www.mortality.org."
    )
    raise DataError(f"{root} has no HMD files for {code!r}. {remedy}")


def _read_population(
    root: Path, entries: list[_Entry], grouped: bool, exposure_kind: str | None
) -> pd.DataFrame:
    code = entries[0].code
    tables = {entry.table for entry in entries}

    def first_of(choices: list[str], wanted: str) -> tuple[str, pd.DataFrame, str | None]:
        table = next((choice for choice in choices if choice.casefold() in tables), None)
        if table is None:
            hint = ""
            if wanted == "exposure" and exposure_kind != "january" and tables & {"population", "population5"}:
                hint = ", or say exposure_kind='january' to use the populations"
            raise DataError(
                f"{root} has no {choices[0]}.txt for {code}. Download it from www.mortality.org{hint}."
            )
        copies = [entry for entry in entries if entry.table == table.casefold()]
        copies = [entry for entry in copies if entry.path.lower().endswith(".txt")] or copies
        file = copies[0].load()
        if any(copy.load().content != file.content for copy in copies[1:]):
            raise DataError(f"{listing([copy.path for copy in copies])} differ. Keep one of them.")
        grid = only_grid(open_grids(file, None, Dialect()), "Keep one.")
        cells, said = measure_of(read_grid(grid, Dialect()), wanted)
        # Some downloads write the open age group without its plus.
        is_open = (cells["age"] == _OPEN_AGE) & (cells["age"].max() == _OPEN_AGE)
        return file.name, cells.assign(width=np.where(is_open, np.inf, cells["width"]), population=code), said

    sizes = ["5x1"] if grouped else ["1x1", "5x1"]
    death_tables = [f"{name}_{size}" for size in sizes for name in ("Deaths", "Mx")]
    of_deaths, deaths, _ = first_of(death_tables, "deaths")
    if exposure_kind == "january":
        exposure_tables = ["Population", "Population5"]
    else:
        exposure_tables = ["Exposures_1x1", "Exposures_5x1"]
    if "_5x1." in of_deaths.lower():  # the exposures that are grouped like the deaths come first
        exposure_tables.reverse()
    of_exposure, exposure, said = first_of(exposure_tables, "exposure")
    kind = settle_kind(of_exposure, said, exposure_kind)
    return pair(deaths, exposure, kind, f"{of_deaths} and {of_exposure}", same_years=False)
