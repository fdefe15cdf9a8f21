"""How many more died in the years of a shock than a fit expects without it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmmort.data.cells import Cells
from glmmort.fitting.unseen import bridge_variance
from glmmort.shocks.history import History, histories

_COLUMNS = ["year", "observed", "expected", "excess", "lower", "upper"]
#: The error of a year's expected deaths is measured on so many of the nearest ordinary years.
_NEAR_YEARS = 30
#: Ages are pooled over about so many years.
_AGE_REACH = 4
_YEARS_OF_MISFIT = 3
#: The excess of all ages counts at each age as much as so many expected deaths.
_PRIOR_DEATHS = 200


def excess_table(cells: Cells, rates: np.ndarray) -> pd.DataFrame:
    """A row for each group and year of shock, given the rates expected without it, as (row, year).

    The 95% interval is for how far an ordinary year's deaths might have lain from those expected.
    """
    deaths, exposure = _counts(cells)
    rows = []
    for group, history in enumerate(histories(cells)):
        own = cells.group_rows[group]
        for t in np.flatnonzero(cells.shock_years[group] & exposure[own].any(axis=0)):
            observed = deaths[own, t].sum()
            expected = exposure[own, t] @ rates[own, t]
            excess = observed - expected
            reach = special.ndtri(0.975) * np.sqrt(_variance(history, cells.years[t], expected))
            labels = cells.groups[group] if len(cells.groups) > 1 else ()
            rows.append([*labels, cells.years[t], observed, expected, excess, excess - reach, excess + reach])
    keys = cells.strata if len(cells.groups) > 1 else []
    types = dict.fromkeys(_COLUMNS, float) | {"year": int}
    return pd.DataFrame(rows, columns=[*keys, *_COLUMNS]).astype(types)


def log_excess(cells: Cells, t: int, rates: np.ndarray) -> np.ndarray:
    """How far the log rates lay above the fitted ``rates``, (row, year), in the year at position ``t``.

    It is smooth in age, and net of how far they lay above them in the last ordinary years before, which is
    the model's misfit and not the shock's doing. It is (row,), and zero for a group that has no shock then.
    """
    deaths, exposure = _counts(cells)
    expected = exposure * rates
    excess = np.zeros(len(rates))
    for group in np.flatnonzero(cells.shock_years[:, t]):
        own = cells.group_rows[group]
        if not deaths[own, t].any():
            continue
        is_ordinary = ~cells.shock_years[group] & deaths[own].any(axis=0)
        before = np.flatnonzero(is_ordinary & (cells.years < cells.years[t]))[-_YEARS_OF_MISFIT:]
        excess[own] = _log_ratio(cells.ages[own], deaths[own, t], expected[own, t])
        if len(before):
            earlier = np.ix_(own, before)
            excess[own] -= _log_ratio(
                cells.ages[own], deaths[earlier].mean(axis=1), expected[earlier].mean(axis=1)
            )
    return excess


def _log_ratio(ages: np.ndarray, deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """``log((K deaths + c R) / (K expected + c))``, for arrays by age.

    K is a bell curve in age. R is the ratio of all ages, on which an age with few deaths falls back.
    """
    kernel = np.exp(-(((ages[:, None] - ages) / _AGE_REACH) ** 2) / 2)
    kernel[(ages[:, None] == 0) != (ages == 0)] = 0  # infants' deaths would swamp the children's
    overall = deaths.sum() / expected.sum()
    return np.log((kernel @ deaths + _PRIOR_DEATHS * overall) / (kernel @ expected + _PRIOR_DEATHS))


def _counts(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposure as (row, year), whatever their weight. Both are zero where either is missing."""
    deaths = cells.grid(cells.deaths)
    exposure = cells.grid(cells.exposure)
    is_known = (exposure > 0) & (deaths >= 0)
    return np.where(is_known, deaths, 0), np.where(is_known, exposure, 0)


def _variance(history: History, year: int, expected: float) -> float:
    """Of an ordinary year's deaths, if their level is a random walk through the other years."""
    nearest = np.sort(np.argsort(np.abs(history.years - year), kind="stable")[:_NEAR_YEARS])
    return max(expected**2 * bridge_variance(history.years[nearest], history.level[nearest], year), expected)
