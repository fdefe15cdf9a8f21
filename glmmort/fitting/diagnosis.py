"""What is wrong with a model or a fit, in words that say what to try next."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from glmmort.data.cells import Cells
from glmmort.data.checks import name_cells
from glmmort.design.predictor import Predictor
from glmmort.errors import DataError, FormulaError, listing, warn
from glmmort.fitting.fit import Fit
from glmmort.fitting.stage import Stage
from glmmort.fitting.stage_fit import StageFit
from glmmort.forecast.cautions import ABSURD_RATE, Caution
from glmmort.forecast.projector import Projector
from glmmort.formula.factors import Categorical
from glmmort.formula.formula import Formula
from glmmort.formula.terms import TIME, is_index

_LARGE_OPEN_GROUP = 0.03
#: How many times as far as the log rates a period term may move: without a caution, and in a converged fit.
_RIDGE, _RUNAWAY = 4, 300
_SHIFT = 1e-6


def check_cohorts(cells: Cells) -> None:
    """Cohorts run along diagonals only if the age groups are as wide as the step between years."""
    if "cohort" in cells.frame and not np.array_equal(
        cells.frame["cohort"].to_numpy()[cells.order], cells.columns["cohort"]
    ):
        warn(
            "In a formula 'cohort' is year - age, and the table's own column differs. Rename it to use it, "
            "or drop it."
        )
    widths = np.unique(cells.widths[np.isfinite(cells.widths)])
    step = np.diff(cells.years).min() if len(cells.years) > 1 else widths.max(initial=1)
    if len(widths) > 1 or (widths > step).any():
        raise DataError(
            f"A cohort term needs age groups of one width, no wider than the step between years ({step:g}), "
            f"and these have widths {listing(f'{width:g}' for width in widths)}. Use single ages, or a "
            "model without cohorts."
        )


def check_open_group(formula: Formula, cells: Cells) -> None:
    """The rate of all ages from 85 on is not the rate at 85, which is where a curve of age takes it to be."""
    if "width" not in cells.columns and np.isfinite(cells.widths).all():
        return
    factors = [factor for call in formula.calls.values() for factor in call.margins]
    if (
        not any("age" in f.expression.variables and not isinstance(f, Categorical) for f in factors)
        and "cohort" not in formula.variables
    ):
        return
    is_open = (
        np.isinf(cells.columns["width"] if "width" in cells.columns else cells.widths[cells.row_codes])
        & cells.used
    )
    if (share := cells.deaths[is_open].sum() / cells.deaths[cells.used].sum()) > _LARGE_OPEN_GROUP:
        age = cells.columns["age"][is_open].min()
        warn(
            f"The open group {age:g}+ holds {share:.0%} of the deaths, and this model takes it for the age "
            f"{age:g}, which bends the curve. Select the ages below it, or use a model with a level for each "
            "age, such as LeeCarter. If the group is not open, say so in a column 'width'."
        )


def check_decomposable(stage: Stage, cells: Cells) -> None:
    remedy = "Use fit(method='ml'), which takes them."
    if (
        not stage.formula.products
        or stage.penalties
        or len(stage.inequalities)
        or not all(p.is_bilinear for p in stage.products)
    ):
        raise ValueError(
            "method='svd' is for models with mult() and without smooths or bounds. Use method='ml'."
        )
    if any("cohort" in stage.formula.terms[term].variables for term in stage.terms):
        raise ValueError("method='svd' cannot estimate a cohort term. Use method='ml'.")
    if (stage.deaths == 0).any():
        raise DataError(
            "SVD needs log rates, and there are no deaths at "
            f"{name_cells(stage.columns, stage.deaths == 0)}. {remedy}"
        )
    if not cells.used.all():
        raise DataError(
            f"SVD needs every cell, and these are left out: {name_cells(cells.columns, ~cells.used)}. "
            f"{remedy}"
        )
    if (cells.weight != cells.weight[0]).any():
        raise DataError(f"SVD gives every cell the same weight, and these have unequal weights. {remedy}")
    if len(cells.used) < np.prod(cells.shape):
        raise DataError(f"SVD needs every age in every year, and the table has gaps. {remedy}")


def check_fit(fit: Fit, maxiter: int) -> None:
    cells = fit.cells
    for stage in fit.stages:
        _check_determined(fit, stage)
        if not stage.estimate.converged:
            stopped = stage.estimate.iterations
            remedy = "Raise maxiter, or" if stopped == maxiter else "No step improves it, so"
            which = f" of {stage.stage.name}" * bool(stage.stage.name)
            warn(
                f"The fit{which} did not converge in {stopped} iterations, and its numbers are not to be "
                f"trusted. {remedy} simplify the model, or drop ages with few deaths.",
                ConvergenceWarning,
            )
        if stage.identification.interpolated:
            warn(
                "Too few cells determine some coefficients, so "
                f"{listing(stage.identification.interpolated)}. Check these levels."
            )
    for caution in ridge(fit, _RUNAWAY) if fit.main.stage.products and fit.main.estimate.converged else ():
        fit.main.estimate = replace(fit.main.estimate, converged=False)
        warn(f"The fit did not converge, but ran off along a ridge. {caution}", ConvergenceWarning)
    for caution in pooling(fit):
        warn(caution)
    vanished = np.zeros(len(cells.used), dtype=bool)
    vanished[cells.used] = (fit.mu < 1e-7) & (fit.log_rates[cells.used] < np.log(1e-6))
    if vanished.any():
        warn(
            "With no deaths to go by, the fitted rate falls to zero at "
            f"{name_cells(cells.columns, vanished)}. Give these cells weight 0, group the ages, or use a "
            "smooth such as s(age)."
        )
    if (absurd := ~(fit.log_rates < np.log(ABSURD_RATE))).any():
        warn(
            f"The fitted rate passes {ABSURD_RATE:g} a year at {name_cells(cells.columns, absurd)}. Select "
            "fewer ages."
        )


def pooling(fit: Fit) -> list[str]:
    """A caution, if groups that the formula does not tell apart get the same rates."""
    cells = fit.cells
    used = sorted(name for name in fit.main.stage.formula.variables - TIME if name != "age")
    if len(cells.groups) == 1 or len(cells.columns.key(used).examples) >= len(cells.groups):
        return []
    unused = " or ".join(repr(name) for name in cells.varying_strata if name not in used)
    return [
        f"The formula does not use {unused}, so groups share their rates. Add a term for it, or select one "
        "group."
    ] * bool(unused)


def ridge(fit: Fit, limit: float = _RIDGE) -> list[str]:
    """A caution, if the period indices make large moves that the other terms in time all but cancel."""
    formula, cells = fit.main.stage.formula, fit.cells
    indices = {
        i
        for i, term in enumerate(formula.terms)
        if any(is_index(axis, "year", cells.years) for axis in term.axes)
    }
    indices = indices.union(*(product.terms for product in formula.products if indices & set(product.terms)))
    others = [term for i, term in enumerate(formula.terms) if i not in indices and term.variables & TIME]
    if not formula.products:  # a trend that a plain cohort term cancels is forecast to cancel too
        others = [term for term in others if term.variables != {"cohort"}]
    if not indices or not others or len(cells.years) < 3:
        return []
    own, whole = (
        np.bincount(cells.year_codes, eta) / np.bincount(cells.year_codes)
        for eta in (fit.predictor.only(indices).at(fit.params).eta, fit.log_rates)
    )
    ratio = max(
        size(own) / (size(whole) + 0.01) for size in (np.ptp, lambda path: np.abs(np.diff(path)).max())
    )
    remedy = "Centre what multiplies time in it, as in between(year, 2020):I(age - 75)."
    if any("cohort" in term.variables for term in others):
        remedy = (
            "Allow the cohort term no trend: cohort_trend=False, or constraints='trend(effect(cohort)) = 0'."
        )
    return [
        f"The period term moves {ratio:.0f} times as far as the log rates do, and "
        f"{listing(term.name for term in others)} cancels it. Forecasts of the two need not cancel. {remedy}"
    ] * bool(ratio > limit)


def rests_on_constraints(fit: Fit, projector: Projector, central: np.ndarray) -> list[Caution]:
    """A caution, if other coefficients with the very same fit would give another ``central`` forecast.

    Constraints that the model states are part of it, as long as it keeps its own processes.
    """
    options = projector.options
    is_own = options.period is None and options.cohort is None
    for stage in fit.stages:
        identification = stage.identification
        shift = identification.unstated_shift if is_own else identification.any_shift
        if np.abs(shift).max() < 1e-9:
            continue
        shift = identification.filling(shift)
        # So small a shift that products of coefficients stay linear in it.
        shift *= _SHIFT / np.abs(shift).max()
        moved = np.abs(projector(fit.params + shift).central - central).max()
        if moved < _SHIFT / 1000 or np.abs(fit.predictor.at(fit.params).times(shift)).max() > moved / 100:
            continue
        remedy = "Drop a term that the others already span, or state what you mean in constraints=."
        if not is_own:
            remedy = "Leave out period= and cohort=: processes with a drift carry any level and line."
        constraints = listing(identification.names, separator="; ")
        message = (
            "The forecast rests on a constraint that the data cannot test: the same fit under another would "
            f"give another forecast. The constraints are {constraints}. {remedy}"
        )
        return [Caution(message)]
    return []


def _check_determined(fit: Fit, stage: StageFit) -> None:
    """A cell outside the likelihood must not get a rate that only an arbitrary constraint decides."""
    if (
        not fit.cells.used.all()
        and (loose := undetermined(stage, fit.predictor, fit.params) & ~fit.cells.used).any()
    ):
        raise DataError(
            f"No cell in the likelihood determines the rate at {name_cells(fit.cells.columns, loose)}. "
            "Drop these rows, or give the formula fewer terms."
        )


def undetermined(stage: StageFit, predictor: Predictor, params: np.ndarray) -> np.ndarray:
    """The cells whose log rate moves with coefficients that nothing determines."""
    identification = stage.identification
    if identification.arbitrary is None and not identification.filling.unfilled.any():
        return np.zeros(predictor.size, dtype=bool)
    direction = identification.filling.unfilled * np.cos(np.arange(len(identification.empty)) + 0.5)
    if identification.arbitrary is not None:
        direction = direction + identification.filling(identification.arbitrary)
    return np.abs(predictor.at(params).times(direction)) > 1e-5


@contextmanager
def overflow_explained() -> Iterator[None]:
    """A trial step may overflow, and is then halved. Equations that overflow cannot be solved at all."""
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise FormulaError(
            "The model's equations overflow or cannot be solved. Centre and scale the variables, as in "
            "I((year - 2000) / 10), or drop a term."
        ) from error
