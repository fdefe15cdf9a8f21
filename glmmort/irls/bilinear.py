"""IRLS for predictors that are not linear in their coefficients."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmmort.formula.design import Entries
from glmmort.irls.arrow import Arrow, outer_products
from glmmort.irls.loop import IRLS, Point
from glmmort.irls.system import System


class BilinearIRLS(IRLS):
    """Takes Newton's step where the exact Hessian is definite, and Gauss-Newton's elsewhere."""

    def newton_system(self, point: Point) -> System:
        likelihood, deaths = self.estimate.likelihood, self.problem.deaths
        if self.estimate.iterations != 1:  # the start is seldom close enough
            try:
                return self.system(
                    point, likelihood.curvature(deaths, point.mu), likelihood.score(deaths, point.mu)
                )
            except np.linalg.LinAlgError:
                pass
        return super().newton_system(point)

    def _stiffen(self, hessian: Arrow, point: Point) -> None:
        """Curvature along the equalities leaves the step as it is, but lets a constrained maximum look like one."""
        super()._stiffen(hessian, point)
        if self._restrictions is not None:
            hessian.add(
                self._restrictions._replace(
                    values=self._restrictions.values * hessian.diagonal()[self._restrictions.rows].mean()
                )
            )

    @cached_property
    def _restrictions(self) -> Entries | None:
        rows = [
            row / np.linalg.norm(row) for row in self.problem.equalities if self.problem.layout.holds(row)
        ]
        if len(self.problem.equalities) + len(self.problem.scales) <= len(self.problem.anchors) or not rows:
            return None
        return outer_products(sparse.csr_array(np.array(rows)))[1]._replace(
            pattern=("restrictions", np.array(rows).tobytes())
        )

    def _equalities(self, point: Point) -> np.ndarray:
        rows = [row for scale in self.problem.scales for row in scale.steady_rows(point.params)]
        return np.vstack([super()._equalities(point), *rows])

    def _move(self, point: Point, step: np.ndarray, length: np.ndarray, system: System) -> Point:
        """Bend a long step back to the rates that it aimed at, so that it can follow a curved ridge.

        This is the geodesic acceleration of Transtrum and Sethna (2012).
        """
        straight = super()._move(point, step, length, system)
        if step.ndim > 1:
            return straight
        miss = straight.log_mu - point.log_mu - length * point.expansion.times(step)
        weights = self.weighted(self.estimate.likelihood.curvature(self.problem.deaths, point.mu))
        if not 1e-3 < weights @ miss**2 < np.inf:
            return straight
        bent = self.point(
            straight.params - system.solve(point.expansion.transposed(weights * miss, self.problem.free))
        )
        return bent if self._objective(bent) < self._objective(straight) else straight
