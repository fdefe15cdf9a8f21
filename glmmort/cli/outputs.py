"""The checks on the files to be written, made before any work is done."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

_HMD_FILE = re.compile(r"(^|\.)((deaths|exposures|mx)_\w+|population5?)\.\w+$|\.zip$", re.IGNORECASE)


def check_outputs(options: Namespace) -> None:
    """Refuse a path that cannot be written, or that is an input or another output under any name."""
    given = {f"--{name}": getattr(options, name) for name in ("output", "report", "save")}
    taken: dict[Path, str] = {}
    for flag, text in given.items():
        if text is None:
            continue
        path = Path(os.path.realpath(os.path.expanduser(text)))
        if path.exists() and any(each.exists() and path.samefile(each) for each in _inputs(options)):
            raise ValueError(f"{flag} {text} would overwrite the data. Choose another name.")
        if path in taken:
            raise ValueError(f"{taken[path]} and {flag} are both {text}. Give each its own file.")
        if path.is_dir():
            raise ValueError(f"{flag} {text!r} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {text} is in a folder that does not exist. Make the folder first.")
        if flag == "--output" and Path(text).suffix.lower() not in (".csv", ".tsv", ".xlsx"):
            raise ValueError(f"Cannot tell the format of --output {text}. End it in .csv, .tsv or .xlsx.")
        taken[path] = flag


def _inputs(options: Namespace) -> Iterator[Path]:
    for text in filter(None, (options.file, options.exposures, options.hmd)):
        path = Path(os.path.expanduser(text))
        yield path
        if path.is_dir():
            yield from (each for each in path.rglob("*") if _HMD_FILE.search(each.name))
