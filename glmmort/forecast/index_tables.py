"""The forecast indices as tables, by component."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmmort.forecast.distribution import QUANTILE_PATHS
from glmmort.forecast.dynamics import Paths
from glmmort.forecast.indices import Indices
from glmmort.forecast.transforms import Transform
from glmmort.formula.factors import Numeric

_ALPHA = 0.05


def index_tables(
    indices: Indices, paths: Paths, transform: Transform, targets: pd.Index, after: np.ndarray
) -> dict[str, pd.DataFrame]:
    """``estimate, lower, upper`` at the ``targets``. Each index is shown from its entry in ``after`` on."""
    estimate = transform.from_latent(paths.mean)
    lower, upper = _limits(paths, transform)
    pieces: dict[str, dict[tuple[object, ...], pd.DataFrame]] = {}
    level_names = {}
    for j, ((name, levels), names) in enumerate(zip(indices.labels, _level_names(indices))):
        table = pd.DataFrame({"estimate": estimate[j], "lower": lower[j], "upper": upper[j]}, targets)
        pieces.setdefault(name, {})[levels] = table[targets > after[j]]
        level_names[name] = names
    tables = {}
    for name, by_level in pieces.items():
        tables[name] = pd.concat(by_level, names=level_names[name]) if level_names[name] else by_level[()]
    return tables


def _limits(paths: Paths, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """As (index, target). They have a closed form, unless the indices are forecast on another scale."""
    if transform.is_identity:
        variance = paths.covariance.diagonal()[:, None] * (paths.response**2).sum(axis=2)
        reach = special.ndtri(1 - _ALPHA / 2) * np.sqrt(variance)
        return paths.mean - reach, paths.mean + reach
    latent = paths.mean[:, None] + paths.deviations(np.random.default_rng(0), QUANTILE_PATHS)
    lower, upper = np.quantile(transform.from_latent(latent), [_ALPHA / 2, 1 - _ALPHA / 2], axis=1)
    return lower, upper


def _level_names(indices: Indices) -> list[list[str]]:
    """For each index, the names of the other factors at whose levels it stands."""
    found = []
    for source in indices.sources:
        others = [axis for i, axis in enumerate(source.term.axes) if i != source.axis]
        names = [str(axis.index.name) for axis in others if not isinstance(axis.factor, Numeric)]
        found += [names] * len(source.lines)
    return found
