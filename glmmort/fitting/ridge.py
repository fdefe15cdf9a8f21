"""Whether a period term makes large moves that other terms in time all but cancel."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmmort.errors import listing
from glmmort.fitting.plan import Plan
from glmmort.formula.terms import TIME, Term, is_index

#: How many times as far as the whole predictor a period term may move: without a caution, and in a fit
#: that counts as converged.
DOUBTFUL = 4
RUNAWAY = 300


class Cancellation(NamedTuple):
    """The period terms move ``ratio`` times as far as the predictor, because of the ``others``."""

    ratio: float
    others: list[Term]

    def messages(self) -> list[str]:
        """One, if the ratio is doubtful."""
        if self.ratio <= DOUBTFUL:
            return []
        remedy = "Centre what multiplies time in it, as in between(year, 2020):I(age - 75)."
        if any("cohort" in term.variables for term in self.others):
            remedy = (
                "Allow the cohort term no trend: cohort_trend=False, or constraints='trend(effect(cohort)) "
                "= 0'."
            )
        return [
            f"The period term moves {self.ratio:.0f} times as far as the log rates do, and "
            f"{listing(term.name for term in self.others)} cancels it. Forecasts of the two need not cancel. "
            f"{remedy}"
        ]


def cancellation(plan: Plan, params: np.ndarray, eta: np.ndarray) -> Cancellation:
    """Compare the yearly means of the period terms with those of ``eta``: in range, and in largest step."""
    formula = plan.formula
    cells = plan.cells
    period = _period_terms(plan)
    others = [term for i, term in enumerate(formula.terms) if i not in period and term.variables & TIME]
    if not formula.products:  # a trend that a plain cohort term cancels is forecast to cancel too
        others = [term for term in others if term.variables != {"cohort"}]
    if not period or not others or len(cells.years) < 3:
        return Cancellation(0.0, [])
    n_cells = np.bincount(cells.year_codes)
    of_period = replace(plan.predictor.only(period), offset=None)
    own = np.bincount(cells.year_codes, of_period.at(params).eta) / n_cells
    whole = np.bincount(cells.year_codes, eta) / n_cells
    in_range = np.ptp(own) / (np.ptp(whole) + 0.01)
    in_step = np.abs(np.diff(own)).max() / (np.abs(np.diff(whole)).max() + 0.01)
    return Cancellation(max(in_range, in_step), others)


def _period_terms(plan: Plan) -> set[int]:
    """The terms with a level for each year, and the loadings that multiply them."""
    period = set()
    for i, term in enumerate(plan.formula.terms):
        if any(is_index(axis, "year", plan.cells.years) for axis in term.axes):
            period.add(i)
    for product in plan.formula.products:
        if period.intersection(product.terms):
            period.update(product.terms)
    return period
