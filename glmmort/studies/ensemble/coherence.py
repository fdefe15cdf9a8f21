"""Several groups in one forecast: the sexes neither drift apart nor cross, and their paths move together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from glmmort.data.cells import Cells
from glmmort.forecast.distribution import Additive, Distribution
from glmmort.shocks.history import histories

#: What is left after a year of the yearly change in the log of the sex ratio.
_CHANGE_KEPT = 0.9
#: Men's log rates stay at least this far above women's.
_LEAST_GAP = 0.005
#: The correlation, as in backtests of life expectancy, of the errors of two populations, and of the two sexes
#: of one.
_BETWEEN_POPULATIONS = 0.5
_BETWEEN_SEXES = 0.85


def joined(cells: Cells, apart: list[Additive]) -> Additive:
    """One distribution for all rows, from that of each group.

    With d(h) the log of the sex ratio h years ahead, its steps fade, and the sexes share the change equally:

        d*(h) = d(1) + sum_{1 < s <= h} 0.9^(s - 1) (d(s) - d(s - 1))
    """
    central = np.vstack([each.central for each in apart])
    men, women = _paired_rows(cells)
    gap = central[men] - central[women]
    changes = np.diff(gap, axis=1, prepend=gap[:, :1])
    dropped = np.cumsum(changes * (1 - _CHANGE_KEPT ** np.arange(gap.shape[1])), axis=1)
    central[men] -= dropped / 2
    central[women] += dropped / 2
    return Additive(central, [_JointNoise(apart, _population_codes(cells))])


def in_order(cells: Cells, distribution: Distribution) -> Distribution:
    """Men above women, centrally and on every path, except at ages where the data clearly has them below."""
    men, women = _paired_rows(cells)
    if not len(men):
        return distribution
    past = histories(cells)
    deaths = np.concatenate([each.recent_deaths for each in past]) + 0.5
    rates = np.concatenate([each.recent_rates for each in past]) + 1e-12
    are_below = np.log(rates[women] / rates[men]) > 3 * np.sqrt(1 / deaths[men] + 1 / deaths[women])
    return _Ordered(distribution, men[~are_below], women[~are_below])


@dataclass(eq=False)
class _Ordered(Distribution):
    """Where the rows of ``men`` fall below those of ``women``, the two meet halfway."""

    free: Distribution
    men: np.ndarray
    women: np.ndarray

    def __post_init__(self) -> None:
        self.central = self._parted(self.free.central.copy())

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        return self._parted(self.free.draw(rng, paths))

    def bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.free.bounds(alpha)
        shift = self.central - self.free.central
        return lower + shift, upper + shift

    def _parted(self, log_rates: np.ndarray) -> np.ndarray:
        """In place, for (..., row, year)."""
        shortfall = np.maximum(_LEAST_GAP - log_rates[..., self.men, :] + log_rates[..., self.women, :], 0)
        log_rates[..., self.men, :] += shortfall / 2
        log_rates[..., self.women, :] -= shortfall / 2
        return log_rates


@dataclass(frozen=True)
class _JointNoise:
    """Each group's own noises, from normals that are partly everyone's, and partly its population's."""

    groups: list[Additive]
    populations: np.ndarray

    def variance(self) -> np.ndarray:
        return np.vstack([np.asarray(group.deviation) ** 2 for group in self.groups])

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        of_all = rng.integers(2**63)
        of_population = rng.integers(2**63, size=self.populations.max() + 1)
        departures = []
        for group, population in zip(self.groups, self.populations):
            normals: Any = _MixedNormals(
                np.random.default_rng(of_all), np.random.default_rng(of_population[population]), rng
            )
            departures.append(sum(noise.draw(normals, count) for noise in group.noises))
        return np.concatenate(departures, axis=1)


@dataclass(frozen=True)
class _MixedNormals:
    """Stands in for a generator. Groups of the same ages ask for the same shapes, and so share parts."""

    of_all: np.random.Generator
    of_population: np.random.Generator
    own: np.random.Generator

    def standard_normal(self, shape: tuple[int, ...]) -> np.ndarray:
        shares = np.diff([0, _BETWEEN_POPULATIONS, _BETWEEN_SEXES, 1])
        parts = [rng.standard_normal(shape) for rng in (self.of_all, self.of_population, self.own)]
        return np.tensordot(np.sqrt(shares), parts, 1)


def _population_codes(cells: Cells) -> np.ndarray:
    """Of each group."""
    names = [name for name in cells.strata if name != "sex"]
    return cells.row_columns.key(names).codes[[rows[0] for rows in cells.group_rows]]


def _paired_rows(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The rows of men, and those of the women of the same population and age."""
    places = cells.row_columns.key([*(name for name in cells.strata if name != "sex"), "age"]).codes
    men = np.flatnonzero(cells.sexes == "male")
    women = np.flatnonzero(cells.sexes == "female")
    _, his, hers = np.intersect1d(places[men], places[women], return_indices=True)
    return men[his], women[hers]
