"""The check of every forecast: its central rates, set against the data's own history.

It knows no model and no date. Each test looks at one population, and gives a ``Finding`` or None.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import Caution, ForecastDataWarning, listing
from glmmort.limits import ABSURD_RATE
from glmmort.shocks.finding import Shock, late_shock
from glmmort.shocks.history import History, counts_in_use

_ABSURD_CHANGE = 10
#: Life expectancy has turned when the years lost to death are this share above their least.
_TURN = 0.01
#: After so many years, life expectancy should have passed that of the data's last year.
_YEARS_TO_GAIN = 20
#: Leaps of the log rate beyond count noise: averaged over the deaths, and in any one stage of life.
_MEAN_LEAP = 0.06
_BAND_LEAP = 0.08
#: A pace is measured over so many years. It may pass the data's fastest by so much a year.
_PACE_YEARS = 20
_PACE_MARGIN = 0.01
#: From the first of these ages to the second, mortality rises with age in every population.
_ADULT_AGES = (40, 100)
#: No model's trend can be judged while a shock bends it.
_AFTER_A_SHOCK = {"cause": "The shock bends the trend.", "trend_remedy": 'Fit with shocks="auto" first.'}


@dataclass(frozen=True)
class Advice:
    """What only the model can say: what it carries on, and what cures a bad trend and a leap."""

    cause: str
    trend_remedy: str
    leap_remedy: str


class Finding(NamedTuple):
    """What is wrong in one population, and what to do about it."""

    fault: str
    remedy: str


@dataclass(eq=False)
class Population:
    """One group's forecast beside its past.

    ``log_rates`` is (age, future year), at the ``history``'s ages. ``last_fitted`` has the fitted log rates
    of the data's last year, and NaN where there are none.
    """

    name: str
    history: History
    shock: Shock | None
    last_fitted: np.ndarray
    years: np.ndarray
    widths: np.ndarray
    log_rates: np.ndarray
    advice: Advice

    @cached_property
    def rates(self) -> np.ndarray:
        return np.exp(self.log_rates)

    @cached_property
    def band_levels(self) -> np.ndarray:
        return self.history.band_levels_of(self.rates)

    @cached_property
    def last_rates(self) -> np.ndarray:
        """The last observed rates, and the recent ones at ages that have none."""
        deaths = self.history.deaths[:, -1]
        exposure = self.history.exposure[:, -1]
        return np.divide(deaths, exposure, out=self.history.recent_rates.copy(), where=deaths > 0)


def check_forecast(
    cells: Cells, last_fitted: np.ndarray, rows: Columns, log_rates: np.ndarray, advice: Advice
) -> list[Caution]:
    """The cautions on central ``log_rates``, as (row, future year). Each kind of fault gives one at most."""
    years = cells.years[-1] + 1 + np.arange(log_rates.shape[1])
    cautions = _absurd_rates(rows, years, log_rates)
    log_rates = np.fmin(np.fmax(log_rates, -100), 10)
    populations = dict(_populations(cells, last_fitted, rows, years, log_rates, advice))
    for test in (_late_shock, _first_year_leap, _falling_life_expectancy, _unseen_pace, _falling_with_age):
        findings = {each.name: finding for each in populations.values() if (finding := test(each))}
        cautions += _gathered(findings)
    return cautions + _gathered(dict(_crossing_sexes(cells, populations)))


def _gathered(findings: dict[str, Finding]) -> list[Caution]:
    """The first population's finding in full, and the names of the others that have one."""
    if not findings:
        return []
    first, *others = findings
    fault, remedy = findings[first]
    place = f"{first}: " if first else ""
    likewise = f" Likewise for {listing(others)}." if others else ""
    return [Caution(f"{place}{fault}{likewise} {remedy}")]


def _populations(
    cells: Cells,
    last_fitted: np.ndarray,
    rows: Columns,
    years: np.ndarray,
    log_rates: np.ndarray,
    advice: Advice,
) -> Iterator[tuple[tuple[object, ...], Population]]:
    """Each group with a past to go by, under its labels, at the ages of the data that are forecast."""
    deaths, exposure = counts_in_use(cells)
    forecast_row = np.arange(rows.size)
    if rows is not cells.row_columns:
        forecast_row = cells.index_of(rows).get_indexer(cells.rows)
    widths = cells.row_columns["width"] if "width" in cells.columns else cells.widths
    for group, own in zip(cells.groups, cells.group_rows):
        own = own[forecast_row[own] >= 0]
        history = History(cells.ages[own], cells.years, deaths[own], exposure[own])
        if len(history.years) > 1:
            name = " ".join(map(str, group)) if len(cells.groups) > 1 else ""
            future = log_rates[forecast_row[own]]
            shock = late_shock(history)
            own_advice = advice if shock is None else replace(advice, **_AFTER_A_SHOCK)
            population = Population(
                name, history, shock, last_fitted[own], years, widths[own], future, own_advice
            )
            yield group, population


