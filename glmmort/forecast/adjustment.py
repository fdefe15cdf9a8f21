"""Keeps male and female forecasts from diverging at the oldest ages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from glmmort.actuarial.life_tables import survivors
from glmmort.forecast.forecast import Forecast
from glmmort.forecast.outlook import Outlook
from glmmort.forecast.projection import Projection


def adjust_old_ages(male: Forecast, female: Forecast, above: int = 50) -> tuple[Forecast, Forecast]:
    """Hold the gap between the sexes constant from the age where it is narrowest.

    This is the last step of Dodd et al. (2020), section 5, on log rates. In each year the gap is held from
    the age at which it is smallest while still positive. Each sex moves in proportion to the other's
    survivors, so the more numerous moves less. Intervals and paths move with the central rates.

    Parameters
    ----------
    male, female : Forecast
        Forecasts of any two models, for one population each, over the same ages and years.
    above : int
        Only ages above this are searched.

    Returns
    -------
    male, female : Forecast

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), ages=(60, 98))
    >>> fits = [gm.Gompertz(gm.select(data, sex=sex)).fit() for sex in ("male", "female")]
    >>> forecasts = [res.forecast(20, ages=(60, 115)) for res in fits]
    >>> male, female = gm.adjust_old_ages(*forecasts)
    >>> bool((male.rates > female.rates).all(axis=None))
    True
    """
    if not (isinstance(male, Forecast) and isinstance(female, Forecast)):
        raise TypeError(
            "adjust_old_ages takes two forecasts: results.forecast(steps) for males, then for females."
        )
    same = male.rates.index.equals(female.rates.index) and male.years.equals(female.years)
    if not same or male.rates.index.nlevels > 1:
        raise ValueError(
            f"The forecasts must each be of one population, with the same ages and years: {male} and "
            f"{female}."
        )
    if not (male.rates.index > above).any():
        raise ValueError(f"The forecasts have no age above {above}. Lower 'above', or forecast older ages.")
    if male._surface.sexes[0] == "female" or female._surface.sexes[0] == "male":
        raise ValueError("Give the forecast for males first, then that for females.")
    outlooks = _adjusted(male._outlook, female._outlook, above)
    return Forecast(outlooks[0]), Forecast(outlooks[1])


def _adjusted(male: Outlook, female: Outlook, above: int) -> list[Outlook]:
    ages, gap = male.rows["age"], male.projection.central - female.projection.central
    candidates = np.where((ages[:, None] > above) & (gap > 0), gap, np.inf)
    if np.isinf(least := candidates.min(axis=0)).any():
        raise ValueError(
            f"In {male.years[np.isinf(least)][0]} male rates exceed female rates at no age above {above}."
        )
    excess = np.where(ages[:, None] >= ages[candidates.argmin(axis=0)], gap - least, 0)
    men, women = (
        np.maximum(
            survivors(np.exp(each.projection.central.T), ages, Forecast(each)._surface.widths, sex).T, 1e-300
        )
        for each, sex in ((male, "male"), (female, "female"))
    )
    shifts = -excess * women / (men + women), excess * men / (men + women)

    def outlook(side: int) -> Outlook:
        own, his, hers = (male, female)[side], male.at_ages, female.at_ages
        at_ages = (lambda more: _adjusted(his(more), hers(more), above)[side]) if his and hers else None
        projection = _Shifted(own.projection.central + shifts[side], original=own.projection)
        return replace(
            own, projection=projection, at_ages=at_ages, reach=min(male.reach or 0, female.reach or 0) or None
        )

    return [outlook(0), outlook(1)]


@dataclass(eq=False, kw_only=True)
class _Shifted(Projection):
    original: Projection

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        return self.original.draw(rng, paths) + (self.central - self.original.central)

    def bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = (limit + self.central - self.original.central for limit in self.original.bounds(alpha))
        return lower, upper
