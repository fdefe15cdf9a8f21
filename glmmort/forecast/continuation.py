"""How smooths of year and cohort go on past the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from glmmort.data.columns import Columns
from glmmort.formula.factors import Coded, Smooth
from glmmort.formula.penalties import penalty_of
from glmmort.formula.terms import Term


class Continuation:
    """The knots go on at the same spacing, and new coefficients follow the penalty, given the fitted ones.

    This is the forecast by the penalty of Currie, Durban and Eilers (2004), with the fit left as it is.

    Attributes
    ----------
    matrix : sparse array
        The term on the future cells, as a function of the fitted coefficients.
    innovations : sparse array
        The effect on those cells of the new coefficients, which depart from that by ``root @ z``.
    """

    def __init__(self, term: Term, axis: int, cells: Columns, lam: np.ndarray, scale: float) -> None:
        factor = term.axes[axis].factor
        assert isinstance(factor, Smooth)
        spline, n_below = factor.spline.reaching(factor.expression.on(cells)[0])
        longer = replace(factor, spline=spline)
        axes = list(term.axes)
        axes[axis] = replace(axes[axis], factor=longer, size=longer.spline.n_splines)
        shape = tuple(each.size for each in axes)
        count = int(np.prod(shape))
        extended = Term(term.name, "", axes, np.arange(count).reshape(shape), count)
        fitted = np.full(shape, -1)
        fitted_part = [slice(None)] * len(shape)
        fitted_part[axis] = slice(n_below, n_below + factor.spline.n_splines)
        fitted[tuple(fitted_part)] = term.columns
        penalty = penalty_of(extended)
        assert penalty is not None
        precision = np.tensordot(lam[: penalty.n_differences], penalty.matrices[: penalty.n_differences], 1)
        source = fitted.ravel()[penalty.columns]
        new = source[0] < 0
        root = linalg.solve_triangular(np.linalg.cholesky(precision[np.ix_(new, new)]).T, np.eye(new.sum()))
        follow = -root @ root.T @ precision[np.ix_(new, ~new)]
        design = extended.block(lambda each: each.on(cells), cells.size).matrix
        matrices, innovations = [], []
        for columns, old in zip(penalty.columns, source[:, ~new]):
            if old[0] < term.n_coefficients:
                on_old = design[:, columns[~new]] + design[:, columns[new]] @ sparse.csr_array(follow)
                matrices.append(on_old @ term.picking(old))
                innovations.append(design[:, columns[new]])
        self.matrix = sparse.csr_array(sum(matrices[1:], matrices[0]))
        self.innovations = sparse.csr_array(sparse.hstack(innovations))
        self.root = linalg.block_diag(*[root * np.sqrt(scale)] * len(innovations))


def beyond_cohorts(factor: Smooth, cells: Columns, known: np.ndarray, hold: bool) -> Coded:
    """A smooth of the cohort, which past the ``known`` cohorts stays put, or goes on at its overall slope.

    That slope is zero under the automatic constraints, and makes a forecast the same under any others.
    """
    cohorts = cells.key(["cohort"])
    wanted = cells["cohort"][cohorts.examples]
    nearest = np.clip(wanted, known[0], known[-1])
    basis = _basis_at_cohorts(factor, nearest)
    if not hold:
        slope = np.polyfit(known - known.mean(), _basis_at_cohorts(factor, known), 1)[0]
        basis = basis + np.outer(wanted - nearest, slope)
    return Coded(("cohort",), cohorts.codes, basis)


def _basis_at_cohorts(factor: Smooth, cohorts: np.ndarray) -> np.ndarray:
    at_birth = {"age": np.zeros_like(cohorts), "year": cohorts, "cohort": cohorts}
    _, codes, basis = factor.on(Columns(at_birth.__getitem__, list(at_birth), len(cohorts)))
    return np.asarray(basis)[codes]


def smooth_year_axis(term: Term) -> int | None:
    """The axis along which a term is a smooth of the year, if it has one."""
    for i, axis in enumerate(term.axes):
        if isinstance(axis.factor, Smooth) and axis.factor.expression.time_variable == "year":
            return i
    return None
