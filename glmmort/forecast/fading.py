"""What remains of a shock in the data's last year, and how it fades."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from glmmort.forecast.distribution import Additive, Distribution, LinearNoise

#: The standard deviation of the log half-life: two times in three, the true one is within a factor of 2.7.
_DOUBT = 1.0
_NODES = 200


@dataclass(frozen=True, eq=False)
class Fading:
    """After h years the log rate has ``excess * 2**(-h / half_life)`` on top. ``excess`` is (row,).

    The half-life is not known. Its noise is normal, with the mean squares and products of what a lognormal
    half-life would leave instead.
    """

    excess: np.ndarray
    half_life: float
    steps: int

    @cached_property
    def central(self) -> np.ndarray:
        """As (row, step)."""
        return np.outer(self.excess, self._left(np.array([self.half_life]))[:, 0])

    def added_to(self, distribution: Distribution) -> Distribution:
        if not self.central.any():
            return distribution
        if isinstance(distribution, Additive):
            return Additive(distribution.central + self.central, [*distribution.noises, self._noise])
        return _Sum(distribution, Additive(self.central, [self._noise]))

    @cached_property
    def _noise(self) -> LinearNoise:
        normals = special.ndtri((np.arange(_NODES) + 0.5) / _NODES)
        departures = self._left(self.half_life * np.exp(_DOUBT * normals))
        departures -= self._left(np.array([self.half_life]))
        shapes, sizes, _ = np.linalg.svd(departures / np.sqrt(_NODES), full_matrices=False)
        root = (shapes * np.sign(shapes[0]) * sizes)[:, :3]  # the rest are next to nothing
        matrix = sparse.kron(self.excess[:, None], sparse.identity(self.steps))
        return LinearNoise(sparse.csr_array(matrix), root, self.central.shape)

    def _left(self, half_lives: np.ndarray) -> np.ndarray:
        """The share that is left, as (step, half-life)."""
        with np.errstate(divide="ignore"):
            return 0.5 ** (np.arange(1, self.steps + 1)[:, None] / half_lives)


@dataclass(eq=False)
class _Sum(Distribution):
    first: Distribution
    second: Distribution

    def __post_init__(self) -> None:
        self.central = self.first.central + self.second.central

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        return self.first.draw(rng, paths) + self.second.draw(rng, paths)
