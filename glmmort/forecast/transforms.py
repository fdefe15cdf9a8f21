"""Scales on which period indices are forecast, so that they keep the order that the fit gave them."""

from __future__ import annotations

import numpy as np

from glmmort.design.constraints import Constraints
from glmmort.errors import FormulaError
from glmmort.forecast.indices import Indices
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.processes import ARIMA, Process

#: A forecast gap stays this far inside its bound.
_LEAST_GAP = 1e-9
#: A series with fewer pairs of consecutive years cannot show how fast it reverts.
_PAIRS_TO_REVERT = 4


class Transform:
    """A change from the indices to as many latent series. This one changes nothing.

    Arrays have the indices, or the latent series, on their first axis.
    """

    #: whether it holds inequalities among the indices, which anything added to them would break
    keeps_order = False

    @property
    def is_identity(self) -> bool:
        return type(self) is Transform

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        return series

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        return latent

    def names(self, names: list[str]) -> list[str]:
        """Of the latent series, given those of the indices."""
        return names

    def observed(self, observed: np.ndarray) -> np.ndarray:
        """The times at which each latent series has deaths to go by."""
        return observed

    def weights(self, weights: np.ndarray) -> np.ndarray:
        """The weight of each latent series at each time."""
        return weights

    def processes(self, processes: list[Process], observed: np.ndarray) -> list[Process]:
        """The process of each latent series, given those of the indices."""
        return processes


class Ordering(Transform):
    """Indices k that obey ``gaps @ k >= bounds``, as those gaps and their common level.

    Each gap is the square of a series that reverts to its mean. So it never changes sign, and leaves its
    bound at a sensible pace, which its logarithm would not. ``gaps`` is (gap, index).
    """

    keeps_order = True

    def __init__(self, gaps: np.ndarray, bounds: np.ndarray) -> None:
        self._gaps = gaps
        self._bounds = bounds
        # An index stands for the level of all those tied to it by gaps, as their mean.
        levels = np.eye(gaps.shape[1]) - np.linalg.pinv(gaps) @ gaps
        self._standing: list[int] = []
        for i in range(len(levels)):
            if np.linalg.matrix_rank(levels[[*self._standing, i]], tol=1e-8) > len(self._standing):
                self._standing.append(i)
        self._forward = np.vstack([gaps, levels[self._standing]])
        self._backward = np.linalg.inv(self._forward)

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        n_gaps = len(self._gaps)
        latent = self._forward @ series
        latent[:n_gaps] = np.sqrt(np.maximum(latent[:n_gaps] - self._bounds[:, None], 0))
        return latent

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        n_gaps = len(self._gaps)
        flat = latent.reshape(len(latent), -1).copy()
        flat[:n_gaps] = flat[:n_gaps] ** 2 + self._bounds[:, None] + _LEAST_GAP
        return (self._backward @ flat).reshape(latent.shape)

    def names(self, names: list[str]) -> list[str]:
        found = [f"sqrt({_gap_name(gap, bound, names)})" for gap, bound in zip(self._gaps, self._bounds)]
        for level in self._forward[len(self._gaps) :]:
            members = [names[i] for i in np.flatnonzero(np.abs(level) > 1e-9)]
            found.append(f"mean({', '.join(members)})" if len(members) > 1 else members[0])
        return found

    def observed(self, observed: np.ndarray) -> np.ndarray:
        depends_on = np.abs(self._forward) > 1e-9
        return ~(depends_on @ ~observed)

    def weights(self, weights: np.ndarray) -> np.ndarray:
        return np.array([weights[np.abs(row) > 1e-9].min(axis=0) for row in self._forward])

    def processes(self, processes: list[Process], observed: np.ndarray) -> list[Process]:
        of_gaps: list[Process] = []
        for seen in observed[: len(self._gaps)]:
            n_pairs = np.sum(seen[1:] & seen[:-1])
            of_gaps.append(ARIMA(1, 0, 0) if n_pairs >= _PAIRS_TO_REVERT else ARIMA(0, 0, 0))
        return of_gaps + [processes[i] for i in self._standing]


def ordering_of(indices: Indices, inequalities: Constraints, options: ForecastOptions) -> Transform:
    """What keeps the inequalities that hold among the period indices in every year, if there are any."""
    rules = _independent(_yearly_rules(indices, inequalities))
    if not rules:
        return Transform()
    gaps = np.array(rules)[:, :-1]
    bounds = np.array(rules)[:, -1]
    if np.linalg.matrix_rank(gaps) < len(gaps):
        raise FormulaError(
            "The forecast cannot keep an index between two bounds, or an ordering with a loop. "
            "State the ordering as one chain, and bound each index on one side."
        )
    if options.jump_off == "observed" or options.expert or options.parameter_uncertainty:
        raise ValueError(
            "jump_off='observed', expert= and parameter_uncertainty= would each break the model's "
            "ordering. Leave them out; bootstrap() gives parameter error that keeps it."
        )
    return Ordering(gaps, bounds)


def _yearly_rules(indices: Indices, inequalities: Constraints) -> list[np.ndarray]:
    """Each is a weight for every index and then a bound, and holds in all years with data, or all but one."""
    if not len(inequalities) or not len(indices):
        return []
    if not all(source.term.axes[source.axis].has_levels for source in indices.sources):
        return []
    columns = np.vstack([source.columns for source in indices.sources])
    coefficients = np.arange(inequalities.matrix.shape[1])
    years_of: dict[tuple[float, ...], set[int]] = {}
    for year, this_year in enumerate(columns.T):
        own = inequalities.within(np.isin(coefficients, this_year))
        for rule in np.column_stack([own.matrix[:, this_year].toarray(), own.bounds]):
            years_of.setdefault(tuple(rule), set()).add(year)
    rules = []
    for weights_and_bound, years in years_of.items():
        involved = np.flatnonzero(weights_and_bound[:-1])
        n_observed = np.sum(indices.observed[involved].all(axis=0))
        if len(years) >= n_observed - 1:
            rules.append(np.array(weights_and_bound))
    return rules


def _independent(rules: list[np.ndarray]) -> list[np.ndarray]:
    """Without the rules that are positive sums of others."""
    for rule in list(rules):
        from scipy.optimize import nnls

        others = [other for other in rules if other is not rule]
        if others and nnls(np.array(others).T, rule)[1] < 1e-9:
            rules = others
    return rules


def _gap_name(gap: np.ndarray, bound: float, names: list[str]) -> str:
    pieces = [f"{'-' if gap[i] < 0 else '+'} {names[i]}" for i in np.argsort(-gap) if gap[i]]
    if bound:
        pieces.append(f"{-bound:+g}")
    return " ".join(pieces).removeprefix("+ ")
