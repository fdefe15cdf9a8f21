"""IRLS under linear inequalities, by a primal-dual log barrier."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from glmmort.design.block import Entries
from glmmort.design.constraints import Constraints, Row, matrix_of
from glmmort.errors import FormulaError, listing
from glmmort.irls.arrow import Arrow
from glmmort.irls.loop import IRLS, Point, Settings
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.system import System

#: The barrier's weight is the log-likelihood that each active bound costs. It falls from the first to the
#: last.
_FIRST_WEIGHT, _WEIGHT_WHILE_TUNING, _LAST_WEIGHT = 1.0, 1e-3, 1e-7
_MARGIN = 0.01


class BarrierIRLS(IRLS):
    """Adds ``-weight * sum(log(slack))`` to the objective, so that every iterate is strictly feasible."""

    def __init__(self, problem: Problem, start: Estimate, settings: Settings) -> None:
        super().__init__(problem, start, settings)
        self._matrix, self._bounds = problem.inequalities.matrix, problem.inequalities.bounds
        self._owners, self._pairs = _outer_products(self._matrix)
        self._weight = _FIRST_WEIGHT
        if not len(start.duals):
            params = feasible_point(start.params, problem.inequalities, problem.equalities)
            self.estimate = replace(start, params=params, duals=self._weight / self.slack(params))

    def slack(self, params: np.ndarray) -> np.ndarray:
        return self._matrix @ params - self._bounds

    def active(self, point: Point, system: System) -> np.ndarray:
        """The inequalities whose barrier holds the coefficients harder than the data does."""
        entries = self._curvature(point)
        shares = system.inverse.at(entries) * entries.values * (2 - (entries.rows == entries.columns))
        held = np.bincount(self._owners, shares, len(self._bounds)) > 0.5
        return held | (self.slack(point.params) < 1e-6)  # equal bounds share their hold

    def _curvature(self, point: Point) -> Entries:
        stiffness = self.estimate.duals / self.slack(point.params)
        return self._pairs._replace(values=self._pairs.values * stiffness[self._owners])

    def _objective(self, point: Point) -> np.ndarray:
        slack = self.slack(point.params)
        return (
            super()._objective(point) - self._weight * np.log(slack).sum()
            if (slack > 0).all()
            else np.array(np.inf)
        )

    def _gradient(self, point: Point) -> np.ndarray:
        return super()._gradient(point) + self._matrix.T @ (self._weight / self.slack(point.params))

    def _stiffen(self, hessian: Arrow, point: Point) -> None:
        super()._stiffen(hessian, point)
        hessian.add(self._curvature(point))

    def _longest(self, point: Point, step: np.ndarray) -> float:
        slack, duals = self.slack(point.params), self.estimate.duals
        change = self._matrix @ step
        self._dual_step = (self._weight - duals * change) / slack - duals
        return _short_of_zero(slack, change)

    def _retune(self, point: Point, system: System, length: float, promised: float) -> bool:
        duals, central = self.estimate.duals, self._weight / self.slack(point.params)
        duals = np.clip(
            duals + _short_of_zero(duals, self._dual_step) * self._dual_step, central / 1e3, central * 1e3
        )
        self.estimate.duals = duals
        settled = super()._retune(point, system, length, promised)
        # While smoothness moves, a light barrier would trap coefficients at bounds that they must still
        # leave.
        floor = _LAST_WEIGHT if settled else min(_WEIGHT_WHILE_TUNING, self._weight)
        finished = self._weight == _LAST_WEIGHT
        if length > 0.9 or promised < self._weight:
            self._weight = max(self._weight / (10 if promised < 10 * self._weight * len(duals) else 1), floor)
        return settled and finished


def feasible_point(params: np.ndarray, inequalities: Constraints, rows: list[Row]) -> np.ndarray:
    """A point near ``params`` that is strictly inside the inequalities, and keeps the equalities."""
    from scipy.optimize import linprog

    slack = inequalities.matrix @ params - inequalities.bounds
    if (slack > _MARGIN / 10).all():
        return params
    equalities = matrix_of(rows, len(params))
    moving = np.union1d(inequalities.matrix.indices, equalities.indices)
    if not len(moving):
        raise _contradiction(inequalities, slack <= 0)
    matrix, fixed = inequalities.matrix[:, moving], equalities[:, moving]
    n, still = len(moving), np.zeros(len(rows))
    widest = linprog(
        np.append(np.zeros(n), -1),
        sparse.hstack([-matrix, np.ones((len(slack), 1))]),
        slack,
        sparse.hstack([fixed, still[:, None]]),
        still,
        bounds=[(None, None)] * n + [(None, 2 * _MARGIN)],
    )
    if widest.x[-1] < 1e-9:
        raise _contradiction(inequalities, widest.ineqlin.marginals < -1e-9)
    both_ways = (
        sparse.hstack([-matrix, matrix]),
        slack - widest.x[-1] / 2,
        sparse.hstack([fixed, -fixed]),
        still,
    )
    shortest = linprog(np.ones(2 * n), *both_ways).x
    moved = params.copy()
    moved[moving] += widest.x[:n] if shortest is None else shortest[:n] - shortest[n:]
    return (
        moved
        if (inequalities.matrix @ moved > inequalities.bounds).all()
        else params + np.bincount(moving, widest.x[:n], len(params))
    )


def _contradiction(inequalities: Constraints, involved: np.ndarray) -> FormulaError:
    names = listing((repr(name) for name, bad in zip(inequalities.names, involved) if bad), separator="; ")
    return FormulaError(
        "These constraints contradict each other or the equality constraints, or leave no room between "
        f"them: {names}. Drop one, or write an equality with '='."
    )


def _outer_products(matrix: sparse.csr_array) -> tuple[np.ndarray, Entries]:
    """The upper triangle of each row's outer product with itself, and the row that each entry comes from."""
    counts = np.diff(matrix.indptr)
    owners = np.repeat(np.arange(len(counts)), counts**2)
    within = np.arange(len(owners)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    first, second = (matrix.indptr[owners] + offset for offset in np.divmod(within, counts[owners]))
    kept = first <= second
    first, second = first[kept], second[kept]
    return owners[kept], Entries(
        matrix.indices[first], matrix.indices[second], matrix.data[first] * matrix.data[second]
    )


def _short_of_zero(values: np.ndarray, change: np.ndarray) -> float:
    """The longest step, up to one, that keeps every value positive."""
    return 0.995 / max(float((-change / values).max()), 0.995)
