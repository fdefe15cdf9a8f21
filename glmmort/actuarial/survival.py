"""From central death rates in single ages to survival and years lived. Age is always the last axis."""

from __future__ import annotations

import numpy as np

# The share of their first year lived by infants who die in it (Andreev and Kingkade 2015): two
# lines in the infant rate, each as (rate it holds below, intercept, slope), and then a constant.
_INFANT_RULES = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), 0.31411),
    "male": ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), 0.29915),
}


def hazards(rates: np.ndarray, ages: np.ndarray, sex: str) -> np.ndarray:
    """Minus the log of the chance to survive each year of age: the rate itself, except at age 0."""
    if ages[0] > 0:
        return rates
    infant = rates[..., :1]
    dying = infant / (1 + (1 - _infant_share(infant, sex)) * infant)
    return np.concatenate([-np.log1p(-np.minimum(dying, 1 - 1e-12)), rates[..., 1:]], axis=-1)


def alive(rates: np.ndarray, ages: np.ndarray, sex: str) -> np.ndarray:
    """The share alive at the start of each age and at the end of the last: one more than the ages."""
    total = np.zeros((*rates.shape[:-1], rates.shape[-1] + 1))
    np.cumsum(hazards(rates, ages, sex), axis=-1, out=total[..., 1:])
    return np.exp(np.negative(total, out=total), out=total)


def years_lived(rates: np.ndarray, ages: np.ndarray, sex: str) -> np.ndarray:
    """The time lived in each year of age by a life that enters it, so that deaths / time is the rate."""
    dying = -np.expm1(-hazards(rates, ages, sex))
    return np.divide(dying, rates, out=np.ones(rates.shape), where=rates != 0)


def expectancy(rates: np.ndarray, ages: np.ndarray, sex: str) -> np.ndarray:
    """Life expectancy at the first age, where the last rate holds for the rest of life."""
    time = years_lived(rates, ages, sex)
    time[..., -1] = 1 / rates[..., -1]
    return np.einsum("...a,...a->...", alive(rates, ages, sex)[..., :-1], time)


def _infant_share(rate: np.ndarray, sex: str) -> np.ndarray:
    if sex == "total":
        return (_infant_share(rate, "female") + _infant_share(rate, "male")) / 2
    *lines, constant = _INFANT_RULES[sex]
    bounds, intercepts, slopes = np.transpose(lines)
    return np.select([rate < b for b in bounds], [a + b * rate for a, b in zip(intercepts, slopes)], constant)
