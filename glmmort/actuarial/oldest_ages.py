"""Rates for the oldest ages of a table, in the years in which nobody reached some of them."""

from __future__ import annotations

import numpy as np

from glmmort.actuarial.closures import FITTED_AGES, TOP_AGE, YOUNGEST_END
from glmmort.actuarial.surface import Mending, RateSurface

#: An open group with so many deaths has a rate good to about a third.
_ENOUGH_DEATHS = 10
#: A table that stops before this age has been cut, and its last ages are not the oldest.
_LEAST_LAST_AGE = 100


def pooled(surface: RateSurface, deaths: np.ndarray, exposure: np.ndarray) -> Mending:
    """Pool each year's ages from the first empty one, and as many before it as it takes to hold 10 deaths.

    ``deaths`` and ``exposure`` are (row, year). Every pooled age gets the pool's rate, which comes to the
    same life expectancy as one open group.
    """
    rates = surface.past.copy()
    is_mended = np.zeros(rates.shape, dtype=bool)
    for rows in _tops(surface):
        is_empty = (exposure[rows] == 0) | ((deaths[rows] == 0) & _must_be_positive(surface, rows))
        for year in np.flatnonzero(is_empty.any(axis=0)):
            first_empty = np.argmax(is_empty[:, year])
            deaths_from = _sums_from(deaths[rows, year])
            exposure_from = _sums_from(exposure[rows, year])
            if np.isnan(deaths_from[first_empty] + exposure_from[first_empty]):
                continue  # what is missing is not empty
            is_enough = (deaths_from >= _ENOUGH_DEATHS) & (exposure_from > 0)
            starts = np.flatnonzero(is_enough[: first_empty + 1])
            if len(starts):
                start = starts[-1]
                rates[rows[start:], year] = deaths_from[start] / exposure_from[start]
                is_mended[rows[start:], year] = True
    rule = (
        f"are pooled into an open group with at least {_ENOUGH_DEATHS} deaths. To choose the group yourself, "
        "use pool_ages"
    )
    return Mending(rates, is_mended, rule)


def carried_on(surface: RateSurface) -> Mending:
    """Without exposures nothing can be pooled, so the last positive rate before an empty age holds."""
    rates = surface.past.copy()
    is_mended = np.zeros(rates.shape, dtype=bool)
    for rows in _tops(surface):
        is_empty = np.isnan(rates[rows]) | ((rates[rows] == 0) & _must_be_positive(surface, rows))
        for year in np.flatnonzero(is_empty.any(axis=0)):
            before = rows[: np.argmax(is_empty[:, year])]
            known = before[rates[before, year] > 0]
            if len(known) and surface.ages[known[-1]] >= _LEAST_LAST_AGE - FITTED_AGES:
                older = rows[rows >= known[-1]]
                rates[older, year] = rates[known[-1], year]
                is_mended[older, year] = True
    return Mending(rates, is_mended, "all take the rate of that age, as an open group")


def _tops(surface: RateSurface) -> list[np.ndarray]:
    """The rows of old age, in each group whose ages go to the end of life."""
    tops = []
    for own in surface.groups().values():
        rows = np.arange(own.start, own.stop)
        last = rows[-1]
        if surface.ages[last] + surface.widths[last] > _LEAST_LAST_AGE:
            tops.append(rows[surface.ages[rows] >= min(YOUNGEST_END, surface.ages[last])])
    return tops


def _must_be_positive(surface: RateSurface, rows: np.ndarray) -> np.ndarray:
    """The rows that close the table, as (row, 1): the last if it holds for life, or those of a curve."""
    end = surface.ages[rows[-1]] + surface.widths[rows[-1]]
    n_closing = 1 if end > TOP_AGE else FITTED_AGES
    return (rows > rows[-1] - n_closing)[:, None]


def _sums_from(values: np.ndarray) -> np.ndarray:
    """The sum of each value and all those after it."""
    return np.cumsum(values[::-1])[::-1]
