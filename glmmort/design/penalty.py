"""The quadratic penalty of a smooth or a random walk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmort.design.block import Entries
from glmmort.design.constraints import Row


@dataclass(eq=False)
class Penalty:
    """``sum_j lam_j b' matrices[j] b``, for the coefficients ``b`` in each row of ``columns``.

    A term crossed with a category has a row per level, and one weight for them all. The matrices share
    their ``eigenvectors``, and ``spectra`` holds their eigenvalues. ``fixed`` is NaN where a weight is
    estimated.
    """

    term: int
    labels: list[str]
    columns: np.ndarray
    matrices: np.ndarray
    eigenvectors: np.ndarray
    spectra: np.ndarray
    fixed: np.ndarray
    #: how many of the matrices, from the first, penalise differences rather than size
    n_differences: int
    #: the rank of a lone matrix over all rows, where equality constraints change it
    rank: int | None = None

    @cached_property
    def _upper(self) -> tuple[np.ndarray, ...]:
        i, j = np.nonzero(np.triu(self.matrices.any(axis=0)))
        return (
            self.columns[:, i].ravel(),
            self.columns[:, j].ravel(),
            np.tile(self.matrices[:, i, j], len(self.columns)),
        )

    def entries(self, weights: np.ndarray) -> Entries:
        """The upper triangle of the weighted sum."""
        rows, columns, values = self._upper
        return Entries(rows, columns, weights @ values, self)

    def add_times(self, weights: np.ndarray, params: np.ndarray, out: np.ndarray) -> None:
        coefficients = params[self.columns]
        for weight, matrix in zip(weights, self.matrices):
            out[self.columns] += weight * (
                coefficients @ matrix if params.ndim == 1 else matrix @ coefficients
            )

    def roughness(self, params: np.ndarray) -> np.ndarray:
        """``b' S b`` for each matrix, as a sum of squares, which keeps its digits when ``b`` is smooth."""
        coefficients, turn = params[self.columns], self.eigenvectors
        coordinates = coefficients @ turn if params.ndim == 1 else turn.T @ coefficients
        return self.spectra @ (coordinates**2).sum(axis=0)

    def restricted(self, equalities: Sequence[Row]) -> Penalty:
        """The penalty with the rank that it has among the coefficients that meet ``equalities``."""
        if len(self.matrices) > 1 or not equalities:
            return self
        size = self.columns.shape[1]
        places = np.full(max(self.columns.max(), *(row.columns.max() for row in equalities)) + 1, -1)
        places[self.columns.ravel()] = np.arange(self.columns.size)
        by_level: dict[int, list[np.ndarray]] = {}
        for row in equalities:
            levels, within = np.divmod(places[row.columns], size)
            if levels[0] >= 0 and (levels == levels[0]).all():
                by_level.setdefault(levels[0], []).append(np.bincount(within, row.weights, size))
        # Each equality takes a dimension away, but not from the rank if it only fixes what the penalty leaves
        # flat.
        flat, rank = (
            self.eigenvectors[:, self.spectra[0] == 0],
            len(self.columns) * np.count_nonzero(self.spectra),
        )
        for rows in by_level.values():
            units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            rank -= len(rows) - np.linalg.matrix_rank(units @ flat, tol=1e-8)
        return replace(self, rank=int(rank))

    def ranks(self, weights: np.ndarray) -> np.ndarray:
        """Each matrix's share of the rank: the derivative of the log determinant by its log weight."""
        if self.rank is not None:
            return np.array([self.rank])
        weighted = weights[:, None] * self.spectra
        total = weighted.sum(axis=0)
        shares = (weighted[:, total > 0] / total[total > 0]).sum(axis=1)
        return shares * len(self.columns)
