"""Lee-Carter with the rotation of Li, Lee and Gerland (2013), as Li and Kim (2023) give it in section 2.2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmmort.actuarial.life_tables import life_expectancy
from glmmort.data.cells import Cells
from glmmort.errors import DataError
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Extras
from glmmort.forecast.distribution import Distribution
from glmmort.forecast.formula_projection import FormulaProjection
from glmmort.glm.model import MortalityGLM
from glmmort.models.lee_carter import LEE_CARTER, LeeCarter

#: The life expectancies at birth at which the rotation starts and ends.
_START = 80.0
_END = 102.0


class LiLeeGerland(LeeCarter):
    """``LeeCarter`` whose ``b(x)`` flattens below age 70 as life expectancy at birth rises from 80 to 102.

    The fit is Lee-Carter's. The forecast solves for the index that keeps Lee-Carter's life expectancy at
    birth, in every year and on every path.

    Parameters
    ----------
    data : DataFrame
        One population, from age 0 to an age at which a life table can be closed.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="female")
    >>> e0 = [model(data).fit().forecast(50).life_expectancy(0) for model in (gm.LiLeeGerland, gm.LeeCarter)]
    >>> bool((e0[0] - e0[1]).abs().max() < 1e-6)
    True
    """

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "poisson") -> None:
        cells = Cells(data)
        MortalityGLM.__init__(self, replace(LEE_CARTER, extras=_Flattening()), cells, family)
        ages = cells.ages
        if ages[0] > 0 or ages[-1] < 80:
            raise DataError(
                f"LiLeeGerland needs ages from 0 to 80 or more, not {ages[0]} to {ages[-1]}. Use LeeCarter."
            )


class _Flattening(Extras):
    def projection(self) -> type:
        return _Projection


class _Projection(FormulaProjection):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.options.ages or self.options.expert or self.options.parameter_uncertainty:
            raise ValueError(
                "LiLeeGerland matches Lee-Carter's e0, so it takes no ages=, expert= or "
                "parameter_uncertainty=."
            )

    def predictor_distribution(self, params: np.ndarray) -> Distribution:
        """Lee-Carter's forecast, written as ``a + b k`` and then rotated."""
        assert self.period_dynamics is not None
        periods = self.design.periods
        plain = self.additive(params)
        k = periods.series(params)
        b = self.design.loadings(periods, self.design.predictor.at(params))[:, 0]
        # The paper rotates about the mean rates, so its first year leaps if e0 is already past 80.
        origin = k[0, -1] if self.options.jump_off == "observed" else k[periods.observed].mean()
        path = self.period_dynamics.paths(k).mean[0, 1:] - origin
        a = plain.central[:, 0] - b * path[0]
        rotation = _Rotation(a, b, _ultimate(b, self.fit.cells.ages), self._e0)
        return _Rotated(rotation.eta(*rotation.solve(path)).T, plain, rotation)

    def _e0(self, eta: np.ndarray) -> np.ndarray:
        cells = self.fit.cells
        rates = np.exp(self.fit.family.log_rate(eta))
        return life_expectancy(rates, cells.ages, cells.widths, cells.sexes[0])


def _ultimate(b: np.ndarray, ages: np.ndarray) -> np.ndarray:
    at_70 = b[ages >= 70][0]
    if at_70 <= 0:
        raise DataError(
            "The ultimate b(x) needs a positive b(70). Leave out the oldest ages if they have few deaths; "
            "if mortality at 70 has not fallen, use RotationLC."
        )
    ultimate = np.where(ages < 70, 1, b / at_70)  # the mean over ages 15-65 cancels in the scaling
    return ultimate / ultimate.sum()


@dataclass(frozen=True)
class _Rotation:
    a: np.ndarray
    b: np.ndarray
    ultimate: np.ndarray
    e0: Callable[[np.ndarray], np.ndarray]

    def eta(self, weight: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Equations 4 and 5, with the ages last."""
        return self.a + (self.b + weight[..., None] * (self.ultimate - self.b)) * k[..., None]

    def solve(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of equations 6 and 7, and by Newton's method the index that keeps e0."""
        target = self.e0(self.eta(np.zeros(len(k)), k))
        progress = np.clip((target - _START) / (_END - _START), 0, 1)
        weight = np.sin(np.pi / 2 * progress)  # equation 7 at p = 1/2
        for _ in range(50):
            here, nearby = self.e0(self.eta(weight, np.stack([k, k + 1e-4])))
            if np.abs(here - target).max() < 1e-9:
                return weight, k
            k = k - (here - target) * 1e-4 / (nearby - here)
        raise DataError(
            "No index gives the rotated rates Lee-Carter's life expectancy. Forecast fewer steps."
        )


@dataclass(eq=False)
class _Rotated(Distribution):
    central: np.ndarray
    plain: Distribution
    rotation: _Rotation

    def draw(self, rng: np.random.Generator, paths: range) -> np.ndarray:
        a = self.rotation.a
        b = self.rotation.b
        k = b @ (self.plain.draw(rng, paths) - a[:, None]) / (b @ b)
        # The solution depends on k alone, so many paths share one fine table of it.
        table = np.linspace(k.min(), k.max(), 1000) if k.size > 1000 else np.unique(k)
        weights, indices = self.rotation.solve(table)
        eta = self.rotation.eta(np.interp(k, table, weights), np.interp(k, table, indices))
        return eta.swapaxes(1, 2).copy()
