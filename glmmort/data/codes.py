"""Integer codes for distinct values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Key(NamedTuple):
    """``codes`` numbers each row's value in sorted order, and ``examples`` holds a row for each value."""

    codes: np.ndarray
    examples: np.ndarray


def compress(codes: np.ndarray, size: int) -> Key:
    """Renumber codes in ``range(size)`` so that no number is unused."""
    if size > 8 * len(codes) + 4096:
        _, examples, inverse = np.unique(codes, return_index=True, return_inverse=True)
        return Key(inverse, examples)
    examples = np.full(size, -1)
    examples[codes] = np.arange(len(codes))
    present = examples >= 0
    if present.all():
        return Key(codes, examples)
    return Key((np.cumsum(present) - 1)[codes], examples[present])
