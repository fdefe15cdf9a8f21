"""The factored design: each term is small bases and integer codes, and offers X b, X' r and X' W X.

Coefficient vectors carry one extra entry at the end, always zero, at which dropped reference levels point.
Coefficients and residuals may have a trailing batch axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from glmmort.data.codes import compress


class Margin(NamedTuple):
    """A basis with a row for each distinct value of ``key``, and each cell's row in it."""

    key: object
    codes: np.ndarray
    basis: np.ndarray


class Entries(NamedTuple):
    """Entries of a symmetric matrix. ``pattern`` is the same object whenever rows and columns are."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    pattern: object = None


def per_cell(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """``values`` shaped to broadcast against an array that may have a batch axis."""
    return values[:, None] if values.ndim < like.ndim else values


def multiply(values: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
    return values if factor is None else values * per_cell(factor, values)


@dataclass(eq=False)
class Block:
    """The columns of one term: indicators of ``levels`` x the bases of ``margins`` x ``scale``.

    ``columns`` gives the coefficient of each (level, basis function of each margin).
    """

    levels: np.ndarray
    margins: list[Margin]
    scale: np.ndarray | None
    columns: np.ndarray
    n_coefficients: int

    def __post_init__(self) -> None:
        # Weak, or a block that crosses itself would outlive its model.
        self._crossings: WeakKeyDictionary[Block, _Crossing] = WeakKeyDictionary()
        self._table = _Table.if_small(self.levels, len(self.columns), self.margins)

    def take(self, cells: np.ndarray) -> Block:
        margins = [margin._replace(codes=margin.codes[cells]) for margin in self.margins]
        scale = None if self.scale is None else self.scale[cells]
        return Block(self.levels[cells], margins, scale, self.columns, self.n_coefficients)

    def times(self, params: np.ndarray) -> np.ndarray:
        """X b."""
        if self._table is None:
            return self.matrix @ params
        table = _contract(params[self.columns], [margin.basis for margin in self.margins])
        return multiply(table.reshape(-1, *params.shape[1:]).take(self._table.codes, axis=0), self.scale)

    def add_transposed(self, residuals: np.ndarray, out: np.ndarray) -> None:
        """Add X' r to ``out``."""
        if self._table is None:
            out += self.matrix.T @ residuals
            return
        table = self._table.total(multiply(residuals, self.scale))
        out[self.columns] += _contract(table, [margin.basis.T for margin in self.margins])

    def cross(self, other: Block, weights: np.ndarray) -> Entries:
        """X' W Z, for the columns Z of another term."""
        if other not in self._crossings:
            self._crossings[other] = _Crossing(self, other)
        crossing = self._crossings[other]
        if crossing.table is None:
            product = (self.matrix.T @ other.matrix.multiply(weights[:, None]).tocsr()).tocoo()
            return Entries(product.row, product.col, product.data)
        table = crossing.table.total(multiply(multiply(weights, self.scale), other.scale))
        return Entries(crossing.rows, crossing.columns, _contract(table, crossing.products).ravel(), crossing)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The term's columns within the whole design, for terms with too little structure to use."""
        n = len(self.levels)
        values = np.ones((n, 1)) if self.scale is None else self.scale[:, None]
        positions = self.levels[:, None]
        for margin in self.margins:
            # B-splines have few non-zero values in a row, so keep only as many as the fullest row has.
            width = max(int(np.count_nonzero(margin.basis, axis=1).max()), 1)
            kept = np.argsort(margin.basis == 0, axis=1, kind="stable")[:, :width]
            basis = np.take_along_axis(margin.basis, kept, axis=1)[margin.codes]
            values = (values[:, :, None] * basis[:, None, :]).reshape(n, -1)
            positions = (positions[:, :, None] * margin.basis.shape[1] + kept[margin.codes, None, :]).reshape(
                n, -1
            )
        columns = self.columns.ravel()[positions]
        values = np.where(columns == self.n_coefficients, 0.0, values)
        starts = np.arange(n + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(n, self.n_coefficients + 1))

    def level_totals(self, values: np.ndarray) -> np.ndarray:
        """The sum of ``values`` at each level, over the cells on which the term acts."""
        acting = values if self.scale is None else values * (self.scale != 0)
        return np.bincount(self.levels, acting, len(self.columns))


