"""Keeps male and female forecasts from diverging at the oldest ages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from glmmort.actuarial.life_tables import survivors
from glmmort.errors import already_warned, warn
from glmmort.forecast.forecast import Forecast
from glmmort.forecast.outlook import Outlook
from glmmort.forecast.projection import Projection


def adjust_old_ages(male: Forecast, female: Forecast, above: int = 50) -> tuple[Forecast, Forecast]:
    """Keep the gap between the sexes from widening again, or from changing sign, at the oldest ages.

    This is the last step of Dodd et al. (2020), section 5, on log rates. In each year, past the age at which
    men's excess deaths peak, the gap is held at the narrowest that it has been. From the first crossing on,
    the rates are equal. Each sex moves in proportion to the other's survivors, so the more numerous moves
    less. Intervals and paths move with the central rates.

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
    >>> bool((male.rates >= female.rates).all(axis=None))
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
    for before, after in zip((male, female), outlooks):
        for message, category in after.cautions:
            if message not in before.cautions:
                warn(message, category)
    return Forecast(outlooks[0]), Forecast(outlooks[1])


def _adjusted(male: Outlook, female: Outlook, above: int) -> list[Outlook]:
    his, hers = male.at_ages, female.at_ages
    reach = min(male.reach or 0, female.reach or 0) or None
    whole = _whole_of_life(male, female, reach)
    wanted = np.isin(whole[0].rows["age"], male.rows["age"])
    log_rates = _log_rates_with_gap_held(*whole, above)

    def outlook(side: int) -> Outlook:
        own = (male, female)[side]
        at_ages = (lambda more: _adjusted(his(more), hers(more), above)[side]) if his and hers else None
        projection = _Shifted(log_rates[side][wanted], original=own.projection)
        return replace(own, projection=projection, at_ages=at_ages, reach=reach)

    return [outlook(0), outlook(1)]


def _whole_of_life(male: Outlook, female: Outlook, reach: int | None) -> tuple[Outlook, Outlook]:
    """Both outlooks at every age that their life tables may use, so that ``ages=`` changes no rate."""
    widths = np.append(male.cells.widths, female.cells.widths)
    is_grouped = (widths[np.isfinite(widths)] != 1).any()
    ages = male.rows["age"]
    if reach is None or male.at_ages is None or female.at_ages is None or is_grouped or (ages % 1).any():
        return male, female
    youngest = min(ages.min(), max(male.cells.ages.min(), female.cells.ages.min()))
    oldest = max(ages.max(), reach)
    if len(ages) == oldest - youngest + 1:
        return male, female
    span = (int(youngest), int(oldest))
    with already_warned():
        return male.at_ages(span), female.at_ages(span)


def _log_rates_with_gap_held(male: Outlook, female: Outlook, above: int) -> tuple[np.ndarray, np.ndarray]:
    """Men's and women's log rates, as (age, year), with their gap changed to the held gap d:

        log m*_female = w (log m_male - d) + (1 - w) log m_female
        log m*_male = log m*_female + d

    where w is men's share of the survivors.
    """
    log_male = male.projection.central
    log_female = female.projection.central
    gap = log_male - log_female
    searched = male.rows["age"] > above
    never_higher = ~(gap[searched] > 0).any(axis=0)
    if never_higher.any():
        raise ValueError(
            f"In {male.years[never_higher][0]} male rates exceed female rates at no age above {above}."
        )
    men = _survivors(male, "male")
    women = _survivors(female, "female")

    # The log gap often has two peaks, with a dip near 60 that is no meeting. Excess deaths peak after it.
    excess_deaths = men * (np.exp(log_male) - np.exp(log_female))
    peaks = np.where(searched[:, None], excess_deaths, -np.inf).argmax(axis=0)
    past_peak = np.arange(len(gap))[:, None] >= peaks

    # A running minimum changes little from year to year. The age of the one least gap can leap by decades.
    narrowest_so_far = np.minimum.accumulate(np.where(past_peak, gap, np.inf), axis=0)
    held_gap = np.where(past_peak, np.maximum(narrowest_so_far, 0), gap)

    held_female = log_female + (gap - held_gap) * men / (men + women)
    return held_female + held_gap, held_female


def _survivors(outlook: Outlook, sex: str) -> np.ndarray:
    """As (age, year), and never quite zero, so that each sex has a share."""
    rates = np.exp(outlook.projection.central.T)
    alive = survivors(rates, outlook.rows["age"], Forecast(outlook)._surface.widths, sex)
    return np.maximum(alive.T, 1e-300)


@dataclass(eq=False, kw_only=True)
class _Shifted(Projection):
    original: Projection

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        return self.original.draw(rng, paths) + (self.central - self.original.central)

    def bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = (limit + self.central - self.original.central for limit in self.original.bounds(alpha))
        return lower, upper
