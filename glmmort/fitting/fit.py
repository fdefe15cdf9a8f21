"""The numbers of a fitted model, put together from its stages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.design.predictor import Predictor
from glmmort.fitting.stage_fit import StageFit
from glmmort.irls.solvers import few_threads


@dataclass(eq=False)
class Fit:
    """Arrays by cell are in the sorted order of ``cells``. Later stages are conditional on earlier ones."""

    cells: Cells
    predictor: Predictor
    stages: list[StageFit]
    method: str
    criterion: str

    @property
    def params(self) -> np.ndarray:
        return self.stages[-1].estimate.params

    @property
    def main(self) -> StageFit:
        """The stage whose dispersion is reported: the last of those with the most cells."""
        return max(reversed(self.stages), key=lambda fit: len(fit.stage.deaths))

    @cached_property
    def log_rates(self) -> np.ndarray:
        return self.predictor.at(self.params).eta

    @cached_property
    def mu(self) -> np.ndarray:
        """The expected deaths of the cells in the likelihood."""
        return np.exp(self.log_rates[self.cells.used]) * self.cells.exposure[self.cells.used]

    @cached_property
    def stage_of_cell(self) -> np.ndarray:
        """The last stage that fitted each cell in the likelihood."""
        last = np.zeros(len(self.mu), dtype=np.intp)
        for number, fit in enumerate(self.stages):
            last[fit.stage.cells[self.cells.used]] = number
        return last

    @property
    def theta_of_cell(self) -> np.ndarray:
        return np.array([fit.estimate.family.theta for fit in self.stages])[self.stage_of_cell]

    @cached_property
    def llf(self) -> float:
        deaths, weights = self.cells.deaths[self.cells.used], self.cells.weight[self.cells.used]
        total = 0.0
        for number, fit in enumerate(self.stages):
            own = self.stage_of_cell == number
            total += fit.estimate.family.total_loglike(
                deaths[own], self.mu[own], self.cells.exposure[self.cells.used][own], weights[own]
            )
        return float(total)

    @property
    def n_params(self) -> float:
        return sum(fit.edf for fit in self.stages)

    @property
    def n_dispersions(self) -> int:
        return sum(self.stages[i].estimate.family.estimates_theta for i in np.unique(self.stage_of_cell))

    def covariance_times(self, right: np.ndarray) -> np.ndarray:
        with few_threads(self.main.stage.layout):
            return np.sum([fit.covariance_times(right) for fit in self.stages], axis=0)

    @cached_property
    def covariance(self) -> np.ndarray:
        size = len(self.params)
        limits.check_memory(
            f"The covariance of {size - 1:,} coefficients", 6 * size**2, "Use bse, which needs none of it."
        )
        covariance = self.covariance_times(np.eye(size))
        covariance = (covariance + covariance.T) / 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    @cached_property
    def covariance_root(self) -> np.ndarray:
        """``root @ root.T`` is the covariance, which constraints make singular."""
        # Each pivot a shade below the one before, or rounding would choose their order and so a seed's paths.
        deviation = np.sqrt(self.covariance.diagonal()) * np.linspace(1, 1 + 1e-7, len(self.params))
        scale = np.where(deviation > 1e-7 * np.median(deviation), deviation, np.inf)
        with few_threads(self.main.stage.layout):
            lower, pivots, rank, _ = lapack.dpstrf(
                self.covariance / np.outer(scale, scale), tol=1e-11, lower=True
            )
        root = np.zeros((len(scale), rank))
        root[pivots - 1] = np.tril(lower)[:, :rank]
        return root * deviation[:, None]

    @cached_property
    def variances(self) -> np.ndarray:
        """The covariance's diagonal, without the rest of it."""
        total = np.zeros(len(self.params))
        for fit in self.stages:
            with few_threads(fit.stage.layout):
                known = fit.stage.kept & ~fit.identification.empty
                total += fit.system.inverse.diagonal() * known * fit.estimate.family.scale
            filled = np.flatnonzero(fit.stage.kept & fit.identification.filling.filled)
            total[filled] = self._quadratic_forms(sparse.csr_array(sparse.identity(len(total)))[filled])
        return np.maximum(total, 0)

    def variances_of(self, matrix: sparse.csr_array) -> np.ndarray:
        """The variance of each entry of ``matrix @ params``."""
        if np.diff(matrix.indptr).max(initial=0) <= 1:
            return matrix.power(2) @ self.variances
        return self._quadratic_forms(matrix)

    def _quadratic_forms(self, matrix: sparse.csr_array) -> np.ndarray:
        size = max(2**22 // len(self.params), 1)
        pieces = (matrix[i : i + size].T.toarray() for i in range(0, matrix.shape[0], size))
        return np.maximum(
            np.concatenate([[], *((piece * self.covariance_times(piece)).sum(axis=0) for piece in pieces)]), 0
        )

    def refit(self, deaths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients for other deaths, as (cell in the likelihood, replicate), and which converged.

        Dispersion and smoothness stay at their estimates.
        """
        params = np.zeros((len(self.params), deaths.shape[1]))
        converged = np.ones(deaths.shape[1], dtype=bool)
        for fit in self.stages:
            params[fit.stage.owned] = fit.estimate.params[fit.stage.owned, None]
            own = fit.stage.cells[self.cells.used]
            with few_threads(fit.stage.layout):
                params, done = fit.refit(deaths if own.all() else deaths[own], params)
            converged &= done
        return params, converged
