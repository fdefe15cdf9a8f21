"""A stage's estimate in plain values, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmmort.families.base import Family
from glmmort.fitting.centring import Centring
from glmmort.fitting.plan import Plan
from glmmort.fitting.stage_plan import StagePlan
from glmmort.irls.problem import Estimate


def stages_that_gave(estimates: list[Estimate], plan: Plan) -> list[StagePlan]:
    """Those of maximum likelihood if a term was fitted twice, and otherwise those of the SVD.

    The method does not tell: a file of format 1 may hold a maximum-likelihood fit in the stages of the SVD.
    """
    final = estimates[-1].params
    for stage, estimate in zip(plan.svd_stages, estimates, strict=True):
        if not np.array_equal(estimate.params[stage.owned], final[stage.owned]):
            return plan.stages
    return plan.svd_stages


def record_of(estimate: Estimate, centring: Centring) -> dict[str, Any]:
    return {
        "params": centring.reported(estimate.params),
        "theta": float(estimate.family.theta),
        "scale": float(estimate.family.scale),
        "lam": list(estimate.lam),
        "duals": estimate.duals,
        "converged": bool(estimate.converged),
        "iterations": int(estimate.iterations),
    }


def estimate_of(record: Mapping[str, Any], stage: StagePlan, family: Family) -> Estimate:
    """Checked now, because much of it is not used until standard errors are asked for."""
    params = record["params"]
    lam = record["lam"]
    duals = record["duals"]
    theta = float(record["theta"])
    scale = float(record["scale"])
    if not (
        params.shape == stage.owned.shape
        and [weights.shape for weights in lam] == [np.shape(penalty.fixed) for penalty in stage.penalties]
        and duals.shape in ((0,), (len(stage.inequalities),))
        and all(array.dtype == float and np.isfinite(array).all() for array in (params, duals, *lam))
        and all((array >= 0).all() for array in (duals, *lam))
        and theta > 0
        and 0 <= scale < np.inf
    ):
        raise ValueError("its estimates do not fit its model")
    family = family.with_dispersion(theta, scale)
    params = stage.centring.working(params)
    return Estimate(params, family, lam, duals, record["converged"] is True, int(record["iterations"]))