def _absurd_rates(rows: Columns, years: np.ndarray, log_rates: np.ndarray) -> list[Caution]:
    absurd = ~((log_rates > -100) & (log_rates < np.log(ABSURD_RATE)))
    absurd[:, 1:] |= np.abs(np.diff(log_rates, axis=1)) > np.log(_ABSURD_CHANGE)
    if not absurd.any():
        return []
    year, row = np.argwhere(absurd.T)[0]
    place = rows.replace(year=np.full(rows.size, years[year])).place(row)
    message = (
        f"Forecast rates pass {ABSURD_RATE:g}, vanish, or change {_ABSURD_CHANGE}-fold in a year, first at "
        f"{place}. Forecast fewer steps, drop ages with few deaths, or use a simpler model."
    )
    return [Caution(message, ForecastDataWarning)]


def _late_shock(population: Population) -> Finding | None:
    shock = population.shock
    if shock is None:
        return None
    return Finding(
        f"The last years hold a shock: {shock.describe()}, and the forecast may take that to last.",
        f'If it was passing, as an epidemic is, fit with shocks="auto", or shocks={shock.years}.',
    )


def _first_year_leap(population: Population) -> Finding | None:
    """A leap from the observed rates over most deaths, or in one band from the fitted rates as well."""
    history = population.history
    if population.shock and population.shock.years[-1] == history.years[-1]:
        return None  # a forecast should leave a shock behind
    since = population.years[0] - history.years[-1]
    first = population.band_levels[:, 0]
    leaps = first - history.band_levels[:, -1] - since * history.band_trends
    deaths = history.band_deaths[:, -1]
    beyond_noise = np.maximum(np.abs(leaps) - 2 / np.sqrt(deaths + 1), 0) / np.sqrt(since)
    fitted = history.band_levels_of(np.exp(np.nan_to_num(population.last_fitted))[:, None])[:, 0]
    in_one_band = np.minimum(beyond_noise, np.abs(first - fitted - history.band_trends))
    in_one_band[history.bands @ np.isnan(population.last_fitted) > 0] = 0
    ordinary = 2 * history.volatility()
    if beyond_noise @ deaths > max(_MEAN_LEAP, ordinary) * deaths.sum():
        band = int(np.argmax(beyond_noise * deaths))
    elif in_one_band.max() > max(_BAND_LEAP, ordinary):
        band = int(np.argmax(in_one_band))
    else:
        return None
    change = np.expm1(first[band] - history.band_levels[band, -1])
    fault = (
        f"The forecast leaps in its first year: at {history.band_name(band)} the rates of "
        f"{population.years[0]} are {abs(change):.0%} {'above' if change > 0 else 'below'} those observed in "
        f"{history.years[-1]}."
    )
    next_steps = np.diff(population.band_levels[:, :2], axis=1) - history.band_trends[:, None]
    if (np.abs(next_steps) > _MEAN_LEAP).any():  # it goes on leaping, so no other start would cure it
        return Finding(f"{fault} {population.advice.cause}", population.advice.trend_remedy)
    return Finding(
        f"{fault} The model does not start from where the data ends.", population.advice.leap_remedy
    )


def _falling_life_expectancy(population: Population) -> Finding | None:
    """Within the data's ages, so that no closure of the life table is needed: from 65, and from the first."""
    history = population.history
    if not history.has_improved():
        return None
    rates = np.column_stack([population.last_rates, population.rates])
    widths = np.minimum(population.widths, 10)
    years = np.append(history.years[-1], population.years)
    for start in dict.fromkeys([int(np.searchsorted(history.ages, 65)) % len(history.ages), 0]):
        lived = _years_lived(rates[start:], widths[start:])
        best = np.append(lived[0], np.maximum.accumulate(lived[1:]))
        has_turned = best - lived > _TURN * (widths[start:].sum() - best)
        has_not_gained = (lived < lived[0]) & (years >= years[0] + _YEARS_TO_GAIN)
        if has_turned.any():
            low = int(np.argmax(best - lived))
            high = 1 + int(np.argmax(lived[1 : low + 1]))
        elif has_not_gained.any():
            low = int(np.flatnonzero(has_not_gained)[-1])
            high = 0
        else:
            continue
        return Finding(
            f"Life expectancy rose in the data, and falls in the forecast: between ages "
            f"{history.ages[start]:g} and {history.ages[-1] + widths[-1]:g}, from {lived[high]:.2f} years in "
            f"{years[high]} to {lived[low]:.2f} in {years[low]}. {population.advice.cause}",
            population.advice.trend_remedy,
        )
    return None


