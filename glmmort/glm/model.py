"""The model: a formula, its data, its family and its constraints."""

from __future__ import annotations

import inspect
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy.builtins

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.design.constraints import Constraints
from glmmort.errors import already_warned, check_choice, warn
from glmmort.families.named import FamilyLike, family_of
from glmmort.families.stock import to_statsmodels
from glmmort.fitting import diagnosis
from glmmort.fitting.fit import Fit
from glmmort.fitting.stage import Stage, StagePlan
from glmmort.fitting.stage_fit import StageFit
from glmmort.forecast.projector import Projector
from glmmort.formula.components import Component
from glmmort.formula.constraints import read_constraints
from glmmort.formula.formula import BUILT_IN, Formula
from glmmort.formula.parse import parse
from glmmort.glm.bridge import FactoredGLM
from glmmort.glm.results import MortalityResults
from glmmort.irls.loop import Settings
from glmmort.irls.penalized import CRITERIA
from glmmort.irls.problem import Estimate
from glmmort.irls.solvers import few_threads


def glm(
    formula: str,
    data: pd.DataFrame,
    family: FamilyLike = "poisson",
    *,
    constraints: str | Sequence[str] = (),
    clip: int = 0,
) -> MortalityGLM:
    """A mortality model from a patsy formula. The offset ``log(exposure)`` is implied.

    Parameters
    ----------
    formula : str
        ``"deaths ~ ..."``. Beside all of patsy it may use ``hermite``, ``s``, ``te``, ``mult``, ``effect``,
        ``random_walk``, ``log_logistic`` and ``between``, and the caller's own functions.
    data : DataFrame
        A row per cell, with ``year, age, deaths, exposure``.
    family : {"poisson", "quasipoisson", "negative_binomial"} or statsmodels family
        The dispersion of the last two is estimated.
    constraints : str or sequence of str
        Equalities and inequalities on the coefficients, such as ``"increasing(s(age))"`` or
        ``"sum(effect(year)) = 0"``. Whatever they leave unidentified is settled automatically.
    clip : int
        How many of the oldest and of the youngest cohorts get weight 0.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="female", ages=(60, 89))
    >>> res = gm.glm("deaths ~ C(age) + C(year) + C(cohort)", data).fit()
    >>> res.n_params, res.constraints
    (134, ['trend(C(cohort)) = 0'])
    """
    caller = sys._getframe(1)
    visible = ChainMap(dict(caller.f_locals), caller.f_globals)
    # A variable that happens to be called C or hermite must not hide the formula's own function.
    taken = [*getattr(data, "columns", ()), "cohort", "hermite", "between", *patsy.builtins.__all__]
    namespace = {
        name: visible[name]
        for name in parse(formula).names
        if name in visible and name not in taken and visible[name] is not BUILT_IN.get(name)
    }
    return MortalityGLM(formula, data, family, constraints=constraints, clip=clip, namespace=namespace)


