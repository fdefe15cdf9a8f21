"""Taking labelled tables apart for drawing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeVar

import pandas as pd

from glmmort.errors import DataError, listing
from glmmort.plots.text import group_name

Table = TypeVar("Table", pd.Series, pd.DataFrame)
#: The lower and the upper limits of intervals, by their coverage.
Bands = Mapping[float, tuple[pd.DataFrame, pd.DataFrame]]


def by_group(table: Table, keep: int = 1) -> dict[str, Table]:
    """A table's parts by group name, each indexed by the last ``keep`` levels. A lone part is unnamed."""
    levels = list(range(table.index.nlevels - keep))
    if not levels:
        return {"": table}
    parts = table.groupby(level=levels if len(levels) > 1 else 0, sort=False, observed=True)
    return {group_name(label): part.droplevel(levels) for label, part in parts}


def widest_first(bands: Bands) -> Bands:
    if not all(0 < coverage < 1 for coverage in bands):
        raise ValueError(f"Key the bands by coverage, such as 0.9 for 90%, not {listing(list(bands))}.")
    return {coverage: bands[coverage] for coverage in sorted(bands, reverse=True)}


def is_numeric(index: pd.Index) -> bool:
    return index.inferred_type in ("integer", "floating", "mixed-integer-float")


def check_rates_table(name: str, table: pd.DataFrame, years: Iterable[int] = ()) -> None:
    """Refuse what is not ages down and years across, or lacks some of ``years``."""
    if (
        not isinstance(table, pd.DataFrame)
        or table.empty
        or not is_numeric(table.columns)
        or not is_numeric(table.index.get_level_values(-1))
        or table.index.names[-1] == "year"
    ):
        raise DataError(f"{name} must be a DataFrame with ages down and years across, like res.rates.")
    absent = [year for year in years if year not in table.columns]
    if absent:
        raise DataError(
            f"{name} has no year {listing(absent)}: it covers {table.columns.min()}-{table.columns.max()}."
        )