def _years_lived(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """``sum_x l(x) (1 - exp(-w m(x))) / m(x)`` for each year, from rates as (age, year) and widths w."""
    hazards = np.maximum(rates, 1e-12) * widths[:, None]
    alive = np.exp(hazards - np.cumsum(hazards, axis=0))
    return widths @ (alive * -np.expm1(-hazards) / hazards)


def _unseen_pace(population: Population) -> Finding | None:
    """Rates that fall, or rise, faster over some span of years than over any as long in the data."""
    history = population.history
    span = min(_PACE_YEARS, len(population.years) - 1, history.years[-1] - history.years[0])
    if span < 5:
        return None
    seen = history.band_paces(span)
    levels = population.band_levels
    forecast = (levels[:, span:] - levels[:, :-span]) / span
    noise = 2 * np.sqrt(2 / (history.band_deaths[:, -1] + 1)) / span
    for sign, verb in ((-1, "fall"), (1, "rise")):
        fastest = (sign * forecast).max(axis=1)
        fastest_seen = np.maximum((sign * seen).max(axis=1), 0)
        beyond = fastest - np.maximum(fastest_seen, _PACE_MARGIN) - _PACE_MARGIN - noise
        if beyond.max() > 0:
            band = int(np.argmax(beyond))
            return Finding(
                f"The forecast outruns anything in the data: rates at {history.band_name(band)} {verb} by "
                f"{fastest[band]:.1%} a year for {span} years, where the data's fastest {verb} over as long "
                f"was {fastest_seen[band]:.1%}. {population.advice.cause}",
                population.advice.trend_remedy,
            )
    return None


def _falling_with_age(population: Population) -> Finding | None:
    """Between neighbouring five-year groups of adult ages, whose recent rates rise."""
    history = population.history
    adult = (history.ages >= _ADULT_AGES[0]) & (history.ages < _ADULT_AGES[1]) & (history.recent_deaths > 0)
    fives, firsts = np.unique(history.ages[adult] // 5, return_index=True)
    if len(fives) < 2:
        return None
    sizes = np.diff(firsts, append=adult.sum())[:, None]
    log_rates = np.column_stack([np.log(history.recent_rates[adult]), population.log_rates[adult]])
    rises = np.diff(np.add.reduceat(log_rates, firsts) / sizes, axis=0)
    falls = (rises[:, :1] > 0) & (rises[:, 1:] < 0) & (sizes[:-1] + sizes[1:] >= 2 * sizes.max())
    if not falls.any():
        return None
    year, group = np.argwhere(falls.T)[0]
    return Finding(
        f"Adult rates come to fall with age: from {population.years[year]}, those about age "
        f"{5 * fives[group + 1] + 2:g} are below those about {5 * fives[group] + 2:g}. "
        f"{population.advice.cause}",
        population.advice.trend_remedy,
    )


def _crossing_sexes(
    cells: Cells, populations: dict[tuple[object, ...], Population]
) -> Iterator[tuple[str, Finding]]:
    """At the ages where men's recent rates are clearly above women's."""
    if "sex" not in cells.strata:
        return
    at = cells.strata.index("sex")
    for group, men in populations.items():
        women = populations.get((*group[:at], "female", *group[at + 1 :]))
        if group[at] != "male" or women is None:
            continue
        ages, his, hers = np.intersect1d(men.history.ages, women.history.ages, return_indices=True)
        ratio = (men.history.recent_rates[his] + 1e-12) / (women.history.recent_rates[hers] + 1e-12)
        variance = 1 / (men.history.recent_deaths[his] + 0.5) + 1 / (women.history.recent_deaths[hers] + 0.5)
        is_clear = np.log(ratio) > 3 * np.sqrt(variance)
        crossed = is_clear[:, None] & (men.log_rates[his] < women.log_rates[hers] - 1e-9)
        if crossed.any():
            year, age = np.argwhere(crossed.T)[0]
            fault = (
                "The sexes cross: men's rates, above women's in the data, fall below them at "
                f"{crossed.any(axis=1).sum()} of the ages, first at {ages[age]:g} in {men.years[year]}. "
                "Nothing in the model keeps them in order."
            )
            name = " ".join(map(str, [*group[:at], *group[at + 1 :]])) if len(cells.groups) > 2 else ""
            yield name, Finding(fault, "For retirement ages, use JointHermite, which does.")