class MortalityGLM(FactoredGLM):
    """The statsmodels ``GLM`` behind ``glm`` and every preset.

    A preset passes its formula to this class, and may set the attributes below or override a hook.

    Attributes
    ----------
    formula : str
    constraints : list of str

    Examples
    --------
    >>> import glmmort as gm
    >>> class Quadratic(gm.MortalityGLM):
    ...     _component_names = {"C(year)": "level"}
    ...     def __init__(self, data):
    ...         super().__init__("deaths ~ 0 + C(year) + I(age - 75) + I((age - 75) ** 2)", data)
    >>> res = Quadratic(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))).fit()
    >>> len(res.components["level"])
    39
    """

    _projector: type[Projector] = Projector
    _criterion: ClassVar[str] = "reml"
    _one_population: ClassVar[bool] = False
    #: the paper's name for each term
    _component_names: Mapping[str, str] = {}
    #: the oldest age to which the model is meant to give rates
    _reach: int | None = None
    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Remember how the model was made, so that it can be saved, or made again in another process."""
        model = super().__new__(cls)
        model._given = args, kwargs
        return model

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame | Cells,
        family: FamilyLike = "poisson",
        *,
        constraints: str | Sequence[str] = (),
        clip: int = 0,
        namespace: Mapping[str, Any] | None = None,
    ) -> None:
        parsed = parse(formula)
        self._likelihood, self._family = family_of(family), family
        cells = self._cells = data if isinstance(data, Cells) else Cells(data, parsed.names, clip)
        if self._one_population:
            cells.require_one_group(type(self).__name__)
        if "cohort" in parsed.names:
            diagnosis.check_cohorts(cells)
        self._formula = Formula(parsed, cells.columns, namespace or {})
        diagnosis.check_open_group(self._formula, cells)
        self._predictor = self._formula.predictor(cells.columns)
        self.constraints = [constraints] if isinstance(constraints, str) else list(constraints)
        with few_threads():
            self._stages, self._inequalities = self._make_stages(self._plan())
            self._ml_stages = self._stages
            if ml_plan := self._ml_plan():
                self._ml_stages, _ = self._make_stages(ml_plan)
        #: the sorted position of each cell in the likelihood, in the user's order
        self._shown = np.argsort(cells.order[cells.used])
        shown = np.flatnonzero(cells.used)[self._shown]
        deaths = pd.Series(cells.deaths[shown], cells.frame.index[cells.order[shown]], name="deaths")
        start = to_statsmodels(self._likelihood, cells.exposure[shown])[0]
        self._become_glm(deaths, cells.exposure[shown], cells.weight[shown], start, self._formula)
        self.formula, self._latest = formula, np.zeros(len(self._formula.names) + 1)

    def fit(
        self, method: str = "ml", *, criterion: str | None = None, maxiter: int = 300, tol: float = 1e-8
    ) -> MortalityResults:
        """Fit the model.

        Parameters
        ----------
        method : {"ml", "svd"}
            Maximum likelihood, or for a model with ``mult()``, least squares on the log rates.
        criterion : {"reml", "bic", "aic"}, optional
            How smoothness is chosen. The default is REML, and BIC for ``PSpline``.
        maxiter : int
        tol : float
            The fit has converged when a further step promises less than this fall in deviance.

        Examples
        --------
        >>> import glmmort as gm
        >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))
        >>> gm.glm("deaths ~ s(age) + s(year)", data).fit(criterion="bic").converged
        True
        """
        check_choice("method", method, ("ml", "svd"))
        criterion = self._criterion if criterion is None else criterion
        check_choice("criterion", criterion, CRITERIA)
        if not tol > 0:
            raise ValueError(f"tol must be positive, not {tol!r}.")
        settings = Settings(limits.check_count("maxiter", maxiter, 100_000), tol, criterion)
        params, fits = np.zeros(len(self._formula.names) + 1), []
        for stage in self._ml_stages if method == "ml" else self._stages:
            if method == "svd":
                diagnosis.check_decomposable(stage, self._cells)
                weights = self._svd_weights(stage)
                fits.append(
                    StageFit(
                        stage, *stage.decompose(params, self._likelihood, stage.deaths, weights), weights
                    )
                )
            else:
                with diagnosis.overflow_explained():
                    fits.append(StageFit(stage, *stage.fit(params, self._likelihood, settings)))
            params = fits[-1].estimate.params
        fit = Fit(self._cells, self._predictor, fits, method, criterion)
        diagnosis.check_fit(fit, maxiter)
        if type(self) is not MortalityGLM and any(each.identification.arbitrary is not None for each in fits):
            warn(
                f"{self._title} has more coefficients than so few ages or years can tell apart, so its "
                "components are arbitrary. Fit more."
            )
        results = self._results(fit)
        self._check(results)
        return results

    def predict(
        self, params: np.ndarray, exog: np.ndarray | None = None, *args: Any, **kwargs: Any
    ) -> np.ndarray:
        """statsmodels' ``GLM.predict``. The results' own ``predict`` takes a table."""
        if (
            exog is not None
            or args
            or kwargs.keys() - {"which"}
            or kwargs.get("which", "mean") not in ("mean", "linear")
        ):
            return super().predict(params, exog, *args, **kwargs)
        eta = self._predictor.at(np.append(params, 0)).eta[self._cells.used][self._shown] + self.exposure
        return eta if kwargs.get("which") == "linear" else np.exp(eta)

    def loglike(self, params: np.ndarray, scale: float | None = None) -> float:
        """The log-likelihood at ``params``."""
        mu = self.predict(params)
        return self.loglike_mu(mu, self.estimate_scale(mu) if scale is None else scale)

    # The hooks of a preset.

    def _plan(self) -> list[StagePlan]:
        return [StagePlan("", list(range(len(self._formula.terms))), self._cells.used)]

    def _ml_plan(self) -> list[StagePlan] | None:
        """Stages that replace ``_plan``'s in maximum likelihood. Only these may fit a term twice."""
        return None

    def _svd_weights(self, stage: Stage) -> np.ndarray:
        return np.ones(len(stage.deaths))

    def _check(self, results: MortalityResults) -> None:
        """Refuse a fit, or warn of it."""

    def _components(self, components: dict[str, Component], params: np.ndarray) -> dict[str, Component]:
        """The components as the paper has them."""
        return components

    def _notes(self, results: MortalityResults) -> list[str]:
        """Lines for the summary."""
        return []

    def _surfaces(self) -> dict[str, tuple[list[int], bool]]:
        """Sums of terms that have a name, and whether each is common to all groups."""
        return {}

    # The rest is the same for every model.

    @property
    def _title(self) -> str:
        return "Mortality GLM" if type(self) is MortalityGLM else type(self).__name__

    def _make_stages(self, plans: list[StagePlan]) -> tuple[list[Stage], Constraints]:
        """The stages under their constraints, and the model's inequalities."""
        stages = []
        for number, plan in enumerate(plans):
            so_far = [term for each in plans[: number + 1] for term in each.terms]
            later = [term for each in plans[number + 1 :] for term in each.terms]
            predictor = self._predictor.only(so_far).take(plan.cells)
            stages.append(Stage(plan, self._formula, self._cells, predictor, later))
        support = {term: levels for stage in stages for term, levels in stage.support.items()}
        equalities, inequalities = read_constraints(self.constraints, self._formula.terms, support)
        for stage in stages:
            stage.constrain(equalities, inequalities)
        return stages, inequalities

    def _results(self, fit: Fit) -> MortalityResults:
        self.family = to_statsmodels(
            self._likelihood.with_dispersion(fit.theta_of_cell[self._shown], 1), self.exposure
        )[0]
        self.df_model, self.df_resid = fit.n_params - 1, self.nobs - fit.n_params
        self.scaletype = "X2" if self._likelihood.estimates_scale else None
        self.scale = fit.main.estimate.family.scale
        self._latest, self.exog, self.mu = fit.params, None, fit.mu[self._shown]
        return MortalityResults(self, fit, self.mu)

    def _restore(self, estimates: list[Estimate], method: str, criterion: str) -> MortalityResults:
        """The results of an earlier fit, without fitting."""
        earlier, fits = np.zeros(len(self._latest)), []
        for stage, estimate in zip(self._stages_of(estimates), estimates, strict=True):
            weights = self._svd_weights(stage) if method == "svd" else None
            fits.append(StageFit(stage, estimate, stage.identify_again(earlier, estimate), weights))
            earlier = estimate.params
        return self._results(Fit(self._cells, self._predictor, fits, method, criterion))

    def _stages_of(self, estimates: list[Estimate]) -> list[Stage]:
        """The stages that gave these estimates: ``_ml_plan``'s if a term was fitted twice.

        The method does not tell, because a saved maximum-likelihood fit may be older than ``_ml_plan``.
        """
        final = estimates[-1].params
        for stage, estimate in zip(self._stages, estimates, strict=True):
            if not np.array_equal(estimate.params[stage.owned], final[stage.owned]):
                return self._ml_stages
        return self._stages

    def _dense_design(self) -> np.ndarray:
        limits.check_memory(
            "The dense design", self.nobs * len(self._latest), "Fitting and predicting do not need it."
        )
        rows = np.flatnonzero(self._cells.used)[self._shown]
        return self._predictor.at(self._latest).matrix()[rows][:, :-1].toarray()

    def _init_arguments(self) -> dict[str, Any]:
        """The arguments that the model was made with, by name, and its own copy of the data."""
        args, kwargs = self._given
        bound = inspect.signature(self.__init__).bind(*args, **kwargs)  # type: ignore[misc]
        return {**bound.arguments, "data": self._cells.frame}

    def __reduce__(self) -> tuple[Any, ...]:
        """patsy's objects cannot be pickled, so the model is made again."""
        return _remake, (type(self), self._init_arguments())

    def __repr__(self) -> str:
        return f"<{self._title}: {self.formula}>"


def _remake(cls: type[MortalityGLM], arguments: dict[str, Any]) -> MortalityGLM:
    with already_warned():
        return cls(**arguments)
