"""The rotation model of Li and Kim (2023), for one population and for several."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells
from glmmort.errors import listing
from glmmort.families.named import FamilyLike
from glmmort.fitting.stage import Stage, StagePlan
from glmmort.forecast.dynamics import Dynamics
from glmmort.forecast.options import Rotation
from glmmort.forecast.processes import Process, RandomWalk
from glmmort.forecast.projector import Projector
from glmmort.glm.model import MortalityGLM
from glmmort.models.groups import common_then_own, crossed, own_with_levels


class _Projector(Projector):
    """With a rotation, the drift of ``tau2`` climbs towards zero: equations 20-22, and appendix B."""

    rotates = True

    @cached_property
    def _rotations(self) -> dict[int, tuple[Rotation, np.ndarray]]:
        """For each ``tau2``, its rotation and the rows that it moves."""
        given, cells = self.options.rotation, self.fitted.cells
        if given is None:
            return {}
        if self.options.period is not None:
            raise ValueError("rotation= says how tau2 goes on, so it cannot be combined with period=.")
        found = {}
        for j, (name, levels) in enumerate(self.periods.labels):
            if name == "tau2":
                rows = np.ones(self.rows.size, dtype=bool)
                for column, level in zip(cells.varying_strata, levels):
                    rows &= np.asarray(self.rows[column]) == level
                sex = self.rows["sex"][rows.argmax()] if "sex" in self.rows else "total"
                if isinstance(given, Mapping) and sex not in given:
                    raise ValueError(
                        f"rotation= has no entry for {sex!r}, only for {listing(map(repr, given))}."
                    )
                found[j] = given[sex] if isinstance(given, Mapping) else given, rows
        return found

    def _span(self, j: int) -> tuple[int, int]:
        """The first and the last year from which an index's drift is estimated."""
        years = self.periods.times[self.window[j]]
        return years[0], years[-1]

    def _period_series(self, params: np.ndarray) -> np.ndarray:
        """Without the rotation's part, which leaves the drift as it is and gives appendix B's innovations."""
        series = super()._period_series(params)
        for j, (rotation, _) in self._rotations.items():
            (first, last), years = self._span(j), self.periods.times
            series[j] -= rotation.slope * (years - first) * (np.minimum(years, last) - last) / 2
        return series

    def _period_dynamics(self) -> Dynamics:
        dynamics = super()._period_dynamics()
        dynamics.dof += bool(self._rotations)  # appendix B divides by the number of steps
        return dynamics

    def _period_adjustment(self, loadings: np.ndarray, series: np.ndarray) -> np.ndarray:
        assert self.period_dynamics is not None
        drifts, ages, oldest = (
            self.period_dynamics.drifts(series),
            self.rows["age"],
            self.fitted.cells.ages.max(),
        )
        adjustment = np.zeros(self.shape)
        for j, (rotation, rows) in self._rotations.items():
            first, last = self._span(j)
            taper = np.where(
                ages <= rotation.threshold_age, 1, (oldest - ages) / max(oldest - rotation.threshold_age, 1)
            )
            steps = np.minimum(
                drifts[j] + rotation.slope * np.outer(taper[rows], self.years[1:] - (first + 1 + last) / 2), 0
            )
            c = (loadings @ np.eye(len(series))[j])[rows, None]
            adjustment[rows, 1:] = c * np.cumsum(steps - drifts[j], axis=1)
        return adjustment


class _CoherentProjector(_Projector):
    def _default_period(self) -> Mapping[str, Process]:
        return self.period if self.options.rotation else {**self.period, "tau2": RandomWalk(drift=False)}


class RotationLC(MortalityGLM):
    """``log m = a(x) + tau1(t) + c(x) tau2(t)``: a common decline, and an age pattern that can rotate.

    ``tau1``, ``tau2`` and ``c`` each sum to zero, ``c`` has length one, and ``tau2`` falls. A bare
    ``forecast()`` has **no** further rotation: both indices are random walks with drift (equation 17).
    ``forecast(rotation=Rotation(...))`` continues it (equations 20-22).

    Parameters
    ----------
    data : DataFrame
        One population.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.RotationLC(gm.select(gm.datasets.denmark(), sex="male", ages=(0, 98))).fit()
    >>> list(res.components)
    ['a', 'tau1', 'c', 'tau2']
    """

    _one_population = True
    _projector = _Projector

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "poisson") -> None:
        cells = Cells(data)
        if not self._one_population:
            cells.require_several_groups(type(self).__name__)
        by = crossed(cells.varying_strata)
        self._component_names = {f"C(age){by}": "a", "effect(year)": "tau1"}
        self._component_names |= {f"mult.left:C(age){by}": "c", f"mult.right:C(year){by}": "tau2"}
        formula = f"deaths ~ 0 + C(age){by} + effect(year) + mult(C(age), C(year)){by}"
        super().__init__(formula, cells, family, constraints=[f"sum(mult.right:C(year){by}) = 0"] * bool(by))


class CoherentRotationLC(RotationLC):
    """``log m = a(x, i) + tau1(t) + c(x, i) tau2(t, i)`` for several populations (equation 27).

    As in the paper, ``tau1`` is fitted first, as the mean decline over all ages. Each population's ``a`` and
    own factor are fitted to what it leaves. ``fit(method="svd")`` weights each population by its exposure.

    They share ``tau1``, and do not drift apart once ``tau2`` has stopped. In a bare ``forecast()`` it stops
    at once, as a random walk without drift, so all ages improve alike and the old may live much longer
    than in ``RotationLC``. With ``rotation=`` it slows to a stop.

    Parameters
    ----------
    data : DataFrame
        Two or more populations or sexes.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.CoherentRotationLC(gm.select(gm.datasets.denmark(), ages=(0, 98))).fit()
    >>> rotation = {"male": gm.Rotation(0.00085, 88), "female": gm.Rotation(0.00072, 92)}
    >>> res.forecast(50, rotation=rotation).rates.loc["DNK", "male"].shape
    (99, 50)
    """

    _one_population = False
    _projector = _CoherentProjector

    def _plan(self) -> list[StagePlan]:
        return common_then_own(self._formula, self._cells)

    def _ml_plan(self) -> list[StagePlan]:
        """First the whole model with each ``c`` summing to zero, for ``tau1``; then the rest without that.

        While ``c`` sums to zero, the mean over ages of ``log m(x, t, i) - a(x, i)`` is ``tau1(t)``. So ages
        count equally, as in the paper, and ``tau1`` cannot trade its trend with ``c tau2`` along a ridge.
        """
        own = own_with_levels(self._formula, self._cells)
        if np.ptp(self._cells.ages) == 0:  # c cannot sum to zero, and there are no ages to weight
            return [self._plan()[0], own]
        every_term = list(range(len(self._formula.terms)))
        centred = f"sum(mult.left:C(age){crossed(self._cells.varying_strata)}) = 0"
        common = StagePlan("the common part", every_term, self._cells.used, constraints=(centred,))
        return [common, own]

    def _svd_weights(self, stage: Stage) -> np.ndarray:
        groups = stage.columns.key(self._cells.strata).codes
        sizes = np.bincount(groups, np.exp(stage.offset))
        return (sizes / sizes.mean())[groups]
