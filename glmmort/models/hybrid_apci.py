"""The APCI model for all ages: infants, a smooth body, and a parametric tail (Dodd et al. 2020)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.errors import DataError, already_warned, check_choice
from glmmort.families.named import FamilyLike
from glmmort.fitting.fit import Fit
from glmmort.fitting.plan import Plan
from glmmort.fitting.spec import Extras, Spec, Stage
from glmmort.fitting.suitability import check_cohorts
from glmmort.forecast.processes import RandomWalk
from glmmort.formula.components import Component
from glmmort.glm.model import MortalityGLM
from glmmort.models.apci import constraints, smooth_of
from glmmort.models.hybrid_forecast import HybridProjection, terms_at

_TRANSITION_AGES = {"male": 93, "female": 91, "total": 92}
_CANDIDATE_AGES = range(80, 101)
#: Without a bound, a tail that never bends sends its limit to infinity. At this rate 0.7% survive a year.
_HIGHEST_LIMIT = 5.0
_TAIL_COEFFICIENTS = ("mu", "mu_x", "alpha", "alpha_x")


class HybridAPCI(MortalityGLM):
    """The smooth ``APCI`` (equation 6), with an infant trend (9) and a logistic (8) or log-linear (7) tail.

    The body is fitted first. Infants and the tail then take its cohort effect, and the tail its period effect
    too, as known. Each part has its own dispersion, and ``theta`` is the body's. The tail gives rates at any
    age, as in ``forecast(steps, ages=(0, 125))``.

    Parameters
    ----------
    data : DataFrame
        One population in single ages, up to 110+ if need be.
    transition_age : int or "auto", optional
        The first age of the tail: by default 93 for males, 91 for females and 92 for both. ``"auto"`` takes
        the age from 80 to 100 with the least BIC.
    tail : {"logistic", "loglinear"}
    n_splines : int
        The most splines of each smooth.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.HybridAPCI(gm.select(gm.datasets.denmark(), sex="female"), transition_age=85).fit()
    >>> list(res.components["tail"].index)
    ['beta', 'mu', 'mu_x', 'alpha', 'alpha_x']
    >>> res.forecast(10, ages=(0, 125)).rates.shape
    (126, 10)
    """

    def __init__(
        self,
        data: pd.DataFrame,
        transition_age: int | str | None = None,
        tail: str = "logistic",
        n_splines: int = 40,
        family: FamilyLike = "negative_binomial",
    ) -> None:
        tail = "loglinear" if tail == "log-linear" else tail
        check_choice("tail", tail, ("logistic", "loglinear"))
        cells = Cells(data)
        cells.require_one_group("HybridAPCI")
        check_cohorts(cells)
        if transition_age == "auto":
            transition_age = _best_transition_age(cells, tail, n_splines, family)
        if transition_age is None:
            transition_age = _TRANSITION_AGES[cells.sexes[0]]
        self.transition_age = limits.check_count("transition_age", transition_age, limits.MAX_AGE, least=5)
        super().__init__(_declare(cells, self.transition_age, tail, n_splines), cells, family)

    def _init_arguments(self) -> dict[str, Any]:
        return {**super()._init_arguments(), "transition_age": self.transition_age}


def _declare(cells: Cells, first: int, tail: str, n_splines: int) -> Spec:
    """The model whose tail starts at the age ``first``."""
    age = cells.columns["age"]
    if not _has_enough_ages(cells, first):
        raise DataError(
            f"HybridAPCI needs four or more ages on each side of the transition age {first}, and the "
            f"data runs from {age.min()} to {age.max()}. Choose another transition_age, or use APCI."
        )
    t = f"I(year - {cells.years[-1]})"
    in_body = (age >= 1) & (age < first)
    cohorts = cells.columns["cohort"][in_body]
    curve = smooth_of(f"np.clip(age, {age[in_body].min()}, {first - 1})", age[in_body], n_splines)
    mu = f"{curve}:between(age, 1, {first - 1})"
    kappa = "effect(year):between(age, 1)"
    gamma = smooth_of(f"np.clip(cohort, {cohorts.min()}, {cohorts.max()})", cohorts, n_splines)
    names = {mu: "mu", f"{mu}:{t}": "alpha", kappa: "kappa", gamma: "gamma"}
    stages = [Stage("the body", list(names), ages=(1, first - 1))]
    bounds = constraints(kappa, gamma)

    if (cells.used & (age < 1)).any():
        infants = {"between(age, 0, 0)": "infant mu", f"between(age, 0, 0):{t}": "infant alpha"}
        stages.append(Stage("infants", list(infants), ages=(0, 0)))
        names |= infants
    elif age.min() < 1:
        raise DataError("The data has no infants with an exposure and a weight. Select the ages from 1.")

    terms = list(names)
    old = f"between(age, {first})"
    if tail == "logistic":
        inside = [f"log_logistic:{term}" for term in ("Intercept", "age", t, f"age:{t}")]
        tail_terms = {"beta": old} | dict(zip(_TAIL_COEFFICIENTS, inside))
        terms += [old, f"log_logistic(age * {t}):{old}"]
        bounds.append(f"{old} <= {np.log(_HIGHEST_LIMIT):.4f}")
    else:
        tail_terms = dict(zip(_TAIL_COEFFICIENTS, (old, f"{old}:age", f"{old}:{t}", f"{old}:age:{t}")))
        terms += tail_terms.values()
    for name, term in tail_terms.items():
        names[term] = "tail log beta" if name == "beta" else f"tail {name}"
    stages.append(Stage("the tail", list(tail_terms.values()), ages=(first, limits.MAX_AGE)))

    return Spec(
        "deaths ~ 0 + " + " + ".join(terms),
        constraints=bounds,
        names=names,
        period=RandomWalk(drift=False),
        cohort="hold",
        stages=stages,
        oldest_age=125,
        one_population=True,
        notes=f"The tail starts at age {first}.",
        extras=_Tail(tail_terms),
    )


@dataclass(frozen=True)
class _Tail(Extras):
    #: the term of each of the tail's coefficients
    terms: dict[str, str]

    def projection(self) -> type:
        return HybridProjection

    def components(
        self, plan: Plan, params: np.ndarray, of_terms: dict[str, Component]
    ) -> dict[str, Component]:
        """``mu`` and ``alpha`` at every age: the log rate in the last year, and its change in the next."""
        cells = plan.cells
        two_years = cells.years[-1] + np.arange(2)
        trend = terms_at(plan, ("mu", "alpha", "infant", "tail"), cells.ages, two_years).at(params)
        matrix = trend.matrix()
        offset = trend.eta - matrix @ params
        return {
            "mu": Component(cells.rows, matrix[::2], offset[::2]),
            "alpha": Component(
                cells.rows, matrix[1::2] - matrix[::2], offset[1::2] - offset[::2], "Time trend"
            ),
            "kappa": of_terms["kappa"],
            "gamma": of_terms["gamma"],
            "tail": self._coefficients(plan, params),
        }

    def _coefficients(self, plan: Plan, params: np.ndarray) -> Component:
        """The limit beta is fitted as its logarithm b. Near the estimate it is ``exp(b0) (1 + b - b0)``."""
        columns = [plan.formula.names.index(term) for term in self.terms.values()]
        is_beta = np.array([name == "beta" for name in self.terms])
        slopes = np.where(is_beta, np.exp(params[columns[0]]), 1)
        offset = np.where(is_beta, slopes * (1 - params[columns]), 0)
        matrix = sparse.csr_array((slopes, columns, np.arange(len(columns) + 1)), (len(columns), len(params)))
        return Component(pd.Index(self.terms, name="coefficient"), matrix, offset)

    def doubts(self, fit: Fit) -> list[str]:
        if "beta" not in self.terms:
            return []
        column = fit.formula.names.index(self.terms["beta"])
        log_beta = fit.params[column]
        error = np.sqrt(fit.variances[column])
        if not fit.active_constraints and log_beta + 2 * error < np.log(_HIGHEST_LIMIT):
            return []
        state = "is held at its bound" if fit.active_constraints else f"has a standard error of {error:.0%}"
        return [
            f"The data cannot determine the tail's limit: beta = {np.exp(log_beta):.2f} {state}. Rates "
            "beyond the data rest on it. Lower transition_age, or use tail='loglinear'."
        ]


def _has_enough_ages(cells: Cells, first: int) -> bool:
    ages = np.unique(cells.columns["age"][cells.used])
    in_body = np.sum((ages >= 1) & (ages < first))
    return bool(in_body >= 4 and np.sum(ages >= first) >= 4)


def _best_transition_age(cells: Cells, tail: str, n_splines: int, family: FamilyLike) -> int:
    candidates = [age for age in _CANDIDATE_AGES if _has_enough_ages(cells, age)]
    with already_warned():
        return min(
            candidates,
            key=lambda age: HybridAPCI(cells.frame, age, tail, n_splines, family).fit().bic,
            default=80,
        )
