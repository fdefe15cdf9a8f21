"""The quadratic penalties of smooths and random walks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from glmmort.design.penalty import Penalty
from glmmort.errors import FormulaError
from glmmort.formula.factors import Smooth
from glmmort.formula.terms import Axis, Term


class _Piece(NamedTuple):
    """One matrix S_j of a penalty, its eigenvalues, and its weight lam_j unless that is to be estimated."""

    label: str
    matrix: np.ndarray
    spectrum: np.ndarray
    lam: float | None


def penalty_of(term: Term, position: int = 0) -> Penalty | None:
    """The penalty sum_j lam_j b'S_j b on a term, if it has one.

    A tensor product has a piece for each margin, S_1 (x) I and I (x) S_2 (Wood 2017, section 5.6).
    ``shrink`` adds U U', where the columns of U span the null space of S (Marra and Wood 2011), and
    ``prior_sd`` adds I. All the pieces have the same eigenvectors.
    """
    axes = [i for i, axis in enumerate(term.axes) if axis.call.lam]
    if not axes:
        return None
    call = term.axes[axes[0]].call
    if len(axes) > len(call.margins):
        raise FormulaError(f"{term.name!r} crosses two penalised factors. Use te(x, y) for a smooth surface.")
    margins = [_margin_penalty(term.axes[i]) for i in axes]
    spectra, vectors = zip(*map(_eigen, margins))
    eigenvectors = reduce(np.kron, vectors)

    pieces = []
    for j, (margin, lam) in enumerate(zip(call.margins, call.lam)):
        label = f"{term.name} along {margin.expression.code}" if len(axes) > 1 else term.name
        pieces.append(_Piece(label, _along(j, margins), _along(j, spectra), lam))
    if call.shrink:
        pieces.append(_null_space_piece(term, spectra[0], eigenvectors))
    if call.prior_sd is not None:
        size = len(eigenvectors)
        pieces.append(_Piece(f"{term.name} prior", np.eye(size), np.ones(size), call.prior_sd**-2))

    return Penalty(
        position,
        [piece.label for piece in pieces],
        _penalised_columns(term, axes),
        np.array([piece.matrix for piece in pieces]),
        eigenvectors,
        np.array([piece.spectrum for piece in pieces]),
        np.array([np.nan if piece.lam is None else piece.lam for piece in pieces]),
        len(axes),
    )


def _margin_penalty(axis: Axis) -> np.ndarray:
    """A basis's own, or a random walk's: the sum of (b_i - b_(i-1))^2 / (x_i - x_(i-1)) over its levels x."""
    if isinstance(axis.factor, Smooth):
        return np.asarray(axis.factor.basis.penalty())
    steps = np.diff(np.eye(axis.size), axis=0)
    gaps = np.diff(np.asarray(axis.points))
    return steps.T @ (steps / gaps[:, None])


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, with exact zeros for the null space, and eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.where(values > 1e-13 * values[-1], values, 0), vectors


def _along(j: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product of margin j's matrix with identities, or of its eigenvalues with ones."""
    identity = np.eye if arrays[j].ndim == 2 else np.ones
    factors: list[np.ndarray] = [identity(len(array)) for array in arrays]
    factors[j] = arrays[j]
    return reduce(np.kron, factors)


def _null_space_piece(term: Term, spectrum: np.ndarray, eigenvectors: np.ndarray) -> _Piece:
    is_null = spectrum == 0
    if not is_null.any():
        raise FormulaError(
            f"shrink=True has nothing to act on in {term.name!r}, whose penalty already pulls every "
            "coefficient towards zero. Leave it out."
        )
    null_space = eigenvectors[:, is_null]
    return _Piece(f"{term.name} null space", null_space @ null_space.T, is_null.astype(float), None)


def _penalised_columns(term: Term, axes: list[int]) -> np.ndarray:
    """The coefficients as (level of the other factors, function), without a dropped reference level."""
    size = prod(term.axes[i].size for i in axes)
    columns = np.moveaxis(term.columns, axes, range(-len(axes), 0)).reshape(-1, size)
    return columns[columns[:, 0] < term.n_coefficients]
