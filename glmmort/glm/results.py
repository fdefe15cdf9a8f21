"""The results of every model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from glmmort import plots
from glmmort.data.checks import name_cells
from glmmort.data.columns import Columns
from glmmort.errors import ForecastDataWarning, check_choice, warn
from glmmort.families.stock import Stock
from glmmort.fitting import diagnosis, prediction, unseen
from glmmort.forecast.cautions import Caution
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.outlook import CountNoise, Outlook
from glmmort.forecast.projector import Fitted, Projector
from glmmort.formula.components import Component, components_of
from glmmort.glm.bridge import LabelledResults
from glmmort.glm.forecasting import Forecasting
from glmmort.glm.summary import summarise
from glmmort.irls.solvers import few_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MortalityResults(Forecasting, LabelledResults):
    """A statsmodels ``GLMResults`` that also knows rates, life tables and forecasts.

    ``params, bse, cov_params(), conf_int(), llf, deviance, aic, bic, nobs, converged``, the residuals and
    the tests mean what they mean in statsmodels. Values by cell cover the cells in the likelihood, under the
    data's own labels. The standard errors of penalised terms are Bayesian.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.Gompertz(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))).fit()
    >>> res.nobs, res.n_params, res.rates.shape, list(res.components)
    (1170, 78, (30, 39), ['k1', 'k2'])
    """

    def __init__(self, model: Any, fit: Any, mu: np.ndarray) -> None:
        super().__init__(model, fit, mu)
        self._cells, self._reach = model._cells, model._reach

    @property
    def n_params(self) -> float:
        """The rank of the design, or the effective degrees of freedom if there are penalties."""
        return self._fit.n_params

    @property
    def theta(self) -> float:
        """The negative binomial size: the variance is ``mu + mu**2 / theta``. Infinite for a Poisson."""
        return self._fit.main.estimate.family.theta

    @property
    def llf(self) -> float:
        """The full log-likelihood, without penalties. A quasi-Poisson fit has the Poisson's."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 n_params``. An estimated ``theta`` counts as one more parameter."""
        return -2 * self.llf + 2 * (self.n_params + self._fit.n_dispersions)

    @property
    def bic(self) -> float:
        """``-2 llf + n_params log(nobs)``. An estimated ``theta`` counts as one more parameter."""
        return -2 * self.llf + float(np.log(self.nobs)) * (self.n_params + self._fit.n_dispersions)

    bic_llf = bic

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: int = 0) -> float:
        """statsmodels' ``info_criteria``, with an estimated ``theta`` counted."""
        return super().info_criteria(crit, scale, dk_params + self._fit.n_dispersions)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each term. They add up to ``n_params``."""
        by_term = {term: edf for stage in self._fit.stages for term, edf in stage.edf_by_term().items()}
        edf = pd.Series({term: by_term[term] for term in sorted(by_term)}, name="edf")
        return edf.groupby([self._term_label(term) for term in edf.index], sort=False).sum()

    @property
    def smoothing(self) -> pd.Series:
        """The weight of each penalty. Given as ``lam=``, it fixes the smoothness at this."""
        pairs = (
            pair for stage in self._fit.stages for pair in zip(stage.stage.penalties, stage.estimate.lam)
        )
        return pd.Series(
            {label: w for penalty, lam in pairs for label, w in zip(penalty.labels, lam)},
            name="lam",
            dtype=float,
        )

    @property
    def constraints(self) -> list[str]:
        """The equality constraints in force: the user's, and those chosen to identify the model."""
        return [name for stage in self._fit.stages for name in stage.constraints]

    @property
    def active_constraints(self) -> list[str]:
        """The inequalities that hold with equality. Standard errors take these as fixed."""
        return [
            name
            for fit in self._fit.stages
            for name, on in zip(fit.stage.inequalities.names, fit.active)
            if on
        ]

    @cached_property
    def components(self) -> dict[str, pd.Series]:
        """The terms as curves by age, year or cohort, under the paper's names."""
        return self._values(self._raw_components)

    @cached_property
    def component_errors(self) -> dict[str, pd.Series]:
        """The standard errors of ``components``."""
        return self._errors(self._raw_components)

    @property
    def improvement_components(self) -> dict[str, pd.Series]:
        """``components`` on the improvement scale: those by year or by cohort as their yearly changes."""
        return self._values(self._improvement_components)

    @property
    def frontier(self) -> pd.DataFrame:
        """The frontier's rates, age x year, for a ``Frontier``."""
        return np.exp(prediction.surface(self._fit, self.model, "frontier"))

    @property
    def gaps(self) -> pd.DataFrame:
        """Each population's log rate above the frontier, without its period effect, shaped like ``rates``."""
        return prediction.surface(self._fit, self.model, "gaps")

    def predict(self, exog: pd.DataFrame | None = None, which: str = "mean") -> pd.Series:
        """Expected deaths in a table like the data. With ``exposure`` 1 they are rates.

        Parameters
        ----------
        exog : DataFrame, optional
            It needs ``exposure`` and the columns that the formula uses. By default, the fitted cells.
        which : {"mean", "linear"}
            The expected deaths, or their logarithm.

        Examples
        --------
        >>> import pandas as pd, glmmort as gm
        >>> res = gm.Gompertz(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))).fit()
        >>> res.predict(pd.DataFrame({"age": [65.5, 95], "year": 2012, "exposure": 1})).round(3).tolist()
        [0.015, 0.321]
        """
        check_choice("which", which, ("mean", "linear"))
        if exog is None:
            return self.fittedvalues if which == "mean" else np.log(self.fittedvalues)
        columns = prediction.new_columns(exog)
        rates = np.exp(prediction.expansion(self._fit, columns).eta)
        if (missing := np.isnan(columns["exposure"])).any():
            warn(f"The exposure is missing, so the prediction is too, at {name_cells(columns, missing)}.")
        deaths = pd.Series(rates * columns["exposure"], exog.index)
        return deaths if which == "mean" else np.log(deaths)

    def get_prediction(self, exog: pd.DataFrame | None = None) -> Any:
        """statsmodels' ``PredictionResults`` for a table like the data: expected deaths with standard errors.

        For a year, cohort or age without data, they include how far it may lie from its neighbours.

        Examples
        --------
        >>> import pandas as pd, glmmort as gm
        >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))
        >>> res = gm.glm("deaths ~ s(age) + year", data).fit()
        >>> list(res.get_prediction(pd.DataFrame({"age": [70], "year": 2000, "exposure": 1})).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        exog = self._cells.frame.iloc[np.sort(self._cells.order[self._cells.used])] if exog is None else exog
        columns = prediction.new_columns(exog)
        expansion = prediction.expansion(self._fit, columns)
        design = expansion.matrix()[:, :-1].toarray()
        offset = expansion.eta - design @ self.params.to_numpy()  # zero, unless a term is non-linear
        predicted = self._stock.get_prediction(
            design, columns["exposure"], offset, transform=False, row_labels=exog.index
        )
        without_data = unseen.log_rate_variances(self._fit, columns, expansion)
        predicted.linpred.var_pred += without_data
        predicted.var_pred += without_data * predicted.predicted_mean**2
        return predicted

    def summary(self, alpha: float = 0.05, *, full: bool = False) -> Summary:
        """The fit, its terms, and its constraints. A large term takes one line, unless ``full``.

        Examples
        --------
        >>> import glmmort as gm
        >>> res = gm.Hermite(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit()
        >>> "hermite(age, 'HS4'):C(year)" in str(res.summary())
        True
        """
        return summarise(self, alpha, full)

    def plot(self, alpha: float = 0.05, scale: str = "level", ax: Any = None) -> np.ndarray:
        """The components with their bands, a panel each, on the ``"level"`` or ``"improvement"`` scale.

        Examples
        --------
        >>> import glmmort as gm
        >>> axes = gm.Hermite(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit().plot()
        """
        check_choice("scale", scale, ("level", "improvement"))
        components = self._raw_components if scale == "level" else self._improvement_components
        return plots.components(self._values(components), self._errors(components), alpha, ax=ax)

    def plot_residuals(self, kind: str = "all", ax: Any = None) -> Any:
        """Scaled deviance residuals: ``"age"``, ``"year"``, ``"cohort"``, ``"heatmap"`` or ``"all"``.

        Examples
        --------
        >>> import glmmort as gm
        >>> res = gm.Hermite(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit()
        >>> ax = res.plot_residuals("heatmap")
        """
        cells = self._cells
        shown = cells.columns.take(np.flatnonzero(cells.used)[self.model._shown])
        table = pd.DataFrame(
            {name: np.asarray(shown[name]) for name in [*cells.strata, "year", "age", "cohort"]}
        )
        return plots.residuals(
            table.assign(residual=self.resid_deviance.to_numpy() / np.sqrt(self.scale)), kind, ax=ax
        )

    def plot_frontier(self, year: int | None = None, ax: Axes | None = None) -> Axes:
        """A ``Frontier``'s frontier among the observed rates of a year, by default the last.

        Examples
        --------
        >>> import glmmort as gm
        >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
        >>> ax = gm.Frontier(data).fit().plot_frontier()
        """
        return plots.frontier(self.frontier, self.observed_rates, year or self._cells.years[-1], ax=ax)

    def plot_gaps(self, year: int | None = None, ax: Axes | None = None) -> Axes:
        """A ``Frontier``'s gaps by age in a year, by default the last.

        Examples
        --------
        >>> import glmmort as gm
        >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
        >>> ax = gm.Frontier(data).fit().plot_gaps()
        """
        return plots.gaps(self.gaps, year or self._cells.years[-1], ax=ax)

    @cached_property
    def _raw_components(self) -> dict[str, Component]:
        names = self.model._component_names
        found, order = components_of(self.model._formula.terms, names), list(names.values())
        found = dict(
            sorted(found.items(), key=lambda item: order.index(item[0]) if item[0] in order else len(order))
        )
        return self.model._components(found, self._fit.params)

    @property
    def _improvement_components(self) -> dict[str, Component]:
        return {name: component.yearly_changes() for name, component in self._raw_components.items()}

    def _values(self, components: dict[str, Component]) -> dict[str, pd.Series]:
        return {name: component.series(self._fit.params, name) for name, component in components.items()}

    def _errors(self, components: dict[str, Component]) -> dict[str, pd.Series]:
        without_data = unseen.coefficient_variances(self._fit)
        errors = {}
        for name, component in components.items():
            variances = self._fit.variances_of(component.matrix) + component.matrix.power(2) @ without_data
            errors[name] = pd.Series(np.sqrt(variances), component.index, name=name)
        return errors

    def _term_label(self, term: int) -> str:
        name = self.model._formula.terms[term].name
        return self.model._component_names.get(name, name)

    def _fitted_rates(self, rows: Columns) -> np.ndarray:
        return np.exp(np.clip(prediction.log_rate_grid(self._fit, rows), -300, 300))

    @cached_property
    def _fitted(self) -> Fitted:
        fit, model = self._fit, self.model
        observed = {
            i: each.stage.levels_with(i, each.stage.deaths) for each in fit.stages for i in each.stage.terms
        }
        lam = {p.term: lam for each in fit.stages for p, lam in zip(each.stage.penalties, each.estimate.lam)}
        return Fitted(
            formula=model._formula,
            cells=self._cells,
            params=fit.params,
            observed=observed,
            lam=lam,
            scale=self.scale,
            names=model._component_names,
            inequalities=model._inequalities,
            surfaces=model._surfaces(),
            covariance_root=lambda: fit.covariance_root,
        )

    def _projector(self, steps: int, options: ForecastOptions) -> Projector:
        with few_threads():
            projector = self.model._projector(self._fitted, steps, options)
        prediction.check_determined(self._fit, projector.predictor, projector.cells)
        for message in projector.idle_options():
            warn(message)
        return projector

    def _own_cautions(self, projector: Projector, central: np.ndarray) -> list[Caution]:
        ridge = [Caution(message, ForecastDataWarning) for message in diagnosis.ridge(self._fit)]
        return [*ridge, *diagnosis.rests_on_constraints(self._fit, projector, central), *projector.cautions()]

    def _outlook(self, steps: int, options: ForecastOptions) -> Outlook:
        projector, fit, cells = self._projector(steps, options), self._fit, self._cells
        projection = projector(fit.params)
        counts = not isinstance(self.model._likelihood, Stock)
        theta = np.full(cells.shape[0], self.theta)
        theta[cells.row_codes[cells.used]] = fit.theta_of_cell
        rows = cells.rows.get_indexer(cells.index_of(projector.rows)) if options.ages else slice(None)
        return Outlook(
            cells,
            projector.rows,
            projection,
            past=lambda: self._fitted_rates(projector.rows),
            noise=CountNoise(theta[rows, None], self.scale, None if counts else type(self.family).__name__),
            last_fitted=cells.grid(fit.log_rates)[:, -1],
            advice=projector.advice(),
            own_cautions=lambda: self._own_cautions(projector, projection.central),
            reach=self._reach,
            at_ages=lambda ages: self._outlook(steps, replace(options, ages=ages)),
            dynamics=projector.dynamics_table if projector.period_dynamics else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        fit = self._fit
        return type(self.model)._restore, (
            self.model,
            [stage.estimate for stage in fit.stages],
            fit.method,
            fit.criterion,
        )

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        size = f"{self.nobs:,} cells, {self.n_params:.5g} parameters"
        return f"<{self.model._title} results: {size}, llf {self.llf:.2f}{state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
