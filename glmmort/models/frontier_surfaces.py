"""The frontier and the gaps above it, as attributes of a ``Frontier``'s results, forecasts and simulations.

Every model shares those three classes, which know no frontier. So this file adds the attributes to them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmmort import plots
from glmmort.data.columns import Columns
from glmmort.fitting.fit import Fit
from glmmort.forecast.distribution import Distribution
from glmmort.forecast.forecast import Forecast
from glmmort.forecast.future_rates import FutureRates, projection_of
from glmmort.forecast.simulation import Simulation, drawn_alongside
from glmmort.glm.results import MortalityResults, fit_of
from glmmort.models.frontier_forecast import SURFACES, FrontierProjection

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
    >>> ax = gm.Frontier(data).fit().plot_frontier()
    """
    frontier = fitted_frontier(self)
    return plots.frontier(frontier, self.observed_rates, year or frontier.columns[-1], ax=ax)


def plot_gaps(self: MortalityResults, year: int | None = None, ax: Axes | None = None) -> Axes:
    """A ``Frontier``'s gaps by age in a year, by default the last.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 89), years=(2000, 2019))
    >>> ax = gm.Frontier(data).fit().plot_gaps()
    """
    gaps = fitted_gaps(self)
    return plots.gaps(gaps, year or gaps.columns[-1], ax=ax)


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
