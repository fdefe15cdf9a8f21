"""What a population's own past shows, against which a forecast can be judged."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmmort.data.cells import Cells

#: The first ages of the stages of life over which rates are pooled.
_BAND_STARTS = np.array([0, 1, 15, 30, 45, 60, 75, 90])
#: So many years make up the recent past, and so many the years from which volatility is measured.
_RECENT_YEARS = 10
_VOLATILITY_YEARS = 30


class History:
    """One population's deaths and exposure, as (age, year). A cell out of the likelihood has zero of both.

    Years without deaths are dropped. A *level* is the log of deaths over the deaths that the recent rates
    would give, so it shows the trend whatever the age structure does.
    """

    def __init__(self, ages: np.ndarray, years: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> None:
        has_deaths = deaths.any(axis=0)
        self.ages = ages
        self.years = years[has_deaths]
        self.deaths = deaths[:, has_deaths]
        self.exposure = exposure[:, has_deaths]
        self.recent_deaths = self.deaths[:, -_RECENT_YEARS:].sum(axis=1)
        self.recent_exposure = self.exposure[:, -_RECENT_YEARS:].sum(axis=1)
        self.recent_rates = self.recent_deaths / np.maximum(self.recent_exposure, 1e-300)

    @cached_property
    def bands(self) -> np.ndarray:
        """Which ages lie in each stage of life that has recent deaths, as ones and zeros (band, age)."""
        band_of_age = np.searchsorted(_BAND_STARTS, self.ages, side="right")
        has_deaths = self.recent_deaths > 0
        return 1.0 * ((band_of_age == np.unique(band_of_age[has_deaths])[:, None]) & has_deaths)

    def band_name(self, band: int) -> str:
        ages = self.ages[self.bands[band] > 0]
        return f"ages {ages[0]:g}-{ages[-1]:g}" if len(ages) > 1 else f"age {ages[0]:g}"

    @cached_property
    def band_deaths(self) -> np.ndarray:
        """As (band, year)."""
        return self.bands @ self.deaths

    @cached_property
    def band_levels(self) -> np.ndarray:
        """As (band, year). Half a death on each side keeps an empty cell finite."""
        return np.log((self.band_deaths + 0.5) / (self._band_expected + 0.5))

    @cached_property
    def level(self) -> np.ndarray:
        """That of all ages together, by year."""
        return np.log((self.band_deaths.sum(axis=0) + 0.5) / (self._band_expected.sum(axis=0) + 0.5))

    @cached_property
    def _band_expected(self) -> np.ndarray:
        return (self.bands * self.recent_rates) @ self.exposure

    @cached_property
    def band_trends(self) -> np.ndarray:
        """The mean yearly change of each band's level over the last few decades."""
        first = max(len(self.years) - _VOLATILITY_YEARS, 0)
        return (self.band_levels[:, -1] - self.band_levels[:, first]) / (self.years[-1] - self.years[first])

    def band_paces(self, span: int) -> np.ndarray:
        """The levels' mean yearly change over each run of at least ``span`` years, as (band, run)."""
        starts = np.flatnonzero(self.years + span <= self.years[-1])
        ends = np.searchsorted(self.years, self.years[starts] + span)
        return (self.band_levels[:, ends] - self.band_levels[:, starts]) / (
            self.years[ends] - self.years[starts]
        )

    def band_levels_of(self, rates: np.ndarray) -> np.ndarray:
        """The levels of other rates, from (age, year) to (band, year), at the recent exposures."""
        deaths = (self.bands * self.recent_exposure) @ rates
        return np.log(deaths / (self.bands @ self.recent_deaths)[:, None])

    def volatility(self) -> float:
        """The standard deviation of the yearly changes in ``level``, over the last few decades."""
        changes = np.diff(self.level[-_VOLATILITY_YEARS:]) / np.sqrt(np.diff(self.years[-_VOLATILITY_YEARS:]))
        count_noise = np.sqrt(2 / self.deaths[:, -1].sum())
        return float(max(changes.std(), count_noise))

    def has_improved(self) -> bool:
        """Whether mortality fell over all the years, or over the last few decades."""
        starts = [0, max(len(self.years) - _VOLATILITY_YEARS, 0)]
        return bool(self.level[-1] < self.level[starts].max())


def counts_in_use(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposure as (row, year). Both are zero in a cell that is out of the likelihood."""
    is_used = cells.grid(cells.used) == 1
    return np.where(is_used, cells.grid(cells.deaths), 0), np.where(is_used, cells.grid(cells.exposure), 0)


def histories(cells: Cells, until: float = np.inf) -> list[History]:
    """That of each group, up to a year."""
    deaths, exposure = counts_in_use(cells)
    deaths[:, cells.years > until] = 0
    return [History(cells.ages[own], cells.years, deaths[own], exposure[own]) for own in cells.group_rows]
