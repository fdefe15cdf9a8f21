"""The rotation model of Li and Kim (2023), for one population and for several."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Extras, Spec, Stage
from glmmort.forecast.processes import RandomWalk
from glmmort.glm.model import MortalityGLM
from glmmort.models.groups import CommonThenOwn, crossed
from glmmort.models.rotation_forecast import RotationProjection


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

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "poisson") -> None:
        cells = Cells(data)
        super().__init__(self._declare(cells), cells, family)

    def _declare(self, cells: Cells) -> Spec:
        return replace(_equation(by=""), one_population=True, extras=_Rotating())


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

    def _declare(self, cells: Cells) -> Spec:
        """The first stage is the whole model with each ``c`` summing to zero, and is kept for ``tau1`` alone.

        While ``c`` sums to zero, the mean over ages of ``log m(x, t, i) - a(x, i)`` is ``tau1(t)``. So ages
        count equally, as in the paper, and ``tau1`` cannot trade its trend with ``c tau2`` along a ridge.
        """
        cells.require_several_groups(type(self).__name__)
        spec = _equation(crossed(cells.varying_strata))
        a, tau1, c, tau2 = spec.names
        parts = _Coherent(a, [tau1], [c, tau2])
        common = Stage("the common part", [a, tau1, c, tau2], constraints=f"sum({c}) = 0")
        if np.ptp(cells.ages) == 0:  # c cannot sum to zero, and there are no ages to weight
            common = parts.common_stage()
        return replace(
            spec,
            constraints=f"sum({tau2}) = 0",
            period={"tau2": RandomWalk(drift=False)},
            stages=[common, parts.own_stage()],
            extras=parts,
        )


def _equation(by: str) -> Spec:
    return Spec(
        f"deaths ~ 0 + C(age){by} + effect(year) + mult(C(age), C(year)){by}",
        names={
            f"C(age){by}": "a",
            "effect(year)": "tau1",
            f"mult.left:C(age){by}": "c",
            f"mult.right:C(year){by}": "tau2",
        },
    )


class _Rotating(Extras):
    def projection(self) -> type:
        return RotationProjection


class _Coherent(CommonThenOwn, _Rotating):
    def svd_weights(self, cells: Columns, strata: list[str]) -> np.ndarray:
        """Each population counts by its exposure."""
        groups = cells.key(strata).codes
        sizes = np.bincount(groups, cells["exposure"])
        return (sizes / sizes.mean())[groups]
