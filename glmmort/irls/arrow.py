"""Symmetric matrices that are block diagonal with a border, and their Cholesky factors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from glmmort import limits
from glmmort.formula.blocking import BORDER
from glmmort.formula.design import Entries

#: The share of a column's squared length below which the other columns are taken to explain it.
RANK_TOLERANCE = 1e-10


class Layout:
    """Where each coefficient, and each entry of the upper triangle, is stored.

    Coefficients take *slots*: the blocks, padded to one size, then the border. Storage is the blocks' rows,
    each followed by its part of the border, then the corner, then one place for entries to be dropped.
    """

    def __init__(self, blocks: np.ndarray) -> None:
        inner = np.flatnonzero(blocks >= 0)
        inner = inner[np.argsort(blocks[inner], kind="stable")]
        counts = np.bincount(blocks[inner])
        counts, border = counts[counts > 0], np.flatnonzero(blocks == BORDER)
        self.count, self.size, self.border = len(counts), int(counts.max(initial=1)), len(border)
        self.inner = self.count * self.size
        self.n_stored = self.inner * (self.size + self.border) + self.border**2
        limits.check_memory(
            "The model's equations", 4 * self.n_stored, "Cross fewer factors, or use smooths."
        )
        #: the coefficient in each slot; padding has the last, which is always zero
        self.coefficients = np.full(self.inner + self.border, len(blocks) - 1)
        self.coefficients[np.flatnonzero(np.arange(self.size) < counts[:, None])] = inner
        self.coefficients[self.inner :] = border
        self.slots = np.full(len(blocks), -1)
        self.slots[self.coefficients] = np.arange(len(self.coefficients))
        self.slots[-1] = -1
        self.diagonal = self._stored(*[np.arange(len(self.coefficients))] * 2)
        self._positions: dict[object, np.ndarray] = {}

    def positions(self, entries: Entries) -> np.ndarray:
        found = self._positions.get(entries.pattern)
        if found is None:
            rows, columns = self.slots[entries.rows], self.slots[entries.columns]
            found = self._stored(np.minimum(rows, columns), np.maximum(rows, columns))
            if entries.pattern is not None:
                self._positions[entries.pattern] = found
        return found

    def holds(self, row: np.ndarray) -> bool:
        """Whether the coefficients that a row touches lie in one block at most."""
        slots = self.slots[np.flatnonzero(row)]
        return len(np.unique(slots[slots < self.inner] // self.size)) <= 1

    def to_coefficients(self, by_slot: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self.slots), *by_slot.shape[1:]))
        out[self.coefficients] = by_slot
        out[-1] = 0
        return out

    def _stored(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        width, beyond = self.size + self.border, column - self.inner
        top = row * width + np.where(beyond < 0, column % self.size, self.size + beyond)
        corner = self.inner * width + (row - self.inner) * self.border + beyond
        return np.where(row < 0, self.n_stored, np.where(row < self.inner, top, corner))


class Arrow:
    """A symmetric matrix in a ``Layout``, made from entries of which no two share a place."""

    def __init__(self, layout: Layout, entries: Iterable[Entries] = ()) -> None:
        self.layout, self.stored = layout, np.zeros(layout.n_stored + 1)
        for piece in entries:
            self.stored[layout.positions(piece)] = piece.values

    def add(self, entries: Entries) -> None:
        """Add entries of one triangle."""
        np.add.at(self.stored, self.layout.positions(entries), entries.values)

    def at(self, entries: Entries) -> np.ndarray:
        self.stored[-1] = 0
        return self.stored[self.layout.positions(entries)]

    def parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the blocks, their rows of the border, and the corner."""
        layout = self.layout
        split = layout.n_stored - layout.border**2
        top = self.stored[:split].reshape(layout.count, layout.size, layout.size + layout.border)
        return (
            top[..., : layout.size],
            top[..., layout.size :],
            self.stored[split:-1].reshape(layout.border, layout.border),
        )

    def diagonal(self) -> np.ndarray:
        return self.layout.to_coefficients(self.stored[self.layout.diagonal])

    def stiffened(self, anchors: np.ndarray, damping: float = 0.0) -> Arrow:
        """A copy with the anchors' diagonal doubled, which removes a null space, and ones for empty columns."""
        copy = Arrow(self.layout)
        copy.stored[:] = self.stored
        diagonal = self.stored[self.layout.diagonal] * (1 + damping)
        diagonal[self.layout.slots[anchors]] *= 2
        copy.stored[self.layout.diagonal] = np.where(diagonal == 0, 1, diagonal)
        return copy

    def anchors(self) -> np.ndarray:
        """One coefficient for each direction of the null space, empty columns aside."""
        layout, found = self.layout, np.zeros(0, dtype=np.intp)
        matrix = self.stiffened(found)
        scale = matrix.stored[layout.diagonal] ** -0.5
        if layout.size > 1:
            inner = scale[: layout.inner].reshape(layout.count, layout.size)
            blocks = matrix.parts()[0] * inner[:, :, None] * inner[:, None, :]
            # With a unit diagonal the least eigenvalue is above the determinant over e.
            doubtful = np.linalg.det(blocks + np.triu(blocks, 1).swapaxes(1, 2)) < 100 * RANK_TOLERANCE
            slots = [block * layout.size + _dependent(blocks[block]) for block in np.flatnonzero(doubtful)]
            found = layout.coefficients[np.concatenate([found, *slots])]
        if layout.border:
            schur = _eliminate(self.stiffened(found))[2] * np.outer(
                scale[layout.inner :], scale[layout.inner :]
            )
            found = np.concatenate([found, layout.coefficients[layout.inner + _dependent(schur)]])
        return found


