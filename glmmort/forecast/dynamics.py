"""Several indices going on together."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from glmmort import limits
from glmmort.errors import DataError
from glmmort.forecast.processes import Process
from glmmort.forecast.year_weights import smoother


@dataclass(frozen=True)
class Paths:
    """Gaussian paths of some indices.

    Index j departs from ``mean[j]``, as (target,), by ``response[j]``, as (target, time), times its own
    innovations. Those of one time are ``root @ z`` across the indices, or independent with the deviations
    in ``root`` if that is a vector.
    """

    mean: np.ndarray
    response: np.ndarray
    root: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """Of the innovations, as (index, index)."""
        return np.diag(self.root**2) if self.root.ndim == 1 else self.root @ self.root.T

    def deviations(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws, as (index, path, target)."""
        noise = rng.standard_normal((self.root.shape[-1], count * self.response.shape[2]))
        innovations = self.root[:, None] * noise if self.root.ndim == 1 else self.root @ noise
        return innovations.reshape(len(self.root), count, -1) @ self.response.swapaxes(1, 2)


@dataclass(frozen=True)
class _Index:
    """A fitted process, the positions and the times of its observed values, and how far it must go on.

    The targets from position ``first_ahead`` on lie after those times, at the steps ``ahead``, from zero.
    """

    name: str
    process: Process
    seen: np.ndarray
    times: np.ndarray
    steps: int
    first_ahead: int
    ahead: np.ndarray

    def forecast(self, values: np.ndarray) -> np.ndarray:
        return self.process.mean(self.times, values, self.steps)[self.ahead]


class Dynamics:
    """Processes fitted to ``series``, as (index, time). They serve any other series of that shape.

    Each index goes on from its last ``observed`` value. At a target before that, it keeps its fitted value.
    Each one's variance is multiplied by its entry in ``variance_factors``. A time whose entry in
    ``weights``, as (index, time), is below one counts for so much less (see ``year_weights``).

    Attributes
    ----------
    response : ndarray
        As (index, target, innovation). The last innovation is the error of the drift, which counts only
        with ``drift_uncertainty``.
    """

    def __init__(
        self,
        names: Sequence[str],
        processes: Sequence[Process],
        times: np.ndarray,
        series: np.ndarray,
        observed: np.ndarray,
        targets: np.ndarray,
        drift_uncertainty: bool = False,
        variance_factors: np.ndarray | float = 1.0,
        weights: np.ndarray | None = None,
    ) -> None:
        self._series = series
        self._smoothers, widening = _smoothers(times, observed, weights)
        series = self._smoothed(series)
        self._is_correlated = all(process.correlated for process in processes)
        #: for each target, the latest fitted time that is not after it
        self._latest = np.maximum(np.searchsorted(times, targets, side="right") - 1, 0)
        self.processes = [
            _fitted(process, name, times[seen], values[seen])
            for name, process, values, seen in zip(names, processes, series, observed)
        ]
        ends = [int(times[seen][-1]) for seen in observed]
        last = max(int(targets[-1]), max(ends) + 1)
        n_innovations = last - min(ends)
        size = len(names) * len(targets) * (n_innovations + len(times))
        limits.check_memory("The indices' paths", size, "Forecast fewer steps.")

        self._indices = []
        self.response = np.zeros((len(names), len(targets), n_innovations + 1))
        counts = np.zeros(len(names))
        for j, (name, process, end) in enumerate(zip(names, self.processes, ends)):
            seen = np.flatnonzero(observed[j])
            first = int(np.searchsorted(targets, end, side="right"))
            index = _Index(name, process, seen, times[seen], last - end, first, targets[first:] - end - 1)
            response, counts[j] = _checked(index, series[j, seen])
            self.response[j, first:, end - min(ends) : -1] = response[index.ahead]
            if drift_uncertainty:
                self.response[j, first:, -1] = process.drift_response(index.times, index.steps)[index.ahead]
            self._indices.append(index)
        self._to_deviation = np.sqrt(variance_factors * widening / counts)[:, None]

    def paths(self, series: np.ndarray) -> Paths:
        """The covariance of the innovations is E E' / n, for the past innovations E, as (index, time)."""
        series = self._smoothed(series)
        mean = series.take(self._latest, axis=1)
        root: np.ndarray = np.zeros(series.shape)
        for j, index in enumerate(self._indices):
            values = series[j][index.seen]
            mean[j, index.first_ahead :] = index.forecast(values)
            innovations = index.process.innovations(index.times, values)
            root[j][index.seen[-len(innovations) :]] = innovations
        root *= self._to_deviation
        if not self._is_correlated or len(root) == 1:
            root = np.linalg.norm(root, axis=1)
        elif len(root) < root.shape[1]:  # fewer normal draws give the same covariance
            factored = lapack.dgeqrf(root.T)[0]  # E' = Q R; numpy's qr would double a replicate's time
            root = factored[: len(root)].T * self._lower_triangle
        return Paths(mean, self.response, root)

    def _smoothed(self, series: np.ndarray) -> np.ndarray:
        if not self._smoothers:
            return series
        series = series.copy()
        for j, matrix in self._smoothers.items():
            series[j] = matrix @ series[j]
        return series

    @cached_property
    def _lower_triangle(self) -> np.ndarray:
        return np.tri(len(self._indices))

    @cached_property
    def gain(self) -> np.ndarray:
        """The derivative of the mean by the series, as (index, target, time).

        It is by differences, over about a year's movement. That is exact for a linear process.
        """
        series = self._smoothed(self._series)
        n_targets = len(self._latest)
        gain = np.zeros((len(self._indices), n_targets, self._series.shape[1]))
        for j, index in enumerate(self._indices):
            before = np.arange(index.first_ahead)
            gain[j, before, self._latest[before]] = 1
            values = series[j, index.seen]
            step = max(np.ptp(values) / len(values), 1e-4 * np.abs(values).max(), 1e-12)
            for position, nudge in zip(index.seen, step * np.eye(len(values))):
                change = index.forecast(values + nudge) - index.forecast(values - nudge)
                gain[j, index.first_ahead :, position] = change / (2 * step)
        for j, matrix in self._smoothers.items():
            gain[j] = gain[j] @ matrix
        return gain.round(10)  # so that the zeros stay sparse

    def summary(self) -> pd.DataFrame:
        """What each process says of itself, and then the correlations of the innovations."""
        covariance = self.paths(self._series).covariance
        sigmas = np.sqrt(covariance.diagonal())
        rows = [
            index.process.summary(index.times, values[index.seen], sigma)
            for index, values, sigma in zip(self._indices, self._smoothed(self._series), sigmas)
        ]
        scale = np.where(sigmas > 0, sigmas, 1)
        names = [index.name for index in self._indices]
        labels = pd.Index(names, name="index")
        correlation = pd.DataFrame(covariance / np.outer(scale, scale), labels, names)
        return pd.concat([pd.DataFrame(rows, labels), correlation], axis=1)


