"""The scale of bilinear terms, which the data cannot tell: ``b k`` is also ``(2 b) (k / 2)``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from glmmort.design.constraints import Constraints, Row


@dataclass
class Scale:
    """Bilinear terms with the same two sides, in one population. Each array has a column per term.

    The terms are kept orthogonal, largest first. Loadings sum to one where ``sums_to_one``; otherwise they
    have length one, and the sign that makes their index fall.
    """

    loadings: np.ndarray
    indices: np.ndarray
    #: the weights that add a loading up over its ages
    totals: np.ndarray
    sums_to_one: bool
    names: list[str]

    def normalise(self, params: np.ndarray, like: np.ndarray | None = None) -> None:
        """Rescale in place. ``like`` settles the signs, so that bootstrap replicates agree with their fit."""
        b, k = params[self.loadings], params[self.indices]
        if b.shape[1] > 1:
            (b, left), (k, right) = np.linalg.qr(b), np.linalg.qr(k)
            u, singular, vt = np.linalg.svd(left @ right.T)
            b, k = b @ u, k @ vt.T * singular
        ramp = np.arange(len(k)) - (len(k) - 1) / 2
        falling = -ramp @ k if like is None else (b * like[self.loadings]).sum(axis=0)
        size = np.where(falling < 0, -1, 1) * np.linalg.norm(b, axis=0)
        if self.sums_to_one:
            size[0] = self.totals @ b[:, 0]
        size[size == 0] = 1
        params[self.loadings], params[self.indices] = b / size, k * size

    def is_free_of(self, equalities: Constraints) -> bool:
        """Whether rescaling keeps the equalities, as it keeps ``sum(k) = 0``."""
        for side in (self.loadings, self.indices) * bool(len(equalities)):
            inside = np.zeros(equalities.matrix.shape[1], dtype=bool)
            inside[side] = True
            touching, leaving = (abs(equalities.matrix) @ marked > 0 for marked in (inside, ~inside))
            if (touching & (leaving | (equalities.bounds != 0) | (len(self.names) > 1))).any():
                return False
        return True

    def steady_rows(self, params: np.ndarray) -> Iterator[Row]:
        """Keep each step at right angles to the loadings, which is well conditioned whatever their sum."""
        for i, j in product(range(len(self.names)), repeat=2):
            yield Row(self.loadings[:, i], params[self.loadings[:, j]])

    def reported_rows(self, params: np.ndarray) -> Iterator[tuple[Row, str]]:
        """The derivatives of the constraints that ``normalise`` meets, with their names."""
        for i, name in enumerate(self.names):
            if self.sums_to_one and i == 0:
                yield Row(self.loadings[:, i], self.totals), f"sum({name}) = 1"
            else:
                yield Row(self.loadings[:, i], params[self.loadings[:, i]]), f"{name} has a fixed length"
        for i, j in combinations(range(len(self.names)), 2):
            for side, word in ((self.loadings, "loadings"), (self.indices, "indices")):
                row = Row(side[:, [i, j]].ravel(), params[side[:, [j, i]]].ravel())
                yield row, f"{self.names[i]} and {self.names[j]} have orthogonal {word}"