class Cholesky:
    """Solves with an ``Arrow``: the blocks in one batch, and the border by its Schur complement."""

    def __init__(self, matrix: Arrow) -> None:
        self.layout = matrix.layout
        self._inverse_roots, self._coupling, schur = _eliminate(matrix)
        if self.layout.border:
            self._root, failed = lapack.dpotrf(schur.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        layout = self.layout
        by_slot = right[layout.coefficients].reshape(len(layout.coefficients), -1)
        shape = (layout.count, layout.size, by_slot.shape[1])
        inner = (self._inverse_roots @ by_slot[: layout.inner].reshape(shape)).reshape(layout.inner, shape[2])
        if layout.border:
            outer = lapack.dpotrs(self._root, by_slot[layout.inner :] - self._coupling.T @ inner, lower=True)[
                0
            ]
            by_slot[layout.inner :] = outer
            inner -= self._coupling @ outer
        by_slot[: layout.inner] = (self._inverse_roots.swapaxes(1, 2) @ inner.reshape(shape)).reshape(
            inner.shape
        )
        return layout.to_coefficients(by_slot).reshape(right.shape)

    def inverse(self) -> Arrow:
        """Those entries of the inverse that the layout stores."""
        layout, inverse = self.layout, Arrow(self.layout)
        blocks, border, corner = inverse.parts()
        upper = self._inverse_roots.swapaxes(1, 2)
        blocks[:] = upper @ self._inverse_roots
        if layout.border:
            lower = lapack.dpotri(self._root, lower=True)[0]
            corner[:] = lower + np.tril(lower, -1).T
            solved = upper @ self._coupling.reshape(border.shape)
            border[:] = -(solved.reshape(layout.inner, layout.border) @ corner).reshape(border.shape)
            blocks -= border @ solved.swapaxes(1, 2)
        return inverse


def outer_products(matrix: sparse.csr_array) -> tuple[np.ndarray, Entries]:
    """The upper triangle of each row's outer product with itself, and the row that each entry comes from."""
    counts = np.diff(matrix.indptr)
    owners = np.repeat(np.arange(len(counts)), counts**2)
    within = np.arange(len(owners)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    first, second = (matrix.indptr[owners] + offset for offset in np.divmod(within, counts[owners]))
    kept = first <= second
    first, second = first[kept], second[kept]
    return owners[kept], Entries(
        matrix.indices[first], matrix.indices[second], matrix.data[first] * matrix.data[second]
    )


def _eliminate(matrix: Arrow) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The blocks' inverse roots, those times the border, and the upper triangle of the Schur complement."""
    blocks, border, corner = matrix.parts()
    if matrix.layout.size == 1 and (blocks > 0).all():
        inverse_roots = blocks**-0.5
        coupling = inverse_roots * border
    else:
        inverse_roots = np.linalg.inv(np.linalg.cholesky(blocks.swapaxes(1, 2)))
        coupling = inverse_roots @ border
    coupling = coupling.reshape(matrix.layout.inner, matrix.layout.border)
    return inverse_roots, coupling, corner - coupling.T @ coupling


def _dependent(upper: np.ndarray) -> np.ndarray:
    """The columns that a pivoted Cholesky factorisation finds the others to explain."""
    if upper.diagonal().max() <= RANK_TOLERANCE:  # LAPACK does not test its first pivot
        return np.arange(len(upper))
    _, pivots, rank, _ = lapack.dpstrf(upper, tol=RANK_TOLERANCE)
    return pivots[rank:] - 1
