"""Iteratively reweighted least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glmmort.design.block import multiply, per_cell
from glmmort.design.constraints import Row
from glmmort.design.predictor import Expansion
from glmmort.irls.arrow import Arrow
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.system import System


@dataclass(frozen=True)
class Settings:
    """``tol`` bounds the fall in deviance that one more step promises.

    ``criterion`` chooses smoothness. With None, dispersion and smoothness stay as they are at the start.
    """

    maxiter: int = 300
    tol: float = 1e-8
    criterion: str | None = "reml"


class Point(NamedTuple):
    params: np.ndarray
    expansion: Expansion
    eta: np.ndarray
    mu: np.ndarray


class IRLS:
    """Newton's method with step halving. Subclasses add to the objective through the hooks below."""

    def __init__(self, problem: Problem, start: Estimate, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.estimate = replace(start)
        #: the fall in deviance that the latest step promised
        self.promised = 0.0 if start.converged else np.inf
        self.exposure = per_cell(problem.exposure, problem.deaths)
        self._weights = None if (problem.weights == 1).all() else problem.weights

    def run(self, shared: System | None = None) -> Estimate:
        """Iterate from the start. A batch of replicates goes through together, on one ``shared`` system."""
        estimate = self.estimate
        point, system = self.point(estimate.params), shared
        for estimate.iterations in range(1, self.settings.maxiter + 1):  # noqa: B020
            gradient = self._gradient(point)
            system, is_fresh = system or self.newton_system(point), system is None
            step = system.solve(gradient)
            promised = np.abs((gradient * step).sum(axis=0)) / estimate.family.scale
            point, length = self._search(point, step)
            estimate.params = point.params
            settled = self._retune(point, system, float(np.min(length)), float(np.max(promised)))
            estimate.converged = settled & (promised < self.settings.tol)
            if np.all(estimate.converged | ((length == 0) & settled)):
                break
            # After a step that all but arrives, the same equations serve to confirm it.
            arriving = is_fresh and settled and promised < min(1.0, self.promised / 100) and length == 1
            system, self.promised = system if arriving else shared, float(np.max(promised))
        return estimate

    def point(self, params: np.ndarray) -> Point:
        expansion = self.problem.predictor.at(params)
        with np.errstate(over="ignore"):
            mu = self.estimate.family.mean(expansion.eta, self.exposure)
        mu += 1e-200  # a rate that vanishes keeps a weight
        return Point(params, expansion, expansion.eta, mu)

    def system(self, point: Point, weights: np.ndarray, score: np.ndarray | None = None) -> System:
        """Newton's equations at these weights. With the ``score`` they are exact, and must be definite."""
        hessian = self.gram(point, weights, score)
        self._stiffen(hessian, point)
        return System(hessian, self.problem.anchors, self._equalities(point), strict=score is not None)

    def gram(self, point: Point, weights: np.ndarray, score: np.ndarray | None = None) -> Arrow:
        score = None if score is None else self.weighted(score)
        return Arrow(
            self.problem.layout, point.expansion.gram(self.weighted(weights), self.problem.free, score)
        )

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return multiply(values, self._weights)

    def _search(self, point: Point, step: np.ndarray) -> tuple[Point, np.ndarray]:
        """Halve the step until the objective falls. Where it never does, the length is zero."""
        with np.errstate(invalid="ignore", over="ignore"):
            current = self._objective(point)
            ceiling = current + 1e-14 * (
                np.abs(current) + len(point.mu)
            )  # rounding must not refuse the last steps
            length = np.full(np.shape(current), self._longest(point, step))
            while True:
                trial = self._move(point, step, length)
                worse = ~(self._objective(trial) <= ceiling) & (length > 0)
                if not worse.any():
                    return (trial if length.any() else point), length
                length = np.where(worse, np.where(length > 1e-9, length / 2, 0), length)

    # The hooks.

    def _objective(self, point: Point) -> np.ndarray:
        return self.problem.weights @ self.estimate.family.loss(
            self.problem.deaths, point.eta, point.mu, self.exposure
        )

    def _gradient(self, point: Point) -> np.ndarray:
        """The direction in which the objective falls."""
        score = self.estimate.family.score(self.problem.deaths, point.mu, self.exposure)
        return point.expansion.transposed(self.weighted(score), self.problem.free)

    def newton_system(self, point: Point) -> System:
        weights = self.estimate.family.curvature(self.problem.deaths, point.mu, self.exposure)
        if weights.min() < 0:  # under some links, far from the data; Fisher's scoring is always definite
            weights = self.estimate.family.information(point.mu, self.exposure)
        return self.system(point, weights)

    def _stiffen(self, hessian: Arrow, point: Point) -> None:
        """Add to X' W X."""

    def _equalities(self, point: Point) -> list[Row]:
        return self.problem.equalities

    def _longest(self, point: Point, step: np.ndarray) -> float:
        return 1.0

    def _move(self, point: Point, step: np.ndarray, length: np.ndarray) -> Point:
        return self.point(point.params + length * step)

    def _retune(self, point: Point, system: System, length: float, promised: float) -> bool:
        """Update what is estimated beside the coefficients, and say whether it has all settled."""
        family = self.estimate.family
        if self.settings.criterion is None or not (family.estimates_theta or family.estimates_scale):
            return True
        df_resid = len(point.mu) - self.edf(system) if family.estimates_scale else np.nan
        self.estimate.family, settled = family.retuned(
            self.problem.deaths, point.mu, self.exposure, self.problem.weights, df_resid
        )
        return settled

    def edf(self, system: System) -> float:
        return self.problem.rank
