"""The APCI model for all ages: infants, a smooth body, and a parametric tail (Dodd et al. 2020)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.errors import DataError, already_warned, check_choice, warn
from glmmort.families.named import FamilyLike
from glmmort.fitting.diagnosis import check_cohorts
from glmmort.fitting.stage import StagePlan
from glmmort.formula.components import Component
from glmmort.glm.model import MortalityGLM
from glmmort.glm.results import MortalityResults
from glmmort.models.apci import constraints, smooth_of
from glmmort.models.hybrid_forecast import HybridProjector

_TRANSITION_AGES = {"male": 93, "female": 91, "total": 92}
_CANDIDATE_AGES = range(80, 101)
#: Without a bound, a tail that never bends sends its limit to infinity. At this rate 0.7% survive a year.
_HIGHEST_LIMIT = 5.0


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

    _one_population = True
    _projector = HybridProjector
    _reach = 125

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
        first = _TRANSITION_AGES[cells.sexes[0]] if transition_age is None else transition_age
        self.transition_age = first = limits.check_count("transition_age", first, limits.MAX_AGE, least=5)
        age = cells.columns["age"]
        self._parts = {"the body": (age >= 1) & (age < first), "infants": age < 1, "the tail": age >= first}
        if min(len(np.unique(age[self._parts[part] & cells.used])) for part in ("the body", "the tail")) < 4:
            raise DataError(
                f"HybridAPCI needs four or more ages on each side of the transition age {first}, and the "
                f"data runs from {age.min()} to {age.max()}. Choose another transition_age, or use APCI."
            )
        body = self._parts["the body"]
        t, cohorts = f"I(year - {cells.years[-1]})", cells.columns["cohort"][body]
        mu = (
            smooth_of(f"np.clip(age, {age[body].min()}, {first - 1})", age[body], n_splines)
            + f":between(age, 1, {first - 1})"
        )
        kappa = "effect(year):between(age, 1)"
        gamma = smooth_of(f"np.clip(cohort, {cohorts.min()}, {cohorts.max()})", cohorts, n_splines)
        infant, old = "between(age, 0, 0)", f"between(age, {first})"
        terms, bounds = [mu, f"{mu}:{t}", kappa, gamma], constraints(kappa, gamma)
        self._component_names = dict(zip(terms, ("mu", "alpha", "kappa", "gamma")))
        self._component_names |= {infant: "infant mu", f"{infant}:{t}": "infant alpha"}
        terms += [infant, f"{infant}:{t}"] * bool(age.min() < 1)
        if tail == "logistic":
            terms += [old, f"log_logistic(age * {t}):{old}"]
            bounds.append(f"{old} <= {np.log(_HIGHEST_LIMIT):.4f}")
            self._tail = {"beta": old}
            self._tail |= {n: f"log_logistic:{c}" for n, c in zip(_TAIL, ("Intercept", "age", t, f"age:{t}"))}
        else:
            self._tail = dict(zip(_TAIL, (old, f"{old}:age", f"{old}:{t}", f"{old}:age:{t}")))
            terms += self._tail.values()
        self._component_names |= {
            term: "tail log beta" if n == "beta" else f"tail {n}" for n, term in self._tail.items()
        }
        super().__init__("deaths ~ 0 + " + " + ".join(terms), cells, family, constraints=bounds)

    def _terms(self, *prefixes: str) -> list[int]:
        return [
            i
            for i, term in enumerate(self._formula.terms)
            if self._component_names[term.name].startswith(prefixes)
        ]

    def _plan(self) -> list[StagePlan]:
        terms = self._terms("mu", "alpha", "kappa", "gamma"), self._terms("infant"), self._terms("tail")
        return [
            StagePlan(name, own, cells & self._cells.used)
            for own, (name, cells) in zip(terms, self._parts.items())
            if own
        ]

    def _components(self, components: dict[str, Component], params: np.ndarray) -> dict[str, Component]:
        """``mu`` and ``alpha`` at every age: the log rate in the last year, and its change in the next."""
        cells = self._cells
        two_years = cells.crossed(cells.row_columns, cells.years[-1] + np.arange(2))
        trend = self._formula.predictor(two_years, terms=self._terms("mu", "alpha", "infant", "tail")).at(
            params
        )
        matrix = trend.matrix()
        offset = trend.eta - matrix @ params
        columns = [self._formula.names.index(term) for term in self._tail.values()]
        is_beta = np.array([name == "beta" for name in self._tail])
        slopes = np.where(is_beta, np.exp(params[columns[0]]), 1)
        picks = sparse.csr_array(
            (slopes, columns, np.arange(len(columns) + 1)), shape=(len(columns), len(params))
        )
        return {
            "mu": Component(cells.rows, matrix[::2], offset[::2]),
            "alpha": Component(cells.rows, matrix[1::2] - matrix[::2], offset[1::2] - offset[::2]),
            "kappa": components["kappa"],
            "gamma": components["gamma"],
            "tail": Component(
                pd.Index(self._tail, name="coefficient"), picks, is_beta * slopes * (1 - params[columns])
            ),
        }

    def _notes(self, results: MortalityResults) -> list[str]:
        return [f"The tail starts at age {self.transition_age}.", *self._doubt(results)]

    def _check(self, results: MortalityResults) -> None:
        for doubt in self._doubt(results):
            warn(doubt)

    def _doubt(self, results: MortalityResults) -> list[str]:
        if "beta" not in self._tail:
            return []
        log_beta, error = (values[self._tail["beta"]] for values in (results.params, results.bse))
        if not results.active_constraints and log_beta + 2 * error < np.log(_HIGHEST_LIMIT):
            return []
        state = (
            "is held at its bound" if results.active_constraints else f"has a standard error of {error:.0%}"
        )
        return [
            f"The data cannot determine the tail's limit: beta = {np.exp(log_beta):.2f} {state}. Rates "
            "beyond the data rest on it. Lower transition_age, or use tail='loglinear'."
        ]

    def _init_arguments(self) -> dict[str, Any]:
        return {**super()._init_arguments(), "transition_age": self.transition_age}


_TAIL = ("mu", "mu_x", "alpha", "alpha_x")


def _best_transition_age(cells: Cells, tail: str, n_splines: int, family: FamilyLike) -> int:
    ages = np.unique(cells.columns["age"][cells.used])
    candidates = [
        age for age in _CANDIDATE_AGES if min((ages >= age).sum(), ((ages >= 1) & (ages < age)).sum()) >= 4
    ]
    with already_warned():
        return min(
            candidates,
            key=lambda age: HybridAPCI(cells.frame, age, tail, n_splines, family).fit().bic,
            default=80,
        )
