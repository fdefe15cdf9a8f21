"""The quadratic penalties of smooths and random walks."""

from __future__ import annotations

from functools import reduce

import numpy as np

from glmmort.design.penalty import Penalty
from glmmort.errors import FormulaError
from glmmort.formula.factors import Smooth
from glmmort.formula.terms import Axis, Term


def penalty_of(term: Term, position: int = 0) -> Penalty | None:
    """The penalty on a term, if it has a smooth or a random walk."""
    axes = [i for i, axis in enumerate(term.axes) if axis.call.lam]
    if not axes:
        return None
    call = term.axes[axes[0]].call
    if len(axes) > len(call.margins):
        raise FormulaError(f"{term.name!r} crosses two penalised factors. Use te(x, y) for a smooth surface.")
    margins = [_margin_penalty(term.axes[i]) for i in axes]
    pairs = [np.linalg.eigh(margin) for margin in margins]
    eigenvalues = [np.where(values > 1e-13 * values[-1], values, 0) for values, _ in pairs]
    matrices, spectra = [], []
    for i in range(len(axes)):
        matrices.append(reduce(np.kron, [m if j == i else np.eye(len(m)) for j, m in enumerate(margins)]))
        spectra.append(reduce(np.kron, [e if j == i else np.ones(len(e)) for j, e in enumerate(eigenvalues)]))
    labels = [
        f"{term.name} along {term.axes[i].factor.expression.code}" if len(axes) > 1 else term.name
        for i in axes
    ]
    fixed = [np.nan if weight is None else weight for weight in call.lam]
    if call.shrink:
        flat = pairs[0][1][:, eigenvalues[0] == 0]
        matrices.append(flat @ flat.T)
        spectra.append((eigenvalues[0] == 0) * 1.0)
        labels.append(f"{term.name} null space")
        fixed.append(np.nan)
    if call.prior_sd is not None:
        matrices.append(np.eye(len(matrices[0])))
        spectra.append(np.ones(len(matrices[0])))
        labels.append(f"{term.name} prior")
        fixed.append(call.prior_sd**-2)
    columns = np.moveaxis(term.columns, axes, range(-len(axes), 0)).reshape(-1, len(matrices[0]))
    columns = columns[columns[:, 0] < term.n_coefficients]
    eigenvectors = reduce(np.kron, [vectors for _, vectors in pairs])
    return Penalty(
        position,
        labels,
        columns,
        np.array(matrices),
        eigenvectors,
        np.array(spectra),
        np.array(fixed),
        len(axes),
    )


def _margin_penalty(axis: Axis) -> np.ndarray:
    if isinstance(axis.factor, Smooth):
        return axis.factor.spline.penalty()
    steps = np.diff(np.eye(axis.size), axis=0)
    return steps.T @ (steps / np.diff(np.asarray(axis.points))[:, None])
