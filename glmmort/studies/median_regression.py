"""Exact median regression of several series on time, with one slope and an intercept each.

The problem is a linear programme. Given the slope, each intercept is a quantile of its series' residuals.
What is left is a convex, piecewise linear loss in the slope alone, whose lowest corner a few cutting planes
find, ten times as fast as a general solver.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from glmmort.errors import DataError

_QUANTREG_EPS = np.finfo(float).eps ** 0.5


@dataclass(frozen=True)
class MedianRegression:
    slope: float
    intercepts: np.ndarray
    stderr: float
    nobs: int
    df_resid: int
    #: the points at which the two quantile lines behind ``stderr`` meet or cross, and so give no density
    crossings: int


def median_regression(times: np.ndarray, values: np.ndarray) -> MedianRegression:
    """Fit ``values[i] = intercepts[i] + slope * times[i]``. Both have a row a series, padded with NaN.

    The standard error is the sandwich that R's quantreg gives for ``se="nid"``: the density at each point
    comes from the distance between two quantile lines, one on either side of the median.
    """
    known = ~np.isnan(values)
    nobs = int(known.sum())
    slope, intercepts = quantile_lines(times, values, 0.5)
    h = _bandwidth(nobs)
    (low, lows), (high, highs) = (quantile_lines(times, values, q) for q in (0.5 - h, 0.5 + h))
    times = np.where(known, times, 0)
    spread = (highs - lows)[:, None] + (high - low) * times - _QUANTREG_EPS
    density = 2 * h / np.where(known & (spread > 0), spread, np.inf)
    if ((density > 0).sum(axis=1) < 2).any():
        raise DataError(
            "A series varies too little about its line to give a standard error. Give more years."
        )
    centred = known * (times - np.average(times, axis=1, weights=density)[:, None])
    stderr = 0.5 * np.linalg.norm(centred) / (density * centred**2).sum()
    crossings = int((known & (density == 0)).sum())
    return MedianRegression(slope, intercepts, float(stderr), nobs, nobs - len(values) - 1, crossings)


def quantile_lines(times: np.ndarray, values: np.ndarray, q: float) -> tuple[float, np.ndarray]:
    """The slope and the intercepts of least check loss. Where a range is as good, they are its middle."""
    known = ~np.isnan(values)
    counts, rows = known.sum(axis=1), np.arange(len(values))
    rank = np.arange(values.shape[1])
    # The loss is these weights times the sorted residuals. They add up to zero, so the intercepts drop out.
    weights = (np.clip(rank + 1 - q * counts[:, None], 0, 1) - (1 - q)) * (rank < counts[:, None])
    t, y = np.where(known, times - np.nanmean(times), 0), np.where(known, values, 0)
    padding = np.where(known, 0, np.inf)

    def tangent(residuals: np.ndarray) -> _Line:
        order = rows[:, None], np.argsort(residuals + padding, axis=1)
        return _Line(np.vdot(weights, y[order]), -np.vdot(weights, t[order]))

    def corner(gradient: float) -> float:
        """The slope at which the loss's gradient passes this value."""
        left, right = tangent(t), tangent(-t)  # those at minus and plus infinity
        while True:
            slope = (left.level - right.level) / (right.gradient - left.gradient)
            new = tangent(y - slope * t)
            if not left.gradient < new.gradient < right.gradient:
                return slope
            left, right = (new, right) if new.gradient < gradient else (left, new)

    nearly_flat = 1e-9 * np.abs(t).max()
    slope = float(corner(-nearly_flat) + corner(nearly_flat)) / 2
    residuals = np.sort(values - slope * times, axis=1)
    below, above = np.ceil(q * counts).astype(int) - 1, np.floor(q * counts).astype(int)
    return slope, (residuals[rows, below] + residuals[rows, above]) / 2


class _Line(NamedTuple):
    level: float
    gradient: float


def _bandwidth(nobs: int) -> float:
    h = (1.5 * special.ndtri(0.975) ** 2 / (2 * np.pi * nobs)) ** (1 / 3)
    while h >= 0.5:
        h /= 2
    return float(h)