class _Table:
    """Cells placed in a table of level x the distinct values of each margin."""

    def __init__(self, codes: np.ndarray, shape: tuple[int, ...]) -> None:
        self.codes, self.shape = codes, shape
        #: On a complete grid the cells form (outer, entry, inner), and sums need no indexing.
        self._grid = _as_grid(codes, prod(shape))

    @classmethod
    def if_small(cls, levels: np.ndarray, n_levels: int, margins: list[Margin]) -> _Table | None:
        shape = (n_levels, *(len(margin.basis) for margin in margins))
        if margins and prod(shape) > 8 * len(levels) + 4096:
            return None
        for margin in margins:
            levels = levels * len(margin.basis) + margin.codes
        return cls(levels, shape)

    def total(self, values: np.ndarray) -> np.ndarray:
        if self._grid is not None:
            outer, size, inner = self._grid
            totals = values if outer == 1 else np.ones(outer) @ values.reshape(outer, -1)
            if inner > 1:
                runs = totals.reshape(size, inner, *values.shape[1:])
                totals = runs @ np.ones(inner) if values.ndim == 1 else np.ones(inner) @ runs
            return totals.reshape(*self.shape, *values.shape[1:])
        if values.ndim == 1:
            return np.bincount(self.codes, values, prod(self.shape)).reshape(self.shape)
        return (self._adder @ values).reshape(*self.shape, -1)

    @cached_property
    def _adder(self) -> sparse.csc_array:
        n = len(self.codes)
        return sparse.csc_array((np.ones(n), self.codes, np.arange(n + 1)), shape=(prod(self.shape), n))


def _as_grid(codes: np.ndarray, size: int) -> tuple[int, int, int] | None:
    inner = int(np.argmax(codes != 0)) if size > 1 else len(codes)
    if not inner or len(codes) % (size * inner):
        return None
    grid = codes.reshape(-1, size, inner)
    return grid.shape if (grid == np.arange(size)[:, None]).all() else None


class _Crossing:
    """X' W Z from a table of weights, by the array arithmetic of Currie, Durban and Eilers (2006)."""

    def __init__(self, left: Block, right: Block) -> None:
        pairs = compress(
            left.levels * len(right.columns) + right.levels, len(left.columns) * len(right.columns)
        )
        unmatched = dict(enumerate(right.margins))
        axes: list[tuple[Margin | None, Margin | None]] = []
        right_order = []
        for margin in left.margins:
            match = next((i for i, other in unmatched.items() if other.key == margin.key), None)
            axes.append((margin, None if match is None else unmatched.pop(match)))
            right_order += [] if match is None else [match]
        axes += [(None, margin) for margin in unmatched.values()]
        margins = [either for a, b in axes if (either := a or b)]
        widths = [[1 if margin is None else margin.basis.shape[1] for margin in axis] for axis in axes]
        self.table = _Table.if_small(pairs.codes, len(pairs.examples), margins)
        if self.table is None or any(len(m.basis) * prod(w) > 2e7 for m, w in zip(margins, widths)):
            self.table = None
            return
        self.products = [
            (a.basis[:, :, None] * b.basis[:, None, :]).reshape(len(a.basis), -1).T
            if a and b
            else margin.basis.T
            for (a, b), margin in zip(axes, margins)
        ]
        rows = left.columns[left.levels[pairs.examples]]
        columns = right.columns[right.levels[pairs.examples]]
        columns = columns.transpose(0, *(1 + i for i in [*right_order, *unmatched]))
        rows = rows.reshape(len(rows), *(size for a, _ in widths for size in (a, 1)))
        columns = columns.reshape(len(columns), *(size for _, b in widths for size in (1, b)))
        self.rows, self.columns = (
            array.astype(np.int32).ravel() for array in np.broadcast_arrays(rows, columns)
        )


def _contract(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the axes of ``array`` after the first by the matrices, in turn."""
    for axis, matrix in enumerate(matrices, start=1):
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        if after:
            array = matrix @ array.reshape(prod(before), matrix.shape[1], -1)
        else:
            array = array.reshape(-1, matrix.shape[1]) @ matrix.T
        array = array.reshape(*before, len(matrix), *after)
    return array
