"""What a population's own past shows, against which a forecast can be judged."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmmort.errors import listing

#: The first ages of the stages of life over which rates are pooled.
_BAND_STARTS = np.array([0, 1, 15, 30, 45, 60, 75, 90])
#: So many years make up the recent past, and so many the years from which volatility is measured.
_RECENT_YEARS = 10
_VOLATILITY_YEARS = 30
#: A shock is looked for in so many last years.
_LATE_YEARS = 5
#: Its log rate rises by this much on the year before.
_LEAST_RISE = 0.04
#: It lies this far above the trend, and further by the second figure for each year since it began.
_LEAST_SHOCK = 0.055
_LEAST_SHOCK_PER_YEAR = 0.005


class Shock(NamedTuple):
    """Years of excess deaths, and the greatest excess of the log rate in any of them."""

    years: list[int]
    excess: float

    def describe(self) -> str:
        most = "up to " if len(self.years) > 1 else ""
        return f"mortality was {most}{np.expm1(self.excess):.0%} above its trend in {listing(self.years)}"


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

    def volatility(self, before: int) -> float:
        """The standard deviation of the yearly changes in ``level``, up to the year at this position."""
        span = slice(max(before - _VOLATILITY_YEARS, 0), before)
        changes = np.diff(self.level[span]) / np.sqrt(np.diff(self.years[span]))
        count_noise = np.sqrt(2 / self.deaths[:, before - 1].sum())
        return float(max(changes.std() if len(changes) else 0, count_noise))

    def has_improved(self) -> bool:
        """Whether mortality fell over all the years, or over the last few decades."""
        starts = [0, max(len(self.years) - _VOLATILITY_YEARS, 0)]
        return bool(self.level[-1] < self.level[starts].max())

    @cached_property
    def late_shock(self) -> Shock | None:
        """The first shock that began in the last few years.

        It begins where mortality leaps above both the year before and the line through the recent years, and
        it holds every later year that is still well above that line. The earlier it began the less it sways
        a forecast, so the larger it must be, unless mortality is still above where it was before.
        """
        last = len(self.years) - 1
        for onset in range(max(last - _LATE_YEARS + 1, 3), last + 1):
            if self.level[onset] - self.level[onset - 1] < _LEAST_RISE:
                continue
            before = slice(max(onset - _RECENT_YEARS, 0), onset)
            times = self.years - self.years[onset]
            line = np.polyfit(times[before], self.level[before], 1)
            excess = self.level[onset:] - np.polyval(line, times[onset:])
            noise = 2 * self.volatility(onset) * np.sqrt(_RECENT_YEARS / len(times[before]))
            has_passed = self.level[last] - self.level[onset - 1] < _LEAST_RISE
            least = _LEAST_SHOCK + (_LEAST_SHOCK_PER_YEAR * times[last] if has_passed else 0)
            if excess[0] > max(least, noise):
                lasting = excess > max(_LEAST_SHOCK, noise) / 2
                return Shock(self.years[onset:][lasting].tolist(), float(excess.max()))
        return None
