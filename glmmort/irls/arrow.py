"""Symmetric matrices that are block diagonal with a border, and their Cholesky factors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from glmmort import limits
from glmmort.design.block import Entries
from glmmort.design.constraints import Row

#: In place of a block's number: a coefficient of the border, and one that is not fitted.
BORDER = -1
ABSENT = -2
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
        width, outer = self.size + self.border, np.arange(self.border)
        corner_starts = self.inner * width + outer * self.border - self.size
        self._starts = np.concatenate([np.arange(self.inner) * width, corner_starts, [self.n_stored]])
        self._places = np.concatenate([np.arange(self.inner) % self.size, self.size + outer, [0]])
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

    def blocks_of(self, values: np.ndarray) -> np.ndarray:
        """Values by coefficient, as (block, slot within it, ...)."""
        return values[self.coefficients[: self.inner]].reshape(self.count, self.size, *values.shape[1:])

    def batches(self) -> list[slice]:
        """Runs of blocks, few enough that their temporary arrays stay small."""
        count = max(2**18 // self.size**2, 1)
        return [slice(start, start + count) for start in range(0, self.count, count)]

    def to_coefficients(self, by_slot: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self.slots), *by_slot.shape[1:]))
        out[self.coefficients] = by_slot
        out[-1] = 0
        return out

    def _stored(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The start of the row's storage, plus the column's place within it."""
        return np.minimum(self._starts[row] + self._places[column], self.n_stored)


class Arrow:
    """A symmetric matrix in a ``Layout``, made from entries of which no two share a place."""

    def __init__(self, layout: Layout, entries: Iterable[Entries] = ()) -> None:
        self.layout, self.stored = layout, np.zeros(layout.n_stored + 1)
        #: the equalities within each block, as (block, equality, slot), padded with zeros
        self.held: np.ndarray | None = None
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

    def hold(self, equalities: Iterable[Row]) -> list[Row]:
        """Take in the equalities that lie within one block, and give back the others.

        Curvature along an equality changes no step that keeps it, and makes its block definite.
        """
        layout, others = self.layout, []
        by_block: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for row in equalities:
            blocks, slots = np.divmod(layout.slots[row.columns], layout.size)
            if blocks[0] < layout.count and (blocks == blocks[0]).all():
                by_block.setdefault(blocks[0], []).append((slots, row.weights))
            else:
                others.append(row)
        if by_block:
            held = np.zeros((layout.count, max(map(len, by_block.values())), layout.size))
            for block, rows in by_block.items():
                for number, (slots, weights) in enumerate(rows):
                    held[block, number, slots] = weights
            diagonal = np.abs(layout.blocks_of(self.diagonal()))[:, None]
            lengths = np.sqrt((held**2 / np.where(diagonal > 0, diagonal, 1)).sum(axis=2, keepdims=True))
            self.held = held = held / np.where(lengths > 0, lengths, 1)
            for batch in layout.batches():
                self.parts()[0][batch] += np.triu(held[batch].swapaxes(1, 2) @ held[batch])
        return others

    def convexify(self) -> None:
        """Turn negative curvature positive in each block, so that one at a saddle does not slow the rest."""
        for block in self.parts()[0]:
            scale = np.sqrt(np.abs(block.diagonal()))
            scale = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
            if lapack.dpotrf(block / scale + 1e-12 * np.eye(len(block)))[1]:
                values, vectors = np.linalg.eigh(block / scale, UPLO="U")
                block -= np.triu(2 * vectors * np.minimum(values, 0) @ vectors.T * scale)

    def stiffened(self, anchors: np.ndarray, damping: float = 0.0) -> Arrow:
        """A copy with the anchors' diagonal doubled, to remove a null space, and ones for empty columns."""
        copy = Arrow(self.layout)
        copy.stored[:], copy.held = self.stored, self.held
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
            slots = []
            for batch in layout.batches():
                blocks = matrix.parts()[0][batch] * inner[batch, :, None] * inner[batch, None, :]
                # With a unit diagonal the least eigenvalue is above the determinant over e.
                doubtful = np.linalg.det(blocks + np.triu(blocks, 1).swapaxes(1, 2)) < 100 * RANK_TOLERANCE
                slots += [
                    (batch.start + i) * layout.size + _dependent(blocks[i]) for i in np.flatnonzero(doubtful)
                ]
            found = layout.coefficients[np.concatenate([found, *slots])]
        if layout.border:
            schur = _eliminate(self.stiffened(found))[2] * np.outer(
                scale[layout.inner :], scale[layout.inner :]
            )
            found = np.concatenate([found, layout.coefficients[layout.inner + _dependent(schur)]])
        return found


class Cholesky:
    """Solves with an ``Arrow``: the blocks in one batch, and the border by its Schur complement.

    It overwrites the matrix.
    """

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


def _eliminate(matrix: Arrow) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The blocks' inverse roots, those times the border, and the upper triangle of the Schur complement.

    The roots take the place of the blocks. They have no part along a block's own equalities.
    """
    roots, border, corner = matrix.parts()
    for batch in matrix.layout.batches():
        root = _inverse_roots(roots[batch])
        if matrix.held is not None:
            along = matrix.held[batch] @ root.swapaxes(1, 2)
            overlaps = along @ along.swapaxes(1, 2) + np.eye(along.shape[1]) * ~along.any(
                axis=2, keepdims=True
            )
            root -= along.swapaxes(1, 2) @ np.linalg.solve(overlaps, along @ root)
        roots[batch] = root
    coupling = roots * border if matrix.layout.size == 1 else roots @ border
    coupling = coupling.reshape(matrix.layout.inner, matrix.layout.border)
    return roots, coupling, corner - coupling.T @ coupling


def _inverse_roots(upper: np.ndarray) -> np.ndarray:
    if upper.shape[1] == 1 and (upper > 0).all():
        return upper**-0.5
    roots = np.linalg.cholesky(upper.swapaxes(1, 2))
    if upper.shape[1] > 8:
        return np.array([lapack.dtrtri(root.T)[0].T for root in roots])
    inverse = np.zeros(roots.shape)  # forward substitution, for all the small blocks at once
    for i in range(upper.shape[1]):
        inverse[:, i] = -(roots[:, i, :i, None] * inverse[:, :i]).sum(axis=1)
        inverse[:, i, i] = 1
        inverse[:, i] /= roots[:, i, i, None]
    return inverse


def _dependent(upper: np.ndarray) -> np.ndarray:
    """The columns that a pivoted Cholesky factorisation finds the others to explain."""
    if upper.diagonal().max() <= RANK_TOLERANCE:  # LAPACK does not test its first pivot
        return np.arange(len(upper))
    _, pivots, rank, _ = lapack.dpstrf(upper, tol=RANK_TOLERANCE)
    return pivots[rank:] - 1
