"""The distribution of future log rates: a central path, and independent shocks about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse, special

from glmmort import limits
from glmmort.forecast.dynamics import Paths

#: Where quantiles have no closed form they come from this many paths, of a fixed seed.
QUANTILE_PATHS = 4000
_CHUNK_CELLS = 2**18


class Shock(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Departures of the log rates, as a new array (path, row, year)."""

    def variance(self) -> np.ndarray | None:
        """As (row, year), or None if the departures are not Gaussian."""


@dataclass(eq=False)
class Projection:
    """``central`` is (row, year). ``surfaces`` are further quantities, drawn along with the same paths."""

    central: np.ndarray
    shocks: Sequence[Shock] = ()
    surfaces: dict[str, tuple[pd.Index, Projection]] = field(default_factory=dict)

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        """Log rates, as a new array (path, row, year)."""
        if not self.shocks:
            return np.repeat(self.central[None], len(paths), axis=0)
        total = self.shocks[0].draw(rng, len(paths))
        for shock in self.shocks[1:]:
            total += shock.draw(rng, len(paths))
        total += self.central
        return total

    def bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The interval of each log rate that leaves out ``alpha``."""
        if self.sd is None:
            lower, upper = np.quantile(self._sample, [alpha / 2, 1 - alpha / 2], axis=-1)
            return lower, upper
        reach = special.ndtri(1 - alpha / 2) * self.sd
        return self.central - reach, self.central + reach

    @cached_property
    def sd(self) -> np.ndarray | None:
        total = np.zeros(self.central.shape)
        for shock in self.shocks:
            if (variance := shock.variance()) is None:
                return None
            total += variance
        return np.sqrt(np.maximum(total, 0))

    @cached_property
    def _sample(self) -> np.ndarray:
        limits.check_memory(
            "The paths for these intervals", QUANTILE_PATHS * self.central.size, "Forecast fewer steps."
        )
        sample = np.empty((*self.central.shape, QUANTILE_PATHS), dtype=np.float32)
        for rng, paths in chunks(0, QUANTILE_PATHS, chunk_size(self.central.size)):
            sample[..., paths.start : paths.stop] = self.draw(rng, paths).transpose(1, 2, 0)
        return sample


def chunk_size(cells: int) -> int:
    """Paths to a chunk: few enough to stay in the processor's cache."""
    return max(_CHUNK_CELLS // cells, 8)


def chunks(seed: int, paths: int, size: int) -> Iterator[tuple[np.random.Generator, range]]:
    """A generator of its own for each chunk, so that any chunk can be drawn again."""
    for number, start in enumerate(range(0, paths, size)):
        bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,)))
        yield np.random.Generator(bits), range(start, min(start + size, paths))


@dataclass(frozen=True)
class PeriodShock:
    """Period indices times their ``loadings`` (row x index). ``bend`` maps latent paths to the indices."""

    loadings: np.ndarray | sparse.csr_array
    paths: Paths
    bend: Callable[[np.ndarray], np.ndarray] | None = None

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        moves = self.paths.deviations(rng, count)
        if self.bend is not None:
            centre = self.paths.mean[:, None, :]
            moves = self.bend(centre + moves) - self.bend(centre)
        if isinstance(self.loadings, np.ndarray):
            return self.loadings @ moves.swapaxes(0, 1)
        return (
            (self.loadings @ moves.reshape(len(moves), -1))
            .reshape(-1, *moves.shape[1:])
            .swapaxes(0, 1)
            .copy()
        )

    def variance(self) -> np.ndarray | None:
        if self.bend is not None:
            return None
        covariance = self.paths.covariance
        by_year = [
            (self.loadings * (self.loadings @ (covariance * (response @ response.T)))).sum(axis=1)
            for response in self.paths.response.swapaxes(0, 1)
        ]
        return np.column_stack(by_year)


@dataclass(frozen=True)
class LinearShock:
    """``matrix @ root @ z`` for standard normal ``z``, with a row of ``matrix`` for each (row, year)."""

    matrix: sparse.csr_array
    root: np.ndarray
    shape: tuple[int, ...]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        moves = self.root @ rng.standard_normal((self.root.shape[1], count))
        return np.ascontiguousarray((self.matrix @ moves).T).reshape(count, *self.shape)

    def variance(self) -> np.ndarray:
        size = max(2**21 // max(self.root.shape[1], 1), 1)
        pieces = [
            ((self.matrix[i : i + size] @ self.root) ** 2).sum(axis=1)
            for i in range(0, self.matrix.shape[0], size)
        ]
        return np.concatenate(pieces).reshape(self.shape)
