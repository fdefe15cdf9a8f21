"""Linear hypotheses R b = q, on coefficients that constraints partly fix."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from glmmort.design.constraints import Row, matrix_of
from glmmort.fitting.fit import Fit

#: What is left of a row of length one that the constraints fix.
_NEGLIGIBLE = 1e-9


def fixing_rows(fit: Fit) -> sparse.csr_array:
    """C, as (constraint, coefficient), for every C b that is not estimated.

    Those are the equalities, the active bounds, and the ties of levels without data to their neighbours.
    """
    size = len(fit.params)
    pieces = []
    for stage in fit.stages:
        rows: list[Row] = [
            *stage.solver.problem.equalities,
            *stage.plan.inequalities.take(stage.is_active).rows,
        ]
        pieces.append(matrix_of([row for row in rows if stage.plan.kept[row.columns].all()], size))
        ties = sparse.csr_array(sparse.identity(size))
        if stage.identification.filling.matrix is not None:
            ties = ties - stage.identification.filling.matrix
        pieces.append(ties[np.flatnonzero(stage.identification.empty & stage.plan.kept)])
    return sparse.csr_array(sparse.vstack(pieces))


def unfixed(hypothesis: np.ndarray, constraints: sparse.csr_array) -> np.ndarray:
    """R (I - Q Q'), where Q spans the rows of C: each row of R without what the constraints fix.

    R is (row, coefficient). The result has only the columns that matter.
    """
    pattern = abs(constraints)
    is_linked = hypothesis.any(axis=0)
    while True:  # a constraint matters if a chain of others links it to the hypothesis
        matters = pattern @ is_linked > 0
        reached = is_linked | (pattern.T @ matters > 0)
        if (reached == is_linked).all():
            break
        is_linked = reached
    rows = hypothesis[:, is_linked]
    if not matters.any():
        return rows
    fixing = constraints[np.flatnonzero(matters)][:, np.flatnonzero(is_linked)].toarray()
    basis = linalg.orth((fixing / np.linalg.norm(fixing, axis=1, keepdims=True)).T, rcond=_NEGLIGIBLE)
    return rows - rows @ basis @ basis.T


def is_fixed(hypothesis: np.ndarray, constraints: sparse.csr_array) -> np.ndarray:
    """For each row of R, whether the constraints alone decide R b."""
    left = np.linalg.norm(unfixed(hypothesis, constraints), axis=1)
    return left <= _NEGLIGIBLE * np.linalg.norm(hypothesis, axis=1)


def free_and_fixed(hypothesis: np.ndarray, constraints: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal combinations of R's rows, as (row, combination): those estimated, and those fixed."""
    left_over = unfixed(hypothesis, constraints)
    is_tall = left_over.shape[0] > left_over.shape[1]
    combinations, sizes, _ = np.linalg.svd(left_over, full_matrices=is_tall)
    rank = int((sizes > _NEGLIGIBLE).sum())
    return combinations[:, :rank], combinations[:, rank:]


def wald_statistic(fit: Fit, hypothesis: np.ndarray, departures: np.ndarray) -> float:
    """d' (R V R')^-1 d, for d = R b - q, where the constraints fix no combination of the rows of R.

    It is NaN where a sandwich has too few clusters to estimate R V R'.
    """
    n_clusters = None if fit.robust is None else fit.robust.n_clusters
    if n_clusters is not None and len(hypothesis) >= n_clusters:
        return np.nan
    rows, triangle = np.linalg.qr(fit.centring.transposed(hypothesis.T))
    departures = linalg.solve_triangular(triangle, departures, trans="T")
    covariance = rows.T @ fit.working_covariance_times(rows)
    try:
        whitened = linalg.solve_triangular(np.linalg.cholesky(covariance), departures, lower=True)
    except np.linalg.LinAlgError:
        return np.nan
    return float(whitened @ whitened)
