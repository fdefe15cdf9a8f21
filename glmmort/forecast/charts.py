"""Scales on which indices are forecast so that they keep their signs and their order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmmort.design.constraints import Constraints
from glmmort.errors import FormulaError
from glmmort.forecast.indices import Indices


class Chart:
    """A change of variables for the indices; this one changes nothing. Arrays have the indices first."""

    #: the latent series that revert to a mean
    reverting: Sequence[int] = ()

    def names(self, names: list[str]) -> list[str]:
        return names

    def components(self, components: list[str]) -> list[str]:
        """The component whose process each latent series follows."""
        return components

    def observed(self, observed: np.ndarray) -> np.ndarray:
        return observed

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        return series

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        return latent


@dataclass
class LogChart(Chart):
    """One index is forecast by its logarithm, so that it stays positive."""

    index: int

    def names(self, names: list[str]) -> list[str]:
        return [f"log {name}" if i == self.index else name for i, name in enumerate(names)]

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        latent = series.copy()
        latent[self.index] = np.log(
            np.maximum(series[self.index], 1e-6)
        )  # a bootstrap replicate may touch zero
        return latent

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        series = latent.copy()
        series[self.index] = np.exp(latent[self.index])
        return series


class GapChart(Chart):
    """Ordered indices as their gaps and their common level.

    Each gap is the square of a series that reverts to its mean. So it never changes sign, and leaves its
    bound at a sensible pace, which its logarithm would not.
    """

    _LEAST = 1e-9

    def __init__(self, gaps: np.ndarray, bounds: np.ndarray) -> None:
        self._gaps, self.reverting = gaps, range(len(gaps))
        # An index stands for the level of all those tied to it by gaps, as their mean.
        level = np.eye(gaps.shape[1]) - np.linalg.pinv(gaps) @ gaps
        self._kept: list[int] = []
        for i in range(len(level)):
            if np.linalg.matrix_rank(level[[*self._kept, i]], tol=1e-8) > len(self._kept):
                self._kept.append(i)
        self._forward = np.vstack([gaps, level[self._kept]])
        self._backward, self._bounds = np.linalg.inv(self._forward), bounds

    @classmethod
    def of(cls, indices: Indices, inequalities: Constraints) -> GapChart | None:
        """The inequalities that hold among the period indices in every year, if there are any."""
        if not len(inequalities) or not len(indices):
            return None
        from scipy.optimize import nnls

        sources = [source for source in indices.sources if source.term.axes[source.axis].has_levels]
        if len(sources) < len(indices.sources):
            return None
        columns = np.vstack([source.columns for source in sources])
        years: dict[tuple[float, ...], list[int]] = {}
        for year, this_year in enumerate(columns.T):
            own = inequalities.within(np.isin(np.arange(inequalities.matrix.shape[1]), this_year))
            for row in np.column_stack([own.matrix[:, this_year].toarray(), own.bounds]):
                years.setdefault(tuple(row), []).append(year)
        rules = [
            np.array(rule)
            for rule, found in years.items()
            if len(set(found)) >= np.sum(indices.observed[np.flatnonzero(rule[:-1])].all(axis=0)) - 1
        ]
        for rule in list(rules):
            others = [other for other in rules if other is not rule]
            if others and nnls(np.array(others).T, rule)[1] < 1e-9:  # the others imply it
                rules = others
        if not rules:
            return None
        table = np.array(rules)
        if np.linalg.matrix_rank(table[:, :-1]) < len(table):
            raise FormulaError(
                "The forecast cannot keep an index between two bounds, or an ordering with a loop. "
                "State the ordering as one chain, and bound each index on one side."
            )
        return cls(table[:, :-1], table[:, -1])

    def names(self, names: list[str]) -> list[str]:
        gaps = [
            "".join(f" {'+-'[int(row[i] < 0)]} {names[i]}" for i in np.argsort(-row) if row[i]).lstrip(" +")
            + f" {-bound:+g}" * bool(bound)
            for row, bound in zip(self._gaps, self._bounds)
        ]
        levels = [
            [names[i] for i in np.flatnonzero(np.abs(row) > 1e-9)] for row in self._forward[len(gaps) :]
        ]
        means = [f"mean({', '.join(level)})" if len(level) > 1 else level[0] for level in levels]
        return [f"sqrt({gap})" for gap in gaps] + means

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        latent, n = self._forward @ series, len(self._bounds)
        latent[:n] = np.sqrt(np.maximum(latent[:n] - self._bounds[:, None], 0))
        return latent

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        flat, n = latent.reshape(len(latent), -1).copy(), len(self._bounds)
        flat[:n] = flat[:n] ** 2 + self._bounds[:, None] + self._LEAST
        return (self._backward @ flat).reshape(latent.shape)

    def observed(self, observed: np.ndarray) -> np.ndarray:
        return (np.abs(self._forward) > 1e-9) @ ~observed == 0

    def components(self, components: list[str]) -> list[str]:
        return [""] * len(self._bounds) + [components[i] for i in self._kept]