def _smoothers(
    times: np.ndarray, observed: np.ndarray, weights: np.ndarray | None
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """For each index with a weight below one a matrix (time, time), and for all a factor on the variance."""
    matrices: dict[int, np.ndarray] = {}
    factors = np.ones(len(observed))
    if weights is None:
        return matrices, factors
    for j in np.flatnonzero((observed & (weights < 1)).any(axis=1) & (observed.sum(axis=1) > 2)).tolist():
        seen = observed[j]
        matrices[j] = np.eye(len(times))
        matrices[j][np.ix_(seen, seen)], factors[j] = smoother(times[seen], weights[j, seen])
    return matrices, factors


def _fitted(process: Process, name: str, times: np.ndarray, values: np.ndarray) -> Process:
    try:
        fitted = copy.copy(process).fitted_to(times, values)
    except DataError as error:
        raise DataError(f"The index {name} cannot be forecast. {error}") from None
    if not isinstance(fitted, Process):
        raise TypeError(
            f"{type(process).__name__}.fitted_to must return a process, such as self; not {fitted!r}."
        )
    return fitted


def _checked(index: _Index, values: np.ndarray) -> tuple[np.ndarray, int]:
    """A process's response and its number of past innovations, once each method has given what it must."""
    process = index.process
    steps = index.steps
    mean = process.mean(index.times, values.copy(), steps)
    response = process.response(index.times, steps)
    innovations = process.innovations(index.times, values.copy())
    count = np.size(innovations)
    expected = {
        "mean": (mean, (steps,), f"{steps} steps"),
        "response": (response, (steps, steps), f"{steps} by {steps} steps"),
        "innovations": (innovations, (min(max(count, 1), len(values)),), f"up to {len(values)} times"),
    }
    for method, (given, shape, words) in expected.items():
        if not isinstance(given, np.ndarray) or given.shape != shape or not np.isfinite(given).all():
            raise ValueError(
                f"{type(process).__name__}.{method} must give a numpy array of finite numbers for {words}. "
                f"For the index {index.name} it gave {type(given).__name__} of shape {np.shape(given)}."
            )
    return response, count
