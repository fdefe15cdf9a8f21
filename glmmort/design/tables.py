"""Cells gathered into small tables, and the array arithmetic of Currie, Durban and Eilers (2006).

A basis in age has as many distinct rows as there are ages, however many cells there are. So a sum over cells
is taken in two steps: add the cells up by age, and then multiply those totals by the small basis.
"""

from __future__ import annotations

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glmmort.data.codes import is_small_table


class Margin(NamedTuple):
    """A basis in one variable, with a row for each distinct value. At the cells it is ``basis[codes]``."""

    #: names the variable: margins with equal keys have the same codes
    key: object
    #: each cell's value, as (cell,)
    codes: np.ndarray
    #: (value, basis function)
    basis: np.ndarray


class Table:
    """Cells placed in a table whose ``shape`` is (level, value of margin 1, value of margin 2, and so on).

    ``codes`` is each cell's entry in the flattened table. An entry may have many cells, or none.
    """

    def __init__(self, codes: np.ndarray, shape: tuple[int, ...]) -> None:
        self.codes = codes
        self.shape = shape
        self._grid = _grid_shape(codes, prod(shape))

    @classmethod
    def if_small(cls, levels: np.ndarray, n_levels: int, margins: list[Margin]) -> Table | None:
        """The table, or None if it would have far more entries than there are cells."""
        shape = (n_levels, *(len(margin.basis) for margin in margins))
        if margins and not is_small_table(prod(shape), len(levels)):
            return None
        codes = levels
        for margin in margins:
            codes = codes * len(margin.basis) + margin.codes
        return cls(codes, shape)

    def at_cells(self, table: np.ndarray) -> np.ndarray:
        """The value of each cell's entry: from (*shape, ...) to (cell, ...)."""
        replicates = table.shape[len(self.shape) :]
        return table.reshape(-1, *replicates).take(self.codes, axis=0)

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each entry's cells: from (cell, ...) to (*shape, ...)."""
        if self._grid is not None:
            totals = _grid_totals(values, *self._grid)
        elif values.ndim == 1:
            totals = np.bincount(self.codes, values, prod(self.shape))
        else:
            totals = self._indicators @ values
        return totals.reshape(*self.shape, *values.shape[1:])

    @cached_property
    def _indicators(self) -> sparse.csc_array:
        """One where a cell lies in an entry, as (entry, cell)."""
        n_cells = len(self.codes)
        starts = np.arange(n_cells + 1)
        return sparse.csc_array((np.ones(n_cells), self.codes, starts), shape=(prod(self.shape), n_cells))


def contract(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the axes of ``array`` after the first by the matrices, one axis at a time.

    With two matrices, out[l, i, j, ...] = sum over p and q of A[i, p] B[j, q] array[l, p, q, ...].
    That is the product with the Kronecker product of A and B, which is never formed.
    """
    for axis, matrix in enumerate(matrices, start=1):
        before = array.shape[:axis]
        after = array.shape[axis + 1 :]
        if after:
            array = matrix @ array.reshape(prod(before), matrix.shape[1], -1)
        else:  # the last axis takes one large product, in place of many small ones
            array = array.reshape(-1, matrix.shape[1]) @ matrix.T
        array = array.reshape(*before, len(matrix), *after)
    return array


def row_tensor(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each column of ``left`` times each column of ``right``: from (row, p) and (row, q) to (row, p q)."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _grid_shape(codes: np.ndarray, n_entries: int) -> tuple[int, int, int] | None:
    """(outer, entry, inner), if the cells form such an array, as they do on a complete sorted grid.

    The codes 0 0 1 1 2 2 0 0 1 1 2 2 have the shape (2, 3, 2).
    """
    inner = int(np.argmax(codes != 0)) if n_entries > 1 else len(codes)
    if not inner or len(codes) % (n_entries * inner):
        return None
    grid = codes.reshape(-1, n_entries, inner)
    in_order = grid == np.arange(n_entries)[:, None]
    return grid.shape if in_order.all() else None


def _grid_totals(values: np.ndarray, outer: int, n_entries: int, inner: int) -> np.ndarray:
    """Sum over a grid's outer and inner axes. A product with ones is faster than indexing, or ``sum``."""
    totals = values
    if outer > 1:
        totals = np.ones(outer) @ values.reshape(outer, -1)
    if inner > 1:
        runs = totals.reshape(n_entries, inner, *values.shape[1:])
        totals = runs @ np.ones(inner) if values.ndim == 1 else np.ones(inner) @ runs
    return totals
