"""How the rotation of Li and Kim (2023) goes on: equations 20-22, and appendix B."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmort import limits
from glmmort.errors import listing
from glmmort.forecast.dynamics import Paths
from glmmort.forecast.formula_projection import FormulaProjection
from glmmort.forecast.processes import Process


@dataclass(frozen=True)
class Rotation:
    """How fast the age pattern of mortality decline goes on rotating (Li and Kim 2023, equations 20-22).

    Parameters
    ----------
    slope : float
        The yearly rise in the drift of ``tau2``, as ``rotation_test`` estimates it.
    threshold_age : int
        The age above which the rotation tapers off, to none at the oldest fitted age.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.RotationLC(gm.select(gm.datasets.denmark(), sex="male", ages=(0, 98))).fit()
    >>> res.forecast(50, rotation=gm.Rotation(0.00085, 88)).rates.shape
    (99, 50)
    """

    slope: float
    threshold_age: int

    def __post_init__(self) -> None:
        limits.check_count("threshold_age", self.threshold_age, limits.MAX_AGE, least=0)
        if not np.isfinite(self.slope):
            raise ValueError(f"slope must be a number, not {self.slope}.")


class RotationProjection(FormulaProjection):
    """With a rotation, the drift of ``tau2`` climbs towards zero. At age x its step into the year t is

        min(drift + slope taper(x) (t - middle), 0)

    ``middle`` is that of the years of its steps. The taper is one up to the threshold age, and then falls in
    a straight line to zero at the oldest age.
    """

    own_options = {"rotation": "RotationLC and CoherentRotationLC"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if "rotation" not in self.options.own:
            return
        given = self.options.own["rotation"]
        for rotation in given.values() if isinstance(given, Mapping) else [given]:
            if not isinstance(rotation, Rotation):
                raise TypeError(f"rotation must be Rotation(...), not {rotation!r}.")
        if self.options.period is not None:
            raise ValueError("rotation= says how tau2 goes on, so it cannot be combined with period=.")

    def default_period(self) -> Process | Mapping[str, Process] | None:
        """A rotation starts from a random walk with drift, whatever the model does without one."""
        return None if self._rotations else super().default_period()

    def period_series(self, params: np.ndarray) -> np.ndarray:
        """Without the rotation's part, which leaves the drift as it is and gives appendix B's innovations."""
        series = super().period_series(params)
        years = self.design.periods.times
        for j, (rotation, _) in self._rotations.items():
            first, last = self._span(j)
            series[j] -= rotation.slope * (years - first) * (np.minimum(years, last) - last) / 2
        return series

    def period_variance_factors(self) -> np.ndarray | float:
        """Appendix B divides by the number of steps, and takes none off for the drift."""
        if not self._rotations:
            return 1.0
        n_steps = self.window.sum(axis=1) - 1
        return (n_steps - 1) / np.maximum(n_steps, 1)

    def period_adjustment(self, loadings: np.ndarray, paths: Paths) -> np.ndarray:
        ages = self.rows["age"]
        oldest = self.fit.cells.ages.max()
        adjustment = np.zeros(self.design.shape)
        for j, (rotation, rows) in self._rotations.items():
            tapering = (oldest - ages[rows]) / max(oldest - rotation.threshold_age, 1)
            taper = np.where(ages[rows] <= rotation.threshold_age, 1, tapering)
            c = (loadings @ np.eye(len(paths.mean))[j])[rows, None]
            adjustment[rows, 1:] = c * self._turn(j, paths, taper)
        return adjustment

    def shown_paths(self, paths: Paths) -> Paths:
        """``tau2`` as it acts up to the threshold age."""
        mean = paths.mean.copy()
        for j in self._rotations:
            mean[j, 1:] += self._turn(j, paths, np.ones(1))[0]
        return replace(paths, mean=mean)

    def _turn(self, j: int, paths: Paths, taper: np.ndarray) -> np.ndarray:
        """How far the rotation takes an index from its straight path, as (taper, future year)."""
        rotation, _ = self._rotations[j]
        first, last = self._span(j)
        since_middle = self.design.years[1:] - (first + 1 + last) / 2
        drift = paths.mean[j, 1] - paths.mean[j, 0]
        steps = np.minimum(drift + rotation.slope * np.outer(taper, since_middle), 0)
        return np.cumsum(steps - drift, axis=1)

    @cached_property
    def _rotations(self) -> dict[int, tuple[Rotation, np.ndarray]]:
        """For each ``tau2``, its rotation and the rows that it moves."""
        if "rotation" not in self.options.own:
            return {}
        found = {}
        for j, (name, levels) in enumerate(self.design.periods.labels):
            if name == "tau2":
                rows = np.ones(self.rows.size, dtype=bool)
                for column, level in zip(self.fit.cells.varying_strata, levels):
                    rows &= np.asarray(self.rows[column]) == level
                sex = self.rows["sex"][rows.argmax()] if "sex" in self.rows else "total"
                found[j] = self._rotation_for(sex), rows
        return found

    def _rotation_for(self, sex: str) -> Rotation:
        given = self.options.own["rotation"]
        if not isinstance(given, Mapping):
            return given
        if sex not in given:
            raise ValueError(f"rotation= has no entry for {sex!r}, only for {listing(map(repr, given))}.")
        return given[sex]

    def _span(self, j: int) -> tuple[int, int]:
        """The first and the last year from which an index's drift is estimated."""
        years = self.design.periods.times[self.window[j]]
        return years[0], years[-1]
