"""The part of a term that a test is about: what is estimated, and is not shared with other terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from glmmort.fitting.fit import Fit
from glmmort.fitting.hypotheses import fixing_rows, free_and_fixed
from glmmort.fitting.leverage import weighted_system
from glmmort.fitting.stage_fit import StageFit


class OwnPart:
    """The combinations theta = H'b of some terms' coefficients b that are estimated, and are theirs alone.

    Attributes
    ----------
    columns : ndarray
        The positions of b, without the levels that have no data.
    shared : ndarray
        The changes of b that other terms can undo, as orthonormal (b, change).
    basis : ndarray
        H, as orthonormal (b, theta). ``rows`` is H' over all the coefficients.
    can_vanish : bool
        Whether the constraints allow the terms to be zero.
    """

    def __init__(self, fit: Fit, terms: Sequence[int]) -> None:
        self.fit = fit
        columns = np.concatenate([fit.formula.terms[i].own_columns for i in terms])
        self.stages = [stage for stage in fit.stages if stage.plan.kept[columns].any()]
        is_empty = np.any([stage.identification.empty & stage.plan.kept for stage in self.stages], axis=0)
        self.columns = columns[~is_empty[columns]]
        moves = np.hstack([_shared_moves(stage, self.columns) for stage in self.stages])
        if fit.formula.terms[terms[0]].name == "Intercept":  # it keeps the level that it shares
            moves = moves[:, :0]
        directions, sizes, _ = np.linalg.svd(moves)
        n_shared = int((sizes > 1e-7).sum())
        self.shared = directions[:, :n_shared]
        own = directions[:, n_shared:]
        free, fixed = free_and_fixed(self._over_all(own), fixing_rows(fit))
        self.can_vanish = bool(np.abs(fit.params[self.columns] @ own @ fixed).max(initial=0) < 1e-5)
        self.basis = own @ free
        self.rows = self._over_all(self.basis)
        self.rank = len(self.rows)
        self.estimate = self.rows @ fit.params

    def _over_all(self, combinations: np.ndarray) -> np.ndarray:
        rows = np.zeros((combinations.shape[1], len(self.fit.params)))
        rows[:, self.columns] = combinations.T
        return rows

    # The rest is for penalised terms. With A = (X'WX + S)^-1, the matrices are (theta, theta).

    @cached_property
    def _working_rows(self) -> np.ndarray:
        return self.fit.centring.transposed(self.rows.T)

    @cached_property
    def _solved(self) -> list[np.ndarray]:
        """A H, for each stage."""
        return [stage.system.solve(self._working_rows * stage.plan.kept[:, None]) for stage in self.stages]

    @cached_property
    def inverse(self) -> np.ndarray:
        """H'A H."""
        pairs = zip(self.stages, self._solved)
        return np.sum(
            [self._working_rows.T @ (solved * stage.plan.kept[:, None]) for stage, solved in pairs], axis=0
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        return self._working_rows.T @ self.fit.working_covariance_times(self._working_rows)

    @cached_property
    def bias(self) -> np.ndarray:
        """H'A S A H: the part of H'A H that allows for the bias of smoothing."""
        return np.sum(
            [solved.T @ stage.penalty_times(solved) for stage, solved in zip(self.stages, self._solved)],
            axis=0,
        )

    @cached_property
    def sampling_covariance(self) -> np.ndarray:
        """The covariance without that part: scale H'A X'WX A H."""
        scale = self.fit.family.scale
        if self.fit.robust is not None:
            return self.covariance - scale * self.bias
        total = np.zeros((self.rank, self.rank))
        for stage, solved in zip(self.stages, self._solved):
            total += solved.T @ (_gram(stage, weighted=True) @ solved)
        return scale * total

    @cached_property
    def df(self) -> float:
        """The terms' part of tr(2F - FF), which is rank - tr(H'S H H'A S A H)."""
        penalised = np.sum(
            [stage.penalty_times(self.rows.T) * stage.plan.kept[:, None] for stage in self.stages], axis=0
        )
        return float(np.clip(self.rank - np.sum((self.rows @ penalised) * self.bias), 0, self.rank))

    @property
    def is_wholly_penalised(self) -> bool:
        """Whether the penalties can shrink all of theta to zero."""
        product = np.zeros(self.rows.T.shape)
        for stage in self.stages:
            for penalty in stage.plan.penalties:
                penalty.add_times(1 / penalty.spectra.max(axis=1), self.rows.T, product)
        return bool(np.linalg.eigvalsh(self.rows @ product)[0] > 1e-12)

    def fitted_values_root(self) -> np.ndarray:
        """R, with R'R = Z'WZ, where Z theta is the terms' fitted values, centred against what they share."""
        among = np.ix_(self.columns, self.columns)
        plain = sum(_gram(stage, weighted=False)[among].toarray() for stage in self.stages)
        weighted = sum(_gram(stage, weighted=True)[among].toarray() for stage in self.stages)
        shared = self.shared
        centred = (
            self.basis - shared @ np.linalg.pinv(shared.T @ plain @ shared) @ shared.T @ plain @ self.basis
        )
        values, vectors = np.linalg.eigh(centred.T @ weighted @ centred)
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


def _gram(stage: StageFit, weighted: bool) -> sparse.csr_array:
    """X'WX, or X'X."""
    design = stage.point.expansion.matrix()
    if not weighted:
        return sparse.csr_array(design.T @ design)
    weights, _ = weighted_system(stage, observed=False)
    return sparse.csr_array(design.T @ design.multiply(weights[:, None]))


def _shared_moves(stage: StageFit, columns: np.ndarray) -> np.ndarray:
    """How some coefficients move along the null space, as (coefficient, direction).

    Directions that move a product are curved, so they are left to the constraints that hold them.
    """
    null = stage.identification.null
    if not null.size:
        return np.zeros((len(columns), 0))
    if stage.plan.centring.shifts is None:
        moves = null.at(columns)
    else:
        moves = stage.plan.centring.reported(null.at(np.arange(len(stage.plan.kept))))[columns]
    moves = moves * stage.plan.kept[columns, None]
    in_products = [
        stage.plan.formula.terms[i].own_columns for product in stage.plan.products for i in product.terms
    ]
    if not in_products:
        return moves
    of_products = null.at(np.concatenate(in_products))
    sizes, directions = linalg.eigh(of_products.T @ of_products)
    return moves @ directions[:, sizes < 1e-12]
