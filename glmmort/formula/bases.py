"""Functions of age and time that a formula may call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import patsy
from numpy.typing import ArrayLike

from glmmort.errors import FormulaError, check_choice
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
        The model, or the names of the coefficients to keep: ``alpha`` and ``omega`` are the log rates
        at ``x0`` and ``x1``, and ``s0`` and ``s1`` the slopes there.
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
        self.x0, self.x1 = np.inf, -np.inf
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


@dataclass(frozen=True)
class Spline:
    """Cubic B-splines on equally spaced knots, with a difference penalty of this ``order``."""

    low: float
    high: float
    n_splines: int
    order: int

    @classmethod
    def over(cls, x: np.ndarray, n_splines: int | None, order: int, edges: Any, default: int) -> Spline:
        low, high = (x.min(), x.max()) if edges is None else edges
        if not low < high:
            raise FormulaError(f"A smooth needs two or more distinct values, and has only {low:g}.")
        n_splines = max(min(default, len(np.unique(x))), 4) if n_splines is None else n_splines
        n_splines = check_count("n_splines", n_splines, 1000, least=4)
        return cls(float(low), float(high), n_splines, check_count("order", order, 3))

    def basis(self, x: np.ndarray) -> np.ndarray:
        """The basis at ``x``, which goes on as a straight line past the edge knots."""
        from pygam.utils import b_spline_basis

        edges = np.array([self.low, self.high])
        return b_spline_basis(
            x.astype(float), edges, self.n_splines, sparse=False, periodic=False, verbose=False
        )

    def penalty(self) -> np.ndarray:
        return _difference_penalty(self.n_splines, self.order)

    def reaching(self, x: np.ndarray) -> tuple[Spline, int]:
        """The same knots with enough more at the same spacing to cover ``x``, and how many come first."""
        spacing = (self.high - self.low) / (self.n_splines - 3)
        below = max(int(np.ceil((self.low - x.min()) / spacing - 1e-9)), 0)
        above = max(int(np.ceil((x.max() - self.high) / spacing - 1e-9)), 0)
        longer = replace(
            self,
            low=self.low - below * spacing,
            high=self.high + above * spacing,
            n_splines=below + self.n_splines + above,
        )
        return longer, below


@lru_cache(maxsize=32)
def _difference_penalty(size: int, order: int) -> np.ndarray:
    from pygam.penalties import derivative

    return derivative(size, None, derivative=order).toarray()
