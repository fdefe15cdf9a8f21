"""The built-in bases: Hermite curves and P-splines."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np
import patsy
from numpy.typing import ArrayLike

from glmmort.errors import FormulaError, check_choice
from glmmort.formula.basis import Basis
from glmmort.limits import check_count

HERMITE_KINDS = {
    "HS1": ("alpha", "omega"),
    "HS2": ("alpha", "omega", "s0"),
    "HS3": ("alpha", "omega", "s1"),
    "HS4": ("alpha", "omega", "s0", "s1"),
}


class HermiteBasis:
    """The cubic Hermite basis of Tang, Li and Tickle (2022), equation 3, as a patsy transform.

    Parameters
    ----------
    x : array_like
        Ages.
    kind : {"HS4", "HS3", "HS2", "HS1"} or list of str
        The model, or the names of the coefficients to keep: ``alpha`` and ``omega`` are the curve's
        values at ``x0`` and ``x1``, and ``s0`` and ``s1`` the slopes there.
    x0, x1 : float, optional
        The ends of the curve; by default, those of the data. An age outside them is an error.

    Examples
    --------
    >>> import glmmort as gm
    >>> gm.hermite([60, 70, 80], "HS1")
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """

    def __init__(self) -> None:
        self.x0 = np.inf
        self.x1 = -np.inf
        self.labels: tuple[str, ...] = ()

    def memorize_chunk(
        self,
        x: ArrayLike,
        kind: str | Sequence[str] = "HS4",
        x0: float | None = None,
        x1: float | None = None,
    ) -> None:
        if isinstance(kind, str):
            check_choice("kind", kind, HERMITE_KINDS)
        self.labels = HERMITE_KINDS[kind] if isinstance(kind, str) else tuple(kind)
        for label in self.labels:
            check_choice("A Hermite coefficient", label, HERMITE_KINDS["HS4"])
        self.x0 = min(self.x0, np.asarray(x).min()) if x0 is None else x0
        self.x1 = max(self.x1, np.asarray(x).max()) if x1 is None else x1

    def memorize_finish(self) -> None:
        if not self.x0 < self.x1:
            raise FormulaError(f"A Hermite curve needs x0 < x1, not {self.x0} and {self.x1}. Use more ages.")

    def transform(
        self,
        x: ArrayLike,
        kind: str | Sequence[str] = "HS4",
        x0: float | None = None,
        x1: float | None = None,
    ) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        outside = (x < self.x0) | (x > self.x1)
        if outside.any():
            raise FormulaError(
                f"Age {x[outside][0]:g} lies outside the Hermite curve, which runs from x0={self.x0:g} "
                f"to x1={self.x1:g}. Fit with x0 and x1 that span every age you need."
            )
        u = (x - self.x0) / (self.x1 - self.x0)
        omega = u * u * (3 - 2 * u)
        basis = {"alpha": 1 - omega, "omega": omega, "s0": u * (1 - u) ** 2, "s1": u * u * (u - 1)}
        return np.stack([basis[label] for label in self.labels], axis=-1)


hermite = patsy.stateful_transform(HermiteBasis)


def between(x: ArrayLike, low: float, high: float = np.inf) -> np.ndarray:
    """One from ``low`` to ``high`` and zero elsewhere, to confine a term to some ages or years."""
    x = np.asarray(x)
    return ((x >= low) & (x <= high)).astype(float)


class Spline(Basis):
    """P-splines (Eilers and Marx 1996): cubic B-splines on equally spaced knots, with a difference penalty.

    The knots run between the ``edges``, by default the ends of the data. Past them each function goes on as
    a straight line.
    """

    def __init__(
        self, x: np.ndarray, n_splines: int, order: int = 2, edges: tuple[float, float] | None = None
    ) -> None:
        low, high = (x.min(), x.max()) if edges is None else edges
        if not low < high:
            raise FormulaError(f"A smooth needs two or more distinct values, and has only {low:g}.")
        self.low = float(low)
        self.high = float(high)
        self.n_splines = check_count("n_splines", n_splines, 1000, least=4)
        self.order = check_count("order", order, 3)

    def at(self, x: np.ndarray) -> np.ndarray:
        from pygam.utils import b_spline_basis

        edges = np.array([self.low, self.high])
        return b_spline_basis(x, edges, self.n_splines, sparse=False, periodic=False, verbose=False)

    def penalty(self) -> np.ndarray:
        """D'D, where D takes the differences of this ``order`` between neighbouring coefficients."""
        return _difference_penalty(self.n_splines, self.order)

    def reaching(self, x: np.ndarray) -> tuple[Spline, int]:
        """The same knots, with more at the same spacing."""
        spacing = (self.high - self.low) / (self.n_splines - 3)
        n_before = max(int(np.ceil((self.low - x.min()) / spacing - 1e-9)), 0)
        n_after = max(int(np.ceil((x.max() - self.high) / spacing - 1e-9)), 0)
        longer = copy(self)
        longer.low -= n_before * spacing
        longer.high += n_after * spacing
        longer.n_splines += n_before + n_after
        return longer, n_before


@lru_cache(maxsize=32)
def _difference_penalty(size: int, order: int) -> np.ndarray:
    from pygam.penalties import derivative

    return derivative(size, None, derivative=order).toarray()
