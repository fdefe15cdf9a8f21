"""Linear constraints on the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Row(NamedTuple):
    """``weights @ params[columns]``."""

    columns: np.ndarray
    weights: np.ndarray

    def where(self, kept: np.ndarray) -> Row:
        return Row(self.columns[kept], self.weights[kept])

    def at(self, params: np.ndarray) -> float:
        return float(self.weights @ params[self.columns])


def matrix_of(rows: Sequence[Row], width: int) -> sparse.csr_array:
    columns, weights = (np.concatenate([[], *(row[i] for row in rows)]) for i in (0, 1))
    starts = np.cumsum([0, *(len(row.columns) for row in rows)])
    return sparse.csr_array((weights, columns.astype(np.intp), starts), shape=(len(rows), width))


@dataclass(frozen=True)
class Constraints:
    """``matrix @ params`` equals ``bounds``, or is at least ``bounds``. Each row has a name."""

    matrix: sparse.csr_array
    bounds: np.ndarray
    names: list[str]

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def stack(cls, pieces: Sequence[Constraints], width: int) -> Constraints:
        if not pieces:
            return _no_constraints(width)
        matrix = sparse.csr_array(sparse.vstack([piece.matrix for piece in pieces], format="csr"))
        bounds = np.concatenate([piece.bounds for piece in pieces])
        return cls(matrix, bounds, [name for piece in pieces for name in piece.names])

    @property
    def rows(self) -> list[Row]:
        return [Row(self.matrix.indices[a:b], self.matrix.data[a:b]) for a, b in pairwise(self.matrix.indptr)]

    def take(self, where: np.ndarray) -> Constraints:
        if where.all():
            return self
        rows = np.flatnonzero(where)
        return Constraints(self.matrix[rows], self.bounds[rows], [self.names[row] for row in rows])

    def within(self, columns: np.ndarray) -> Constraints:
        """The constraints that touch no coefficient but those marked in ``columns``."""
        return self.take(abs(self.matrix) @ ~columns == 0) if len(self) else self


@lru_cache(maxsize=8)
def _no_constraints(width: int) -> Constraints:
    return Constraints(sparse.csr_array((0, width)), np.zeros(0), [])
