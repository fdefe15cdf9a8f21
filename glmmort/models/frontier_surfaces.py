"""The frontier and the gaps above it, as attributes of a ``Frontier``'s results, forecasts and simulations.

Every model shares those three classes, which know no frontier. So this file adds the attributes to them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort import plots
from glmmort.data.columns import Columns
from glmmort.errors import check_choice
from glmmort.fitting.fit import Fit
from glmmort.forecast.distribution import Distribution
from glmmort.forecast.forecast import Forecast
from glmmort.forecast.future_rates import FutureRates, projection_of
from glmmort.forecast.simulation import Simulation, drawn_alongside
from glmmort.glm.results import MortalityResults, fit_of
from glmmort.models.frontier_forecast import SURFACES, FrontierProjection
from glmmort.plots.tables import check_rates_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COVERAGES = (0.5, 0.9)


def fitted_frontier(results: MortalityResults) -> pd.DataFrame:
    """The frontier's rates, age x year, for a ``Frontier``."""
    fit = fit_of(results)
    ages = fit.cells.row_columns.distinct(["age"])
    rates = np.exp(fit.family.log_rate(_fitted_surface(fit, "frontier", ages)))
    return pd.DataFrame(rates, pd.Index(ages["age"], name="age"), pd.Index(fit.cells.years, name="year"))


def fitted_gaps(results: MortalityResults) -> pd.DataFrame:
    """Each population's log rate above the frontier, without its period effect, shaped like ``rates``."""
    fit = fit_of(results)
    return fit.cells.table(_fitted_surface(fit, "gaps", fit.cells.row_columns))


def plot_frontier(self: MortalityResults, year: int | None = None, ax: Axes | None = None) -> Axes:
    """A ``Frontier``'s frontier among the observed rates of a year, by default the last.

    Its 50% and 90% intervals are Laplace's approximation, which takes the bounds that bind as fixed.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
    >>> ax = gm.Frontier(data).fit().plot_frontier()
    """
    frontier = fitted_frontier(self)
    year = year or frontier.columns[-1]
    check_rates_table("frontier", frontier, [year])
    fit = fit_of(self)

    def table(eta: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({year: np.exp(fit.family.log_rate(eta))}, frontier.index)

    limits = _limits(fit, "frontier", fit.cells.row_columns.distinct(["age"]), year)
    bands = {coverage: (table(lower), table(upper)) for coverage, (lower, upper) in limits.items()}
    return plots.frontier(frontier, self.observed_rates, year, ax=ax, bands=bands)


def plot_gaps(
    self: MortalityResults,
    year: int | None = None,
    ax: Any = None,
    *,
    populations: Iterable[Hashable] | None = None,
) -> Axes:
    """A ``Frontier``'s gaps by age in a year, by default the last, of all or of some ``populations``.

    Their 50% and 90% intervals are Laplace's approximation, cut off at zero. ``ax`` is as in ``plots.gaps``.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
    >>> ax = gm.Frontier(data).fit().plot_gaps()
    """
    gaps = fitted_gaps(self)
    year = year or gaps.columns[-1]
    check_rates_table("gaps", gaps, [year])
    shown = np.ones(len(gaps), dtype=bool)
    if populations is not None:
        chosen = [populations] if isinstance(populations, str) else list(populations)
        labels = gaps.index.get_level_values("population")
        for population in chosen:
            check_choice("population", population, labels.unique())
        shown = labels.isin(chosen)

    def table(eta: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({year: np.maximum(eta, 0)}, gaps.index)[shown]

    fit = fit_of(self)
    limits = _limits(fit, "gaps", fit.cells.row_columns, year)
    bands = {coverage: (table(lower), table(upper)) for coverage, (lower, upper) in limits.items()}
    return plots.gaps(gaps[shown], year, ax=ax, bands=bands)


def forecast_frontier(forecast: Forecast) -> pd.DataFrame:
    """The frontier's rates, for a ``Frontier``."""
    projection = projection_of(forecast)
    log_rates = projection.past.family.log_rate(_future_surface(forecast, "frontier").central)
    return projection.table(np.exp(log_rates), pd.Index(np.unique(projection.past.rows["age"]), name="age"))


def forecast_gaps(forecast: Forecast) -> pd.DataFrame:
    """Each population's log rate above the frontier, without its period effect."""
    return projection_of(forecast).table(_future_surface(forecast, "gaps").central)


def simulated_frontier(simulation: Simulation) -> np.ndarray:
    """The frontier's rates on the same paths, as (path, age, year), for a ``Frontier``."""
    eta = drawn_alongside(simulation, _future_surface(simulation, "frontier"))
    return np.exp(projection_of(simulation).past.family.log_rate(eta))


def simulated_gaps(simulation: Simulation) -> np.ndarray:
    """Each population's log rate above the frontier, without its period effect, as (path, row, year)."""
    return drawn_alongside(simulation, _future_surface(simulation, "gaps"))


def _fitted_surface(fit: Fit, name: str, rows: Columns) -> np.ndarray:
    """As (row, fitted year), on the predictor's scale."""
    if fit.spec.extras.projection() is not FrontierProjection:
        raise AttributeError(f"Only the results of a Frontier have {name!r}.")
    cells = fit.cells.crossed(rows, fit.cells.years)
    predictor = fit.formula.predictor(cells, terms=fit.plan.terms_named(*SURFACES[name]))
    return predictor.at(fit.params).eta.reshape(rows.size, -1)


def _limits(fit: Fit, name: str, rows: Columns, year: int) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """A surface's intervals in one year, by coverage: ``eta -+ z sqrt(diag(J V J'))``, as (row,).

    J is the derivative of the surface eta in the coefficients, and V their covariance.
    """
    cells = fit.cells.crossed(rows, np.array([year]))
    expansion = fit.formula.predictor(cells, terms=fit.plan.terms_named(*SURFACES[name])).at(fit.params)
    error = np.sqrt(fit.variances_of(expansion.matrix()[:, : len(fit.params)]))
    reach = {coverage: NormalDist().inv_cdf(0.5 + coverage / 2) * error for coverage in _COVERAGES}
    return {coverage: (expansion.eta - each, expansion.eta + each) for coverage, each in reach.items()}


def _future_surface(future: FutureRates, name: str) -> Distribution:
    projection = projection_of(future)
    if not projection.takes("surface"):
        raise AttributeError(f"Only the forecast of a Frontier has {name!r}.")
    return projection.varied(own={"surface": name}).distribution


_ATTRIBUTES: dict[type, dict[str, object]] = {
    MortalityResults: {
        "frontier": property(fitted_frontier),
        "gaps": property(fitted_gaps),
        "plot_frontier": plot_frontier,
        "plot_gaps": plot_gaps,
    },
    Forecast: {"frontier": property(forecast_frontier), "gaps": property(forecast_gaps)},
    Simulation: {"frontier": property(simulated_frontier), "gaps": property(simulated_gaps)},
}
for _cls, _attributes in _ATTRIBUTES.items():
    for _name, _attribute in _attributes.items():
        setattr(_cls, _name, _attribute)
