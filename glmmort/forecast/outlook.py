"""A projection with its labels, its past, and the noise of its death counts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from glmmort.actuarial.surface import RateSurface
from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import ForecastWarning, is_heard, listing, warn
from glmmort.forecast.cautions import Advice, Caution, check_forecast
from glmmort.forecast.projection import Projection


@dataclass(frozen=True)
class CountNoise:
    """Deaths about their mean: negative binomial of size ``theta``, with the variance times ``scale``."""

    theta: np.ndarray | float = np.inf
    scale: float = 1.0
    #: the name of a family whose deaths are not counts
    other_family: str | None = None

    def _check(self) -> None:
        if self.other_family:
            raise ValueError(
                f"observed=True adds the noise of counts, which a {self.other_family} family has not. Leave "
                "it out."
            )

    def draw(self, rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
        self._check()
        if np.isfinite(self.theta).any():
            theta = np.minimum(self.theta, 1e12)
            mean = rng.gamma(np.broadcast_to(theta, mean.shape)) * mean / theta
        return rng.poisson(np.minimum(mean / self.scale, 1e18)) * self.scale

    def quantile(self, level: float, mean: np.ndarray) -> np.ndarray:
        self._check()
        mean, theta = np.broadcast_arrays(np.clip(mean / self.scale, 1e-12, 1e12), self.theta)
        counts, poisson = np.empty(mean.shape), theta > 1e6 * mean
        counts[poisson] = np.ceil(special.pdtrik(level, mean[poisson]))
        counts[~poisson] = stats.nbinom.ppf(level, theta[~poisson], 1 / (1 + mean / theta)[~poisson])
        return counts * self.scale


@dataclass(eq=False)
class Outlook:
    """What ``Forecast`` and ``Simulation`` are made from.

    Attributes
    ----------
    cells : Cells
        The fitted data.
    rows : Columns
        The rows forecast: those of ``cells``, or other ages.
    past : callable
        Gives the fitted rates of those rows, as (row, fitted year).
    last_fitted : ndarray
        The fitted log rates of the data's own rows in its last year.
    advice, own_cautions
        What the model adds to the check of the rates.
    reach : int or None
        The oldest age to which the model is meant to give rates.
    at_ages : callable or None
        Gives the same outlook at other ages.
    dynamics : callable or None
        Gives the table of the indices' processes.
    """

    cells: Cells
    rows: Columns
    projection: Projection
    past: Callable[[], np.ndarray]
    noise: CountNoise
    last_fitted: np.ndarray
    advice: Advice
    own_cautions: Callable[[], list[Caution]]
    reach: int | None = None
    at_ages: Callable[[tuple[int, int]], Outlook] | None = None
    dynamics: Callable[[], pd.DataFrame] | None = None

    @cached_property
    def index(self) -> pd.Index:
        return self.cells.index_of(self.rows)

    @cached_property
    def years(self) -> np.ndarray:
        return self.cells.years[-1] + 1 + np.arange(self.projection.central.shape[1])

    @cached_property
    def exposure(self) -> np.ndarray:
        """Each row's latest exposure, as a column."""
        grid = pd.DataFrame(
            self.cells.grid(np.where(self.cells.exposure > 0, self.cells.exposure, np.nan)), self.cells.rows
        )
        latest = grid.ffill(axis=1).iloc[:, -1].reindex(self.index)
        if latest.isna().any():
            warn(
                "Count noise needs an exposure, and there is none at age "
                f"{listing(latest.index[latest.isna()])}. The least of the other ages' stands in; leave "
                "these ages out to avoid that."
            )
            latest = latest.fillna(latest.min() if latest.notna().any() else 1.0)
        return latest.to_numpy()[:, None]

    def table(self, values: np.ndarray, index: pd.Index | None = None) -> pd.DataFrame:
        return pd.DataFrame(values, self.index if index is None else index, pd.Index(self.years, name="year"))

    def surface(
        self,
        future: Callable[[], Iterator[np.ndarray]],
        paths: int | None,
        extended: Callable[[Outlook], RateSurface] | None,
    ) -> RateSurface:
        """The rates for life tables. ``extended`` makes the same of an outlook at more ages."""
        at_ages, youngest = self.at_ages, int(self.rows["age"].min())
        older = (lambda age: extended(at_ages((youngest, age)))) if extended and at_ages else None
        return rate_surface(
            self.cells,
            self.rows,
            self.past(),
            self.reach if older else None,
            older,
            self.years,
            future,
            paths,
        )

    @cached_property
    def cautions(self) -> list[Caution]:
        """The model's own, and then those of the check on the central rates."""
        checked = check_forecast(
            self.cells, self.last_fitted, self.rows, self.projection.central, self.advice
        )
        return [*self.own_cautions(), *checked]

    def warn(self) -> None:
        """Raise each caution. If nobody would hear, the check waits until the cautions are asked for."""
        if is_heard(ForecastWarning):
            for message, category in self.cautions:
                warn(message, category)


def rate_surface(
    cells: Cells,
    rows: Columns,
    past: np.ndarray,
    reach: int | None,
    extended: Callable[[int], RateSurface] | None,
    years: np.ndarray | None = None,
    future: Callable[[], Iterator[np.ndarray]] | None = None,
    paths: int | None = None,
) -> RateSurface:
    sexes = (
        np.asarray(rows["sex"], dtype=object) if "sex" in rows else np.full(rows.size, "total", dtype=object)
    )
    widths = cells.widths if rows is cells.row_columns else cells.widths_of(rows)
    reach = reach if reach is not None and reach > rows["age"].max() else None
    years = np.empty(0, dtype=int) if years is None else years
    return RateSurface(
        cells.index_of(rows), widths, sexes, cells.years, past, years, future, paths, reach, extended
    )
