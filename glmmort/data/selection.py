"""A slice of a mortality table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from glmmort.errors import DataError, listing

Range = Sequence[int | None]


def select(
    data: pd.DataFrame,
    population: str | Iterable[str] | None = None,
    sex: str | Iterable[str] | None = None,
    ages: Range | None = None,
    years: Range | None = None,
) -> pd.DataFrame:
    """Keep some populations, sexes, ages and years of a table."""
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    for name, wanted in (("population", population), ("sex", sex)):
        if wanted is not None:
            values = [wanted] if isinstance(wanted, str) else list(wanted)
            present = list(data[name].unique())
            if absent := [v for v in values if v not in present]:
                raise DataError(f"The data has no {name} {listing(absent)}. It has {listing(present, shown=30)}.")
            data = data[data[name].isin(values)]
    keep = np.ones(len(data), bool)
    for name, bounds in (("age", ages), ("year", years)):
        if bounds is not None:
            first, last = data[name].min(), data[name].max()
            lo, hi = (d if b is None else b for b, d in zip(bounds, (first, last)))
            if lo < first or hi > last:
                raise DataError(f"{name}s {lo}-{hi} go beyond the data, which has {name}s {first}-{last}.")
            keep &= data[name].between(lo, hi).to_numpy()
    if not keep.any():
        raise DataError("The selection is empty.")
    return data[keep].reset_index(drop=True)
