"""The data that comes with glmmort: one real country and one simulated panel."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from glmmort.data.layout import arrange

__all__ = ["denmark", "simulated_panel"]

_AGES = np.arange(101)
_YEARS = np.arange(1970, 2020)
# Births a year of each sex, and the gap in log mortality to the common level in the first and last years.
_POPULATIONS = {
    "SIM_A": (900_000, 0.05, 0.16),
    "SIM_B": (400_000, -0.06, -0.16),
    "SIM_C": (250_000, 0.12, 0.00),
    "SIM_D": (90_000, -0.12, -0.08),
    "SIM_E": (45_000, 0.26, 0.22),
    "SIM_F": (20_000, 0.00, 0.06),
}
_THETA = 1500.0


def denmark() -> pd.DataFrame:
    """Deaths and person-years in Denmark, 1974-2012, by sex, at ages 0-98 and 99+.

    The figures are Statistics Denmark's (www.statistikbanken.dk), as tabulated in the data set ``M.dk``
    of the R package Epi by Carstensen, Plummer, Läärä and Hills.

    Returns
    -------
    DataFrame
        A row per sex, year and age. ``population`` is ``"DNK"``, and ``width`` is infinite at age 99.

    Examples
    --------
    >>> import glmmort as gm
    >>> gm.datasets.denmark().head(2)
      population     sex  year  age  width  deaths      exposure  cohort
    0        DNK  female  1974    0    1.0   303.0  34382.833333    1974
    1        DNK  female  1974    1    1.0 ...
    """
    with resources.files("glmmort.data").joinpath("denmark.csv").open("rb") as file:
        frame = pd.read_csv(file)
    return arrange(frame.assign(population="DNK", width=np.where(frame["age"] == 99, np.inf, 1.0)))


def simulated_panel(seed: int | None = 0) -> pd.DataFrame:
    """Simulated deaths in six fictitious populations, 1970-2019, by sex, at ages 0-99 and 100+.

    None of it is real: it is there to try out models of several populations. ``SIM_A`` to ``SIM_F`` range
    from about 130 million people to 3 million. They share a Heligman-Pollard age pattern and a random walk
    with drift. Improvement slows at young ages and speeds up at old ages (rotation). Each population has
    its own gap to the common level and its own yearly shocks. Deaths are negative binomial, with
    ``theta`` 1500.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same table.

    Returns
    -------
    DataFrame
        A row per population, sex, year and age.

    Examples
    --------
    >>> import glmmort as gm
    >>> panel = gm.datasets.simulated_panel()
    >>> panel["population"].unique().tolist()
    ['SIM_A', 'SIM_B', 'SIM_C', 'SIM_D', 'SIM_E', 'SIM_F']
    """
    rng = np.random.default_rng(seed)
    trend = _common_trend(rng)
    year, age = np.meshgrid(_YEARS, _AGES, indexing="ij")
    cells = pd.DataFrame({"year": year.ravel(), "age": age.ravel()})
    cells["width"] = np.where(cells["age"] == _AGES[-1], np.inf, 1.0)
    parts = []
    for population, (births, first_gap, last_gap) in _POPULATIONS.items():
        gap = _population_gap(rng, first_gap, last_gap)
        cohort_size = births * np.exp(_autoregression(rng, len(_YEARS) + len(_AGES), 0.95, 0.025))
        for sex in ("female", "male"):
            rates = _age_pattern(sex) * np.exp(trend + gap + rng.normal(0, 0.006, (len(_YEARS), 1)))
            exposure = (cohort_size[year - age - (_YEARS[0] - _AGES[-1])] * _survivors(rates)).round(2)
            deaths = rng.poisson(exposure * rates * rng.gamma(_THETA, 1 / _THETA, rates.shape))
            parts.append(
                cells.assign(population=population, sex=sex, deaths=deaths.ravel(), exposure=exposure.ravel())
            )
    return arrange(pd.concat(parts))


def _age_pattern(sex: str) -> np.ndarray:
    """Rates in the first year: childhood, the accident hump and logistic senescence."""
    infant, hump, level, slope = (
        (0.014, 2e-4, 2.2e-5, 0.103) if sex == "female" else (0.018, 1e-3, 7e-5, 0.094)
    )
    childhood = np.where(_AGES == 0, infant, 0.07 * infant / np.maximum(_AGES, 1) ** 0.6)
    accidents = hump * np.exp(-6 * np.log((_AGES + 0.5) / 22) ** 2)
    senescence = level * np.exp(slope * (_AGES + 0.5))
    return childhood + accidents + senescence / (1 + 0.6 * senescence)


def _common_trend(rng: np.random.Generator) -> np.ndarray:
    """The change in log rates since the first year, year x age."""
    knots = [0, 10, 25, 50, 70, 85, 100]
    early = np.interp(_AGES, knots, [0.060, 0.055, 0.028, 0.016, 0.012, 0.008, 0.002])
    late = np.interp(_AGES, knots, [0.015, 0.015, 0.014, 0.018, 0.022, 0.015, 0.004])
    share = np.linspace(0, 1, len(_YEARS))[:, None]
    steps = rng.normal(1, 0.7, (len(_YEARS), 1))
    steps[0] = 0
    shocks = rng.normal(0, 0.012, (len(_YEARS), 1)) * np.interp(_AGES, [40, 90], [0.3, 1.3])
    return shocks - np.cumsum(steps * ((1 - share) * early + share * late), axis=0)


def _population_gap(rng: np.random.Generator, first: float, last: float) -> np.ndarray:
    """A population's distance from the common log rates, year x age. It fades at the oldest ages."""
    level = np.linspace(first, last, len(_YEARS)) + _autoregression(rng, len(_YEARS), 0.8, 0.014)
    return np.outer(level, np.interp(_AGES, [0, 50, 100], [1.4, 1.2, 0.2]))


def _survivors(rates: np.ndarray) -> np.ndarray:
    """Person-years per birth, year x age, starting from the first year's stationary population."""
    alive = np.ones_like(rates)
    alive[0, 1:] = np.exp(-np.cumsum(rates[0, :-1]))
    for t in range(1, len(rates)):
        alive[t, 1:] = alive[t - 1, :-1] * np.exp(-rates[t - 1, :-1])
    lived = -np.expm1(-rates) / rates
    lived[:, -1] = 1 / rates[:, -1]
    return alive * lived


def _autoregression(rng: np.random.Generator, length: int, persistence: float, sd: float) -> np.ndarray:
    path = rng.normal(0, sd, length)
    for t in range(1, length):
        path[t] += persistence * path[t - 1]
    return path
