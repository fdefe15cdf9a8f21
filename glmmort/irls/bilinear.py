"""IRLS for predictors that are not linear in their coefficients."""

from __future__ import annotations

import numpy as np

from glmmort.design.constraints import Row
from glmmort.irls.arrow import Arrow
from glmmort.irls.loop import IRLS, Point
from glmmort.irls.system import System


class BilinearIRLS(IRLS):
    """Takes Newton's step where the exact Hessian is definite, and Gauss-Newton's elsewhere."""

    def newton_system(self, point: Point) -> System:
        family, deaths = self.estimate.family, self.problem.deaths
        if self.promised < len(point.mu):  # further off, the exact Hessian is seldom definite
            try:
                return self.system(
                    point,
                    family.curvature(deaths, point.mu, self.exposure),
                    family.score(deaths, point.mu, self.exposure),
                )
            except np.linalg.LinAlgError:
                pass
        return super().newton_system(point)

    def _equalities(self, point: Point) -> list[Row]:
        rows = [row for scale in self.problem.scales for row in scale.steady_rows(point.params)]
        return [*super()._equalities(point), *rows]

    def _move(self, point: Point, step: np.ndarray, length: np.ndarray) -> Point:
        """Where a step misses the rates that it aimed at, keep its loadings and solve again for the rest.

        This variable projection (Golub and Pereyra 1973) follows a curved ridge in long steps. It also
        carries a Renshaw-Haberman fit across the point where its index is infinite, which is often in the
        way.
        """
        straight = super()._move(point, step, length)
        if step.ndim > 1 or len(self.problem.inequalities):
            return straight
        weights = self.estimate.family.curvature(self.problem.deaths, point.mu, self.exposure)
        aim = length * point.expansion.times(step)
        if not self.weighted(weights) @ (straight.eta - point.eta - aim) ** 2 > 0.01 * (
            self.weighted(weights) @ aim**2
        ):
            return straight
        try:
            projected = self.point(straight.params + self._linear_step(point, straight, weights))
        except np.linalg.LinAlgError:
            return straight
        return straight if self._objective(straight) < self._objective(projected) else projected

    def _linear_step(self, point: Point, moved: Point, weights: np.ndarray) -> np.ndarray:
        """From ``moved`` to the best fit of all but the loadings, at the weights of ``point``."""
        problem, weights = self.problem, self.weighted(weights)
        terms = [term for term in problem.free if term not in problem.loadings]
        hessian = Arrow(problem.layout, moved.expansion.gram(weights, terms))
        free = np.zeros(len(point.params), dtype=bool)
        for term in terms:
            free[moved.expansion.blocks[term].columns] = True
        self._stiffen(hessian, moved)
        gradient = self._gradient(moved._replace(mu=point.mu))
        gradient += moved.expansion.transposed(weights * (point.eta - moved.eta), terms)
        equalities = [row.where(free[row.columns]) for row in problem.equalities if free[row.columns].any()]
        system = System(hessian, problem.anchors[free[problem.anchors]], equalities)
        return system.solve(gradient * free) * free
