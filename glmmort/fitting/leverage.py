"""How far each cell pulls the fit towards its own deaths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from glmmort import limits
from glmmort.fitting.stage_fit import StageFit
from glmmort.irls.solvers import few_threads
from glmmort.irls.system import System

#: A leverage so near one is that of a cell with a coefficient to itself, whose residual is always zero.
EXACT = 1 - 1e-7


def weighted_system(stage: StageFit, observed: bool) -> tuple[np.ndarray, System]:
    """W with the prior weights, as (cell,), and X'WX + S. W is the observed or the expected information."""
    family = stage.estimate.family
    plan = stage.plan
    if observed:
        # From the score, since a family may give only the expectation of its curvature.
        step = 1e-5
        below = family.score(plan.deaths, family.mean(stage.point.eta - step, plan.exposure), plan.exposure)
        above = family.score(plan.deaths, family.mean(stage.point.eta + step, plan.exposure), plan.exposure)
        curvature = (below - above) / (2 * step)
        if curvature.min() >= 0:
            with few_threads(plan.layout):
                return plan.weights * curvature, stage.solver.system(stage.point, curvature)
    return plan.weights * family.information(stage.point.mu, plan.exposure), stage.system


def own_design(stage: StageFit) -> sparse.csr_array:
    """X, as (cell, coefficient), with zeros in the columns of earlier stages."""
    design = sparse.csr_array(stage.point.expansion.matrix().multiply(stage.plan.owned[None, :]))
    design.eliminate_zeros()
    return design


def leverages(stage: StageFit, weights: np.ndarray, system: System) -> np.ndarray:
    """The diagonal of X (X'WX + S)^-1 X'W, from a few cells at a time."""
    design = own_design(stage)
    n_rows = max(2**22 // design.shape[1], 1)
    forms = np.empty(design.shape[0])
    for first in range(0, len(forms), n_rows):
        rows = design[first : first + n_rows].T.toarray()
        forms[first : first + n_rows] = (rows * system.solve(rows)).sum(axis=0)
    return weights * forms


def staged_leverages(stages: Sequence[StageFit], used: np.ndarray) -> np.ndarray:
    """d mu / d deaths for each ``used`` cell, where each stage also answers the moves of those before it.

    With B = d b / d deaths, as (coefficient, cell), a stage gives its own rows of B as

        (X'WX + S)^-1 X'W (diag(d eta / d mu) - X_earlier B).
    """
    n_cells = int(used.sum())
    size = len(stages[0].plan.owned)
    limits.check_memory("The leverages of a fit in stages", 4 * size * n_cells, "Fit fewer cells.")
    response = np.zeros((size, n_cells))
    leverage = np.zeros(n_cells)
    for stage in stages:
        plan = stage.plan
        cells = np.flatnonzero(plan.marked[used])
        weights, system = weighted_system(stage, observed=False)
        slope = plan.exposure * stage.estimate.family.link.inverse_deriv(stage.point.eta)  # d mu / d eta
        design = stage.point.expansion.matrix()
        weighted = sparse.csr_array(own_design(stage).multiply(weights[:, None])).T
        response[plan.owned] = 0
        pull = -((weighted @ design) @ response)
        pull[:, cells] += weighted.toarray() / slope
        response[plan.owned] = system.solve(pull)[plan.owned]
        leverage[cells] = slope * (design.toarray() * response.T[cells]).sum(axis=1)
    return leverage
