"""Future rates whose paths each follow one bootstrap replicate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np
from scipy import sparse

from glmmort.errors import already_warned
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.outlook import Outlook
from glmmort.forecast.projection import Projection
from glmmort.glm.results import MortalityResults

#: A simulation passes over its paths once for each figure. Projections are kept for that, up to this size.
_KEPT_BYTES = 2**28


def mixed_outlook(
    res: MortalityResults, params: np.ndarray, paths: int, steps: int, options: ForecastOptions, shocks: bool
) -> Outlook:
    """The fit's outlook, with its paths shared evenly among the rows of ``params``, in their order."""
    outlook = res._outlook(steps, options)
    with already_warned():
        replicates = _Replicates(res._projector(steps, options), params, _size(outlook.projection))

    def mixture(of_fit: Projection, of_replicate: Callable[[int], Projection]) -> _Mixture:
        return _Mixture(of_fit.central, part=of_replicate, n_parts=len(params), n_paths=paths, noisy=shocks)

    def surface(name: str) -> Callable[[int], Projection]:
        return lambda number: replicates(number).surfaces[name][1]

    projection = mixture(outlook.projection, replicates)
    for name, (index, of_fit) in outlook.projection.surfaces.items():
        projection.surfaces[name] = index, mixture(of_fit, surface(name))
    return replace(
        outlook,
        projection=projection,
        at_ages=lambda ages: mixed_outlook(res, params, paths, steps, replace(options, ages=ages), shocks),
    )


class _Replicates:
    """Each replicate's projection, made when it is first drawn from."""

    def __init__(self, projector: Callable[[np.ndarray], Projection], params: np.ndarray, size: int) -> None:
        self._projector, self._params, self._n_kept = projector, params, _KEPT_BYTES // size
        self._kept: dict[int, Projection] = {}

    def __call__(self, number: int) -> Projection:
        if number in self._kept:
            return self._kept[number]
        projection = self._projector(self._params[number])
        if len(self._kept) < self._n_kept:
            self._kept[number] = projection
        return projection


@dataclass(eq=False, kw_only=True)
class _Mixture(Projection):
    part: Callable[[int], Projection]
    n_parts: int
    n_paths: int
    noisy: bool

    def __post_init__(self) -> None:
        self.sd = None

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        log_rates = np.empty((len(paths), *self.central.shape))
        owners = np.arange(paths.start, paths.stop) * self.n_parts // self.n_paths
        for number, first, count in zip(*np.unique(owners, return_index=True, return_counts=True)):
            part, own = self.part(number), slice(first, first + count)
            log_rates[own] = part.draw(rng, paths[own]) if self.noisy else part.central
        return log_rates


def _size(value: object) -> int:
    """Roughly the bytes of a projection's arrays. The indices' responses are shared among the replicates."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, sparse.csr_array):
        return 2 * value.data.nbytes
    if isinstance(value, dict | list | tuple):
        return sum(map(_size, value.values() if isinstance(value, dict) else value))
    if is_dataclass(value):
        return 500 + sum(
            _size(getattr(value, each.name)) for each in fields(value) if each.name != "response"
        )
    return 0
