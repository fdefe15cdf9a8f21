"""A population whose life expectancy has swung may do so again, at all ages at once.

The backtests size the interval of each rate. A swing that all ages share is a small part of that, and most of
the error of life expectancy.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from glmmort.data.cells import Cells
from glmmort.forecast.distribution import LinearNoise
from glmmort.shocks.history import histories

#: The standard deviation of the yearly change in a calm population, for which the other noises allow.
_CALM = 0.018
#: The correlation of one year's swing with the next.
_PERSISTENCE = 0.5
_YEARS = 30
_LEAST_YEARS = 10


def turbulence(cells: Cells) -> float:
    """The variance of the yearly change in the level, beyond the noise of the counts and a calm population's.

    The level is a mean of the log rates, in which each stage of life counts as it does in life expectancy:
    by its death rate times the years that are then still to be lived. The changes are over two years,
    which halves the say of hard winters, since those pass.
    """
    (history,) = histories(cells)
    if len(history.years) < _LEAST_YEARS:
        return 0.0
    widths = np.minimum(cells.widths, 10)
    hazards = history.recent_rates * widths
    lived = widths * np.exp(hazards / 2 - np.cumsum(hazards))
    weights = history.bands @ (hazards * np.cumsum(lived[::-1])[::-1])
    weights /= weights.sum()

    level = weights @ history.band_levels[:, -_YEARS:]
    years = history.years[-_YEARS:]
    drift = (level[-1] - level[0]) / (years[-1] - years[0])
    gaps = years[2:] - years[:-2]
    variance = np.mean((level[2:] - level[:-2] - drift * gaps) ** 2 / gaps)
    count_noise = np.mean(weights**2 @ (1 / (history.band_deaths[:, -_YEARS:] + 0.5))) * np.mean(2 / gaps)
    return max(float(variance - count_noise) - _CALM**2, 0.0)


def swings(variance: float, n_ages: int, steps: int) -> LinearNoise:
    """The sum of yearly changes of this ``variance`` that follow an AR(1) process, the same at every age."""
    changes = linalg.toeplitz(_PERSISTENCE ** np.arange(steps), np.zeros(steps))
    root = np.sqrt(variance * (1 - _PERSISTENCE**2)) * np.cumsum(changes, axis=0)
    matrix = sparse.kron(np.ones((n_ages, 1)), sparse.identity(steps))
    return LinearNoise(sparse.csr_array(matrix), root, (n_ages, steps))
