"""Rows that are no cell of their own: sums of other rows, and people of unknown age or sex."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmmort.data.parsing.column import Column
from glmmort.data.parsing.grid import text_of
from glmmort.data.parsing.header import Header
from glmmort.data.parsing.keys import sex_of
from glmmort.data.parsing.labels import is_unknown, plain
from glmmort.data.parsing.words import phrases
from glmmort.errors import DataError, listing, warn

_LARGEST_ROUNDING = 1e-3  # as a share of a total


def rows_of_cells(header: Header, columns: list[Column], sexes: Mapping[object, str]) -> np.ndarray:
    """The positions of the rows to keep."""
    keep = ~_unlabelled_sums(header, columns)
    if "population" in header.roles:
        keep &= ~labelled_as_sums(pd.Series(columns[header.roles["population"]].map(text_of, object)))
    for key in ("age", "sex"):
        if key in header.roles:
            column = columns[header.roles[key]]
            unknown = column.map(is_unknown) & keep
            if key == "sex":
                unknown &= sex_of(column, sexes) == ""
            if unknown.all():
                column.refuse(unknown, f"is all that is known of the {key}. Export the table by {key}.")
            if unknown.any():
                _warn_of_unknown(key, header, [one.take(unknown) for one in columns], sexes)
            keep &= ~unknown
    if not keep.any():
        raise DataError(f"{columns[0].source} has only totals and unknown ages. Export the table by age.")
    return np.flatnonzero(keep)


def labelled_as_sums(labels: pd.Series) -> np.ndarray:
    """The rows labelled as totals, unless there are no others."""
    names = [name for name in labels.unique() if plain(str(name)) in phrases("total")]
    totals = labels.isin(names).to_numpy()
    return totals & ~totals.all()


def _warn_of_unknown(key: str, header: Header, columns: list[Column], sexes: Mapping[object, str]) -> None:
    """Say how many are left out with these rows: deaths if the table has them, and nobody twice."""
    blocks = [block for label, block in header.blocks.items() if label != "total" or len(header.blocks) == 1]
    counted = [columns[block.get("deaths", min(block.values()))] for block in blocks]
    # Of the two readings of 1,234 the larger is the count.
    counts = np.nansum([np.fmax(column.values("."), column.values(",")) for column in counted], axis=0)
    if "sex" in header.roles:
        of_both = sex_of(columns[header.roles["sex"]], sexes) == "total"
        counts = np.where(of_both & ~of_both.all(), 0, counts)
    if counts.any():
        what = "deaths" if "deaths" in blocks[0] else "in all"
        warn(
            f"{columns[0].source}: people of unknown {key} are left out "
            f"(row {listing(columns[0].row_numbers[counts > 0])}), {counts.sum():,.10g} {what}."
        )


def _unlabelled_sums(header: Header, columns: list[Column]) -> np.ndarray:
    """The rows with an empty year, age or sex that are the sum of the rows that share their other labels."""
    keys = [header.roles[key] for key in ("year", "age", "sex") if key in header.roles]
    lacks_key = np.any([columns[at].is_blank for at in keys], axis=0)
    is_sum = np.zeros(len(lacks_key), dtype=bool)
    if not lacks_key.any():
        return is_sum
    texts = [at for at, column in enumerate(columns) if not column.is_number.any()]
    labels = [columns[at] for at in {*keys, *texts, header.roles.get("population", keys[0])}]
    is_blank = np.column_stack([label.is_blank for label in labels])
    counts = [columns[at] for at in header.value_positions]
    for pattern in np.unique(is_blank[lacks_key], axis=0):
        shared = [label.codes for label, blank in zip(labels, pattern) if not blank]
        candidates = lacks_key & (is_blank == pattern).all(axis=1)
        for mark in ".,":
            values = pd.DataFrame(np.column_stack([column.values(mark) for column in counts]))
            is_sum |= candidates & _equal_their_sums(values, shared, ~lacks_key)
    return is_sum


def _equal_their_sums(values: pd.DataFrame, labels: list[np.ndarray], is_part: np.ndarray) -> np.ndarray:
    """Which rows equal the sum of the two or more parts with their labels, but for rounding.

    Where a part is missing, a sum can only be greater, and another column must settle it.
    """
    groups = labels or [np.zeros(len(values))]
    sums = values.mul(is_part, axis=0).groupby(groups).transform("sum").to_numpy()
    n_parts = pd.Series(is_part).groupby(groups).transform("sum").to_numpy()
    rounding = np.minimum(n_parts[:, None] / 2, _LARGEST_ROUNDING * sums)
    excess = values.to_numpy() - sums
    is_equal = np.abs(excess) <= rounding
    lacks_a_part = values.isna().mul(is_part, axis=0).groupby(groups).transform("any").to_numpy()
    is_possible = is_equal | (lacks_a_part & (excess > 0))
    return is_possible.all(axis=1) & (is_equal & (sums > 0)).any(axis=1) & (n_parts > 1)
