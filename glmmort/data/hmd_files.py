"""Find a population's files among those downloaded from the Human Mortality Database."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from glmmort.data import files
from glmmort.data.parsing.contents import country_in
from glmmort.data.parsing.countries import code_of
from glmmort.errors import DataError, listing

_FILE = re.compile(
    r"(?:([^.].*)[._ -])?((?:deaths|exposures|mx)_[15]x(?:1|5|10)|population5?)\.(?:txt|csv|tsv|xlsx?)", re.I
)
_CODE = re.compile(r"[A-Z]{3}(_[A-Z]{2,3}|[A-Z]{1,4})?")
_START_BYTES = 1000  # enough for the title and the header


class Entry(NamedTuple):
    """A file on offer. ``code`` is empty where neither its name nor its folder gives one."""

    code: str
    table: str
    path: str
    load: Callable[[], files.File]


def entries_in(root: Path, codes: list[str]) -> Iterator[Entry]:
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


def _zip_entries(path: Path) -> Iterator[Entry]:
    archive = files.open_zip(files.load(path))
    wanted = {path.stem.casefold()} if _CODE.fullmatch(path.stem) else set()
    for member in archive.namelist():
        load = functools.partial(files.extract, archive, str(path), member)
        if entry := _entry(f"{path.stem}/{member}", load, wanted):
            yield entry


def _entry(path: str, load: Callable[[], files.File], wanted: set[str]) -> Entry | None:
    *folders, name = PurePosixPath(path).parts
    if not (match := _FILE.fullmatch(name)):
        return None
    home = next((folder for folder in reversed(folders) if folder.casefold() != "stats"), "")
    home_is_code = _CODE.fullmatch(home) or home.casefold() in wanted
    code = match[1] or (home if home_is_code else "")
    return Entry(code, match[2].casefold(), path, load)


def entries_of(root: Path, entries: list[Entry], code: str, is_alone: bool) -> tuple[str, list[Entry]]:
    """A population's code as it is to be spelt, and its files: by their names, or else by what they say.

    Files that say nothing can serve only a code that ``is_alone`` in the call.
    """
    if own := [entry for entry in entries if entry.code.casefold() == code.casefold()]:
        return code.upper() if code.upper() in (code, own[0].code, code_of(code)) else code, own
    if known := code_of(code):
        titled = [entry for entry in entries if known == (code_of(entry.code) or _code_in_title(entry))]
        if titled:
            return known, _with_their_companions(titled, entries)
    if pooled := [entry for entry in entries if not code_of(entry.code) and _is_pooled(entry)]:
        return known or code, _with_their_companions(pooled, entries)
    others = sorted({entry.code for entry in entries})
    if others == [""] and is_alone:
        return code, entries
    remedy = (
        f"It has {listing(filter(None, others), shown=60)}."
        if any(others)
        else f"Download {code}.Deaths_1x1.txt and {code}.Exposures_1x1.txt from www.mortality.org."
    )
    raise DataError(f"{root} has no HMD files for {code!r}. {remedy}")


def _with_their_companions(found: list[Entry], entries: list[Entry]) -> list[Entry]:
    """A file that says nothing of itself belongs with those of the same prefix."""
    prefixes = {entry.code for entry in found}
    return [entry for entry in entries if entry.code in prefixes]


def _start_of(entry: Entry) -> str:
    """The ASCII in a file's first lines, whatever its encoding."""
    start = entry.load().content[:_START_BYTES].replace(b"\x00", b"")
    return re.sub(rb"[\x80-\xff]+", b" ", start).decode().strip()


def _code_in_title(entry: Entry) -> str | None:
    return code_of(country_in(re.split(r"[\r\n]", _start_of(entry))[0]))


def _is_pooled(entry: Entry) -> bool:
    return bool(re.search(r"\b(popname|country)\b", _start_of(entry), re.IGNORECASE))


def choose(root: Path, code: str, entries: list[Entry], tables: list[str], hint: str = "") -> Entry:
    """The file of the first of these tables that is there."""
    for table in tables:
        copies = [entry for entry in entries if entry.table == table.casefold()]
        copies = [entry for entry in copies if entry.path.lower().endswith(".txt")] or copies
        if any(copy.load().content != copies[0].load().content for copy in copies[1:]):
            raise DataError(f"{listing([copy.path for copy in copies])} differ. Keep one of them.")
        if copies:
            return copies[0]
    raise DataError(f"{root} has no {tables[0]}.txt for {code}. Download it from www.mortality.org{hint}.")
