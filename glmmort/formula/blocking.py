"""Reads from a formula which coefficients never meet in X' W X."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import prod

import numpy as np
from scipy import sparse

from glmmort.formula.terms import Term
from glmmort.irls.arrow import ABSENT, BORDER


def choose_blocks(terms: Sequence[Term], couplings: sparse.csr_array) -> np.ndarray:
    """The block of each coefficient, in the cheapest block-arrow form.

    Terms crossed with the same categories give a block per level, and the rest form the border. No row of
    ``couplings`` may join two blocks.
    """
    keys = [_block_axes(term) for term in terms]
    sizes = {name: term.axes[axis].size for term, key in zip(terms, keys) for name, axis in key.items()}
    shared = {tuple(sorted(a.keys() & b.keys())) for a, b in combinations_with_replacement(keys, 2)}
    shared |= {(name,) for name in sizes} | {()}

    def cost(names: tuple[str, ...]) -> tuple[float, tuple[str, ...]]:
        local = sum(t.columns.size for t, key in zip(terms, keys) if names and key.keys() >= set(names))
        count, border = prod(sizes[name] for name in names), sum(t.columns.size for t in terms) - local
        return local * (local / count + border) ** 2 + border**3 / 3, names

    for names in sorted(shared, key=cost):
        blocks = np.full(terms[0].n_coefficients + 1, ABSENT)
        for term, key in zip(terms, keys):
            if names and key.keys() >= set(names):
                levels = np.indices(term.columns.shape, sparse=True)
                blocks[term.columns] = np.ravel_multi_index(
                    [levels[key[n]] for n in names], [sizes[n] for n in names]
                )
            else:
                blocks[term.columns] = BORDER
        blocks[-1] = ABSENT
        if not _joins_blocks(couplings, blocks):
            break
    return blocks


def _block_axes(term: Term) -> dict[str, int]:
    """A random walk's penalty joins its levels, so it cannot be split into blocks."""
    return {term.axes[i].call.name: i for i in term.level_axes if not term.axes[i].call.lam}


def _joins_blocks(couplings: sparse.csr_array, blocks: np.ndarray) -> bool:
    rows = np.repeat(np.arange(couplings.shape[0]), np.diff(couplings.indptr))
    touched = blocks[couplings.indices]
    rows, touched = rows[touched >= 0], touched[touched >= 0]
    return bool(((rows[1:] == rows[:-1]) & (touched[1:] != touched[:-1])).any())
