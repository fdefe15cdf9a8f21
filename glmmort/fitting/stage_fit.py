"""What follows from a stage's estimate: covariances, degrees of freedom, and refits to other deaths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmort.fitting.identification import Identification
from glmmort.fitting.stage import Stage
from glmmort.irls.barrier import BarrierIRLS
from glmmort.irls.loop import IRLS, Point, Settings
from glmmort.irls.penalized import PenalizedIRLS
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.solvers import few_threads, solver_for
from glmmort.irls.system import System

_BATCH = Settings(maxiter=25, criterion=None)


@dataclass(eq=False)
class StageFit:
    """A stage's estimate, and what follows from the curvature there."""

    stage: Stage
    estimate: Estimate
    identification: Identification
    #: the cells' weights in least squares, if the estimate is by singular value decomposition
    svd_weights: np.ndarray | None = None

    @cached_property
    def problem(self) -> Problem:
        return self.stage.problem(self.identification)

    @cached_property
    def solver(self) -> IRLS:
        """The loop at the estimate, with each bilinear term's scale held as it is reported."""
        rows = [row for scale in self.problem.scales for row, _ in scale.reported_rows(self.estimate.params)]
        problem = replace(self.problem, equalities=self.problem.equalities + rows, scales=[])
        return solver_for(problem, self.estimate, Settings(criterion=None))

    @cached_property
    def point(self) -> Point:
        return self.solver.point(self.estimate.params)

    @cached_property
    def system(self) -> System:
        with few_threads(self.stage.layout):
            return self.solver.system(
                self.point, self.estimate.family.information(self.point.mu, self.stage.exposure)
            )

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom of the terms that the stage keeps."""
        if self.stage.nuisance_terms:
            total = sum(self.edf_by_term().values())
            return total if self.problem.penalties else round(total)
        if not self.problem.penalties:
            return self.problem.rank
        with few_threads(self.stage.layout):
            return self.solver.edf(self.system)

    def edf_by_term(self) -> dict[int, float]:
        """For the kept terms. Each constraint counts against the last term that it touches."""
        terms, identification = self.stage.formula.terms, self.identification
        counted = np.where(self.stage.owned & ~identification.empty, 1.0, 0.0)
        np.subtract.at(counted, identification.last_columns, 1)
        edf = {i: float(counted[terms[i].own_columns].sum()) for i in self.stage.terms}
        if isinstance(self.solver, PenalizedIRLS):
            for penalty, traces in zip(self.problem.penalties, self.solver.traces(self.system)):
                edf[penalty.term] -= traces.sum()
        return {i: value for i, value in edf.items() if i not in self.stage.nuisance_terms}

    @property
    def constraints(self) -> list[str]:
        """The equalities on the terms that the stage keeps, in words."""
        pairs = zip(self.identification.names, self.identification.last_columns)
        return [name for name, column in pairs if self.stage.kept[column]]

    def covariance_times(self, right: np.ndarray) -> np.ndarray:
        """The covariance of the coefficients that the stage keeps, times a matrix."""
        kept = self.stage.kept[:, None]
        right = right * kept
        filling, known = self.identification.filling, ~self.identification.empty[:, None]
        if filling.matrix is not None:
            right = right + filling.matrix.T @ right
            right[-1] = 0
        return filling(self.system.solve(right * known) * known) * kept * self.estimate.family.scale

    @cached_property
    def active(self) -> np.ndarray:
        """Which inequalities hold as equalities."""
        if not isinstance(self.solver, BarrierIRLS):
            return np.zeros(0, dtype=bool)
        return self.solver.active(self.point, self.system)

    def refit(self, deaths: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit each column of ``deaths``, from the same column of ``params``.

        Replicates lie near the fit, so they share its factorised Hessian and go through the loop together.
        Any that are slow on it go on alone, as do all under inequalities.
        """
        converged = np.zeros(deaths.shape[1], dtype=bool)
        if self.svd_weights is not None:
            for i in np.flatnonzero((deaths > 0).all(axis=0)):
                earlier = params[:, i] * ~self.stage.owned
                alone, _ = self.stage.decompose(earlier, self.estimate.family, deaths[:, i], self.svd_weights)
                params[:, i], converged[i] = alone.params, True
        else:
            start, settings = params.copy(), Settings(criterion=None)
            if not len(self.problem.inequalities):
                solver = solver_for(
                    replace(self.problem, deaths=deaths), replace(self.estimate, params=params), _BATCH
                )
                batch = solver.run(self._shared_system)
                params, converged = batch.params, np.array(batch.converged)
            for i in np.flatnonzero(~converged):
                estimate = replace(self.estimate, params=start[:, i], duals=np.zeros(0), iterations=0)
                try:
                    estimate = solver_for(
                        replace(self.problem, deaths=deaths[:, i]), estimate, settings
                    ).run()
                except np.linalg.LinAlgError:
                    continue
                params[:, i], converged[i] = estimate.params, estimate.converged
        for scale in self.stage.scales:
            for column in params.T:
                scale.normalise(column, like=self.estimate.params)
        return self.identification.filling(params), converged

    @cached_property
    def _shared_system(self) -> System:
        return solver_for(self.problem, replace(self.estimate, converged=True), _BATCH).newton_system(
            self.point
        )
