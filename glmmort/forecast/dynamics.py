"""Several indices going on together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.forecast.processes import Process, estimate_shape, operators


@dataclass(frozen=True)
class Paths:
    """Gaussian paths of some indices, as (index, time).

    An index departs from ``mean`` by its ``response`` to its own innovations. Those of one time are
    ``root @ z`` across the indices, or independent with the deviations in ``root`` if that is a vector.
    """

    mean: np.ndarray
    response: np.ndarray
    root: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return np.diag(self.root**2) if self.root.ndim == 1 else self.root @ self.root.T

    def deviations(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws, as (index, path, time)."""
        noise = rng.standard_normal((self.root.shape[-1], count * self.response.shape[2]))
        innovations = self.root[:, None] * noise if self.root.ndim == 1 else self.root @ noise
        return innovations.reshape(len(self.root), count, -1) @ self.response.swapaxes(1, 2)


class Dynamics:
    """Processes fitted to ``series`` (index x time), as maps that serve any other series of that shape.

    Each index goes on from its last ``observed`` value. At a target before that, it keeps its fitted value.
    The last innovation is the error of the drift, which counts only with ``drift_uncertainty``.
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
    ) -> None:
        self.names, self.processes = list(names), list(processes)
        self.correlated = all(process.correlated for process in processes)
        self.shapes = [
            estimate_shape(process, times[seen], values[seen], name)
            for name, process, values, seen in zip(names, processes, series, observed)
        ]
        ends = [int(times[seen][-1]) for seen in observed]
        last = max(int(targets[-1]), max(ends) + 1)
        count, n_times, n_innovations = len(names), len(times), last - min(ends)
        limits.check_memory(
            "The indices' paths", count * len(targets) * (n_innovations + n_times), "Forecast fewer steps."
        )
        self.gain = np.zeros((count, len(targets), n_times))
        self.response = np.zeros((count, len(targets), n_innovations + 1))
        self._whitener = np.zeros((count, n_times, n_times))
        self._drift, self._drift_error, self.dof = (
            np.zeros((count, n_times)),
            np.zeros(count),
            np.zeros(count),
        )
        latest = np.maximum(np.searchsorted(times, targets, side="right") - 1, 0)
        for j, (shape, end) in enumerate(zip(self.shapes, ends)):
            seen = np.flatnonzero(observed[j])
            maps = operators(shape, tuple(times[seen].tolist()), last)
            ahead = np.flatnonzero(targets > end)
            steps = targets[ahead] - end - 1
            self.gain[j, targets <= end, latest[targets <= end]] = 1
            self.gain[j, ahead[:, None], seen] = maps.gain[steps]
            self.response[j, ahead, end - min(ends) : -1] = maps.response[steps]
            self.response[j, ahead, -1] = maps.drift_response[steps] * drift_uncertainty
            self._whitener[j, seen[shape.differences :, None], seen] = maps.whitener
            self._drift[j, seen], self._drift_error[j], self.dof[j] = maps.drift, maps.drift_error, maps.dof

    def drifts(self, series: np.ndarray) -> np.ndarray:
        return (self._drift * series).sum(axis=1)

    def paths(self, series: np.ndarray) -> Paths:
        mean = (self.gain @ series[:, :, None])[:, :, 0]
        root = (self._whitener @ series[:, :, None])[:, :, 0] / np.sqrt(self.dof)[:, None]
        if not self.correlated or len(root) == 1:
            root = np.linalg.norm(root, axis=1)
        elif len(root) < root.shape[1]:  # fewer normal draws give the same covariance
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        return Paths(mean, self.response, root)

    def summary(self, series: np.ndarray) -> pd.DataFrame:
        """Each index's drift, its standard error, the innovations' deviation, and their correlations."""
        covariance = self.paths(series).covariance
        sigma = np.sqrt(covariance.diagonal())
        constant, reverts = self.drifts(series), np.array([shape.differences == 0 for shape in self.shapes])
        table = {
            "drift": constant * ~reverts,
            "drift_stderr": sigma * self._drift_error * ~reverts,
            "sigma": sigma,
        }
        if reverts.any():  # NaN for the others, which have no mean to revert to
            table["reverts_to"] = np.where(reverts, constant, np.nan)
        correlation = covariance / np.outer(*[np.where(sigma > 0, sigma, 1)] * 2)
        index = pd.Index(self.names, name="index")
        return pd.concat(
            [pd.DataFrame(table, index=index), pd.DataFrame(correlation, index, self.names)], axis=1
        )
