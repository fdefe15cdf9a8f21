"""Penalised IRLS, which chooses the penalties' weights as it goes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from glmmort.design.penalty import Penalty
from glmmort.irls.arrow import Arrow
from glmmort.irls.loop import IRLS, Point, Settings
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.system import System

CRITERIA = ("reml", "bic", "aic")
#: The criterion's slope by a log weight, in units of log-likelihood, below which the weight has settled.
_FLAT = 2e-3
#: How far a log weight may go from its start and in one step, and the step at which it counts as pinned down.
_LOG_RANGE, _LONGEST_STEP, _PINNED = 20.0, 2.5, 5e-3


class PenalizedIRLS(IRLS):
    """Adds ``b' S b / 2`` to the objective.

    The slope of each criterion by a log weight is the difference of two positive forces. Multiplying the
    weight by their ratio is the update of Wood and Fasiolo (2017); a secant lengthens it where it is slow.
    """

    def __init__(self, problem: Problem, start: Estimate, settings: Settings) -> None:
        super().__init__(problem, start, settings)
        self._estimated = np.isnan(np.concatenate([penalty.fixed for penalty in problem.penalties]))
        self._splits = np.cumsum([len(penalty.fixed) for penalty in problem.penalties])[:-1]
        self._first = np.log(np.concatenate(start.lam))
        self._last_force = self._last_step = np.zeros(len(self._first))
        self._reach = np.full(len(self._first), _LONGEST_STEP)

    def edf(self, system: System) -> float:
        return super().edf(system) - sum(traces.sum() for traces in self.traces(system))

    def traces(self, system: System) -> list[np.ndarray]:
        """The degrees of freedom that each matrix of each penalty takes away."""
        return [
            np.array([_trace(system, penalty, weights) for weights in np.diag(lam)])
            for penalty, lam in zip(self.problem.penalties, self.estimate.lam)
        ]

    def _penalty_times(self, params: np.ndarray) -> np.ndarray:
        out = np.zeros(params.shape)
        for penalty, lam in zip(self.problem.penalties, self.estimate.lam):
            penalty.add_times(lam, params, out)
        return out

    def _objective(self, point: Point) -> np.ndarray:
        pairs = zip(self.problem.penalties, self.estimate.lam)
        return (
            super()._objective(point)
            + sum(lam @ penalty.roughness(point.params) for penalty, lam in pairs) / 2
        )

    def _gradient(self, point: Point) -> np.ndarray:
        return super()._gradient(point) - self._penalty_times(point.params)

    def _stiffen(self, hessian: Arrow, point: Point) -> None:
        super()._stiffen(hessian, point)
        for penalty, lam in zip(self.problem.penalties, self.estimate.lam):
            hessian.add(penalty.entries(lam))

    def _retune(self, point: Point, system: System, length: float, promised: float) -> bool:
        settled = super()._retune(point, system, length, promised)
        if self.settings.criterion is None or not self._estimated.any():
            return settled
        if 0 < length < 0.2:  # the quadratic model, on which the update rests, is still poor
            return False
        up, down = (
            self._reml(point, system)
            if self.settings.criterion == "reml"
            else self._information(point, system)
        )
        log_lam = np.log(np.concatenate(self.estimate.lam))
        free = self._estimated & ((log_lam - self._first) * np.sign(up - down) < _LOG_RANGE)
        if ((np.abs(up - down) < 2 * _FLAT) | (self._reach < _PINNED))[free].all():
            return settled
        force = np.log(np.maximum(up, 1e-12) / np.maximum(down, 1e-12)) * free
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = np.nan_to_num(self._last_step / (self._last_force - force), nan=1.0)
        gain = np.where(self._last_step == 0, 1, np.where(secant > 0, np.clip(secant, 0.2, 8), 8))
        # Each reversal halves a weight's reach, so it also settles at a kink, where a bound comes into force.
        reversed_ = (force * self._last_force < 0) & (np.abs(up - down) > _FLAT)
        self._reach = np.where(reversed_, self._reach / 2, np.minimum(self._reach * 1.05, _LONGEST_STEP))
        change = np.clip(gain * force, -self._reach, self._reach) * (np.abs(up - down) > _FLAT / 10)
        self._last_force, self._last_step = force, change
        self.estimate.lam = np.split(np.exp(log_lam + change), self._splits)
        return False

    def _reml(self, point: Point, system: System) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self.problem.penalties, self.estimate.lam))
        freedom = np.concatenate([penalty.ranks(lam) for penalty, lam in pairs]) - np.concatenate(
            self.traces(system)
        )
        roughness = np.concatenate([lam * penalty.roughness(point.params) for penalty, lam in pairs])
        return freedom, roughness / self.estimate.family.scale

    def _information(self, point: Point, system: System) -> tuple[np.ndarray, np.ndarray]:
        """For deviance + price x edf: how fast the second part falls, and how fast the first rises."""
        price = 2.0 if self.settings.criterion == "aic" else np.log(len(point.mu))
        response = system.solve(self._penalty_times(point.params))
        pairs = list(zip(self.problem.penalties, self.estimate.lam))
        columns = np.concatenate([penalty.columns.ravel() for penalty, _ in pairs])
        places = np.zeros(len(point.params), dtype=np.intp)
        places[columns] = np.arange(len(columns))
        inverse, matrices = system.inverse_among(columns), []
        for entries in (penalty.entries(weights) for penalty, lam in pairs for weights in np.diag(lam)):
            values = entries.values / (1 + (entries.rows == entries.columns))
            half = sparse.csr_array((values, (places[entries.rows], places[entries.columns])), inverse.shape)
            matrices.append(half + half.T)
        products = [matrix @ inverse for matrix in matrices]
        total = np.ascontiguousarray(sum(products[1:], products[0]).T)
        fewer = [np.trace(product) - np.vdot(product, total) for product in products]
        worse = [2 * response[columns] @ (matrix @ point.params[columns]) for matrix in matrices]
        return price * np.array(fewer), np.array(worse) / self.estimate.family.scale


def first_weights(
    penalties: list[Penalty], information: np.ndarray, estimate_all: bool = False
) -> list[np.ndarray]:
    """Weights at which each penalty is mild beside the ``information`` on its coefficients."""
    found = []
    for penalty in penalties:
        known = information[penalty.columns][information[penalty.columns] > 0]
        typical = np.exp(np.log(known).mean()) if len(known) else 1.0
        mild = 0.1 * typical / penalty.matrices.diagonal(axis1=1, axis2=2).mean(axis=1)
        mild[penalty.n_differences :] *= 1e-6  # log rates are smooth, but nowhere near zero
        found.append(np.where(np.isnan(penalty.fixed) | estimate_all, mild, penalty.fixed))
    return found


def _trace(system: System, penalty: Penalty, weights: np.ndarray) -> float:
    entries = penalty.entries(weights)
    return float(system.inverse.at(entries) @ (entries.values * (2 - (entries.rows == entries.columns))))
