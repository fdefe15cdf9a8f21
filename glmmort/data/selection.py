"""A slice of a mortality table."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from glmmort.data.parsing.labels import parse_sex
from glmmort.data.pooling import with_totals
from glmmort.errors import DataError, listing

Range = Sequence[int | None]


def select(
    data: pd.DataFrame,
    population: str | Iterable[str] | None = None,
    sex: str | Iterable[str] | None = None,
    ages: Range | None = None,
    years: Range | None = None,
) -> pd.DataFrame:
    """Keep some of the populations, sexes, ages and years of a table.

    Parameters
    ----------
    data : DataFrame
        A row per cell. It is not changed.
    population, sex : str or list of str, optional
        Those to keep. All by default. ``sex="total"`` adds up the deaths and exposures of females and
        males, in populations that have no totals of their own.
    ages, years : (int, int), optional
        Inclusive ranges. ``None`` leaves an end open. An age group or a period is kept if it starts in the
        range.

    Returns
    -------
    DataFrame
        The chosen rows, in their order, numbered from 0.

    Raises
    ------
    DataError
        If a population or a sex is absent or would be left with no rows, or a range goes beyond the data.
        Populations may cover different years: a range need only lie within those chosen, taken together.

    Examples
    --------
    >>> import glmmort as gm
    >>> men = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(2003, None))
    >>> len(men)
    300
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    if data.empty:
        raise DataError("The data has no rows.")
    if population is not None:
        data = data[_among(data, "population", population, str)]
    if sex is not None:
        sexes = _labels(sex)
        if "total" in map(_spelling_of_sex, sexes) and "sex" in data:
            data = with_totals(data)
        data = data[_among(data, "sex", sexes, _spelling_of_sex)]
    chosen = data[_within(data, "age", ages) & _within(data, "year", years)]
    if chosen.empty:
        raise DataError(
            f"The selection is empty: no cell has ages={ages} and years={years}. Widen the ranges."
        )
    if population is not None:
        lost = set(data["population"].unique()) - set(chosen["population"].unique())
        if lost:
            raise DataError(
                f"{listing(sorted(map(str, lost)))} has no cell with ages={ages} and years={years}. "
                "Widen the ranges, or leave it out."
            )
    return chosen.reset_index(drop=True)


def _labels(wanted: object) -> list[object]:
    return list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def _spelling_of_sex(label: object) -> str:
    return parse_sex(str(label)) or str(label)


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    if list(data.columns).count(name) != 1:
        raise DataError(
            f"Selecting by {name} takes one column {name!r}. The data has {listing(data.columns, shown=15)}."
        )
    return data[name]


def _among(data: pd.DataFrame, name: str, wanted: object, spelling: Callable[[object], str]) -> np.ndarray:
    column = _column(data, name)
    labels = _labels(wanted)
    present = list(column.dropna().unique())
    if not labels:
        raise DataError(f"The selection is empty: {name} is an empty list. Use None to keep all.")
    if absent := [label for label in labels if spelling(label) not in map(spelling, present)]:
        raise DataError(
            f"The data has no {name} {listing(map(repr, absent))}. It has {listing(present, shown=30)}."
        )
    spelt = set(map(spelling, labels))
    return column.isin([label for label in present if spelling(label) in spelt]).to_numpy(bool)


def _within(data: pd.DataFrame, name: str, bounds: Range | None) -> np.ndarray:
    if bounds is None:
        return np.ones(len(data), bool)
    lo, hi = _ends(name, bounds)
    values = _numbers(data, name)
    if np.isnan(values).any():
        raise DataError(
            f"Column {name!r} has missing values or text. Give numbers; read_table converts labels."
        )
    first = values.min()
    last = values.max()
    length_column = "width" if name == "age" else "span"
    if length_column in data:
        length = _numbers(data, length_column)
        last_in_group = values + np.where(np.isfinite(length), length, 1) - 1
        last = max(last, last_in_group.max())
    if any(end is not None and not first <= end <= last for end in (lo, hi)):
        raise DataError(
            f"{name}s=({lo}, {hi}) goes beyond the data, which has {name}s {first:g}-{last:g}. "
            "Narrow the range, or use None for an open end."
        )
    lowest = first if lo is None else lo
    highest = last if hi is None else hi
    return (values >= lowest) & (values <= highest)


def _numbers(data: pd.DataFrame, name: str) -> np.ndarray:
    column = _column(data, name)
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


def _ends(name: str, bounds: Range) -> tuple[int | None, int | None]:
    if isinstance(bounds, range) and bounds.step == 1:
        bounds = (bounds.start, bounds.stop - 1)
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in bounds):
        raise TypeError(f"{name}s must be an inclusive range (first, last), not {bounds!r}.")
    lo, hi = bounds
    if lo is not None and hi is not None and lo > hi:
        raise DataError(
            f"The selection is empty: {name}s=({lo}, {hi}) runs backwards. Put the lower end first."
        )
    return lo, hi
