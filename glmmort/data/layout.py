"""The layout of the table that every reader returns."""

from __future__ import annotations

import pandas as pd

from glmmort.errors import listing

KEYS = ("population", "sex", "year", "age")
COLUMNS = (*KEYS, "width", "deaths", "exposure", "cohort")
_TYPES = {"year": "int64", "age": "int64", "width": float, "deaths": float, "exposure": float}


def keys_of(frame: pd.DataFrame) -> list[str]:
    """The columns of ``frame`` that say which cell a row is."""
    return [key for key in KEYS if key in frame]


def arrange(frame: pd.DataFrame) -> pd.DataFrame:
    """Add ``cohort``, and put columns and rows in their standard order."""
    frame = frame.astype(_TYPES)
    frame["cohort"] = frame["year"] - frame["age"]
    order = [name for name in COLUMNS if name in frame] + [name for name in frame if name not in COLUMNS]
    return frame[order].sort_values(keys_of(frame), kind="stable", ignore_index=True)


def describe_cells(cells: pd.DataFrame, ages: bool = True) -> str:
    """The first few cells, as a message names them."""
    names = []
    for cell in cells[:3].to_dict("records"):
        name = " ".join(str(cell[key]) for key in ("population", "sex", "year") if key in cell)
        names.append(f"{name} age {_age_group(cell['age'], cell['width'])}" if ages else name)
    return listing(names, total=len(cells), shown=3, separator="; ")


def _age_group(age: float, width: float) -> str:
    if width == float("inf"):
        return f"{age}+"
    return f"{age}-{age + width - 1:g}" if width > 1 else f"{age}"
