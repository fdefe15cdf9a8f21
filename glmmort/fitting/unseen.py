"""The error of a year, cohort or age that no cell of the likelihood shows.

Such a level takes its value from its neighbours. The covariance holds their errors of estimation, but not
how far the level itself may lie from the line between them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glmmort.data.columns import Columns
from glmmort.design.predictor import Expansion
from glmmort.fitting.fit import Fit


class _Curves(NamedTuple):
    """A term's coefficients as (line, level) along one axis, and which of them have data."""

    term: int
    axis: int
    points: np.ndarray
    columns: np.ndarray
    seen: np.ndarray


def bridge_variance(points: np.ndarray, values: np.ndarray, at: float) -> float:
    """The variance at ``at`` of a random walk with drift, given its ``values`` at other ``points``.

    Between the points a and b it is ``sigma^2 (at - a) (b - at) / (b - a)``. At a distance h past either
    end it is ``sigma^2 (h + h^2 / span)``, where the second part is the error of the drift.
    """
    if len(points) < 3:
        return 0.0
    gaps = np.diff(points)
    span = points[-1] - points[0]
    drift = (values[-1] - values[0]) / span
    sigma2 = np.sum((np.diff(values) - drift * gaps) ** 2 / gaps) / (len(gaps) - 1)
    beyond = max(points[0] - at, at - points[-1])
    if beyond > 0:
        return float(sigma2 * (beyond + beyond**2 / span))
    after = np.searchsorted(points, at)
    return float(sigma2 * (at - points[after - 1]) * (points[after] - at) / gaps[after - 1])


def coefficient_variances(fit: Fit) -> np.ndarray:
    """For each coefficient, the variance that comes of having no data. It is zero for the others."""
    variances = np.zeros(len(fit.params))
    for curves in _curves_with_gaps(fit):
        for columns, seen in zip(curves.columns, curves.seen):
            known = fit.params[columns[seen]]
            for level in np.flatnonzero(~seen):
                variances[columns[level]] = bridge_variance(curves.points[seen], known, curves.points[level])
    variances[-1] = 0
    return variances


def predictor_variances(fit: Fit, columns: Columns, expansion: Expansion) -> np.ndarray:
    """The same for the predictor of each row of a table.

    The terms along one variable are added up before their steps are measured, since these can all but
    cancel, as those of the two Gompertz indices do.
    """
    by_variable: dict[tuple[object, ...], list[_Curves]] = defaultdict(list)
    terms = fit.formula.terms
    for curves in _curves_with_gaps(fit):
        variables = terms[curves.term].axes[curves.axis].variables
        by_variable[(variables, *curves.points)].append(curves)
    variances = np.zeros(columns.size)
    for together in by_variable.values():
        points = together[0].points
        levels = terms[together[0].term].axes[together[0].axis].factor.on(columns).codes
        values = np.vstack([fit.params[curves.columns] for curves in together])
        seen = np.vstack([curves.seen for curves in together])
        loadings = np.hstack([_loadings(fit, curves, columns, expansion) for curves in together])
        loadings *= ~seen[:, levels].T
        for row in np.flatnonzero(loadings.any(axis=1)):
            known = seen[loadings[row] != 0].all(axis=0)
            variances[row] += bridge_variance(
                points[known], loadings[row] @ values[:, known], points[levels[row]]
            )
    return variances


def _loadings(fit: Fit, curves: _Curves, columns: Columns, expansion: Expansion) -> np.ndarray:
    """The effect of each line on the predictor of each row, as (row, line)."""
    loadings = fit.formula.terms[curves.term].loadings(curves.axis, columns).toarray()
    slope = expansion.slopes[curves.term]
    return loadings if slope is None else loadings * slope[:, None]


def _curves_with_gaps(fit: Fit) -> Iterator[_Curves]:
    for stage in (each.plan for each in fit.stages):
        for position, support in stage.support.items():
            term = stage.formula.terms[position]
            if term.main_axis is None or support.all():
                continue
            axis = term.axes[term.main_axis]
            if axis.has_levels and not axis.call.lam:  # a penalty puts this variance in the covariance
                columns = term.lines(term.columns, term.main_axis)
                seen = term.lines(support, term.main_axis)
                yield _Curves(position, term.main_axis, np.asarray(axis.points), columns, seen)
