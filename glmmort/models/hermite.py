"""Hermite-spline models (Tang, Li and Tickle 2022; Richards 2023)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.errors import DataError, check_choice, listing
from glmmort.families.named import FamilyLike
from glmmort.fitting.fit import Fit
from glmmort.fitting.spec import Extras, Spec
from glmmort.forecast.formula_projection import FormulaProjection
from glmmort.forecast.transforms import Transform
from glmmort.formula.bases import HERMITE_KINDS
from glmmort.glm.model import MortalityGLM


class Hermite(MortalityGLM):
    """``log m = alpha(t) h00(x) + omega(t) h01(x) + s0(t) h10(x) + s1(t) h11(x)``, for retirement ages.

    Parameters
    ----------
    data : DataFrame
        One population.
    kind : {"HS4", "HS3", "HS2", "HS1"}
        HS1 has neither slope, HS2 has ``s0``, HS3 has ``s1``, and HS4 has both.
    x0, x1 : int, optional
        The ages at which the log rate is ``alpha`` and ``omega``; by default, the ends of the data. With
        ``x1`` beyond the data, forecasts and life tables can go on to it.
    constant_omega : bool
        One ``omega`` for all years (Richards, equation 1).
    log_slope : bool
        Forecast ``log s0``, so that rates never come to fall with age at ``x0``. The fit is unchanged.
    family : str or statsmodels family

    References
    ----------
    Tang, Li and Tickle (2022), A Hermite spline approach for modelling population mortality; Richards (2023).

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="female", ages=(56, 95))
    >>> res = gm.Hermite(data, "HS2", x1=120, constant_omega=True).fit()
    >>> res.forecast(20, ages=(56, 120)).rates.shape
    (65, 20)
    """

    def __init__(
        self,
        data: pd.DataFrame,
        kind: str = "HS4",
        x0: float | None = None,
        x1: float | None = None,
        constant_omega: bool = False,
        log_slope: bool = False,
        family: FamilyLike = "poisson",
    ) -> None:
        check_choice("kind", kind, HERMITE_KINDS)
        if log_slope and "s0" not in HERMITE_KINDS[kind]:
            raise ValueError(f"log_slope needs the slope s0, which {kind} has not. Use HS2 or HS4.")
        formula = f"deaths ~ 0 + {hermite_term(kind, x0, x1)}:C(year)"
        if constant_omega:
            yearly = [name for name in HERMITE_KINDS[kind] if name != "omega"]
            formula = (
                f"deaths ~ 0 + {hermite_term(yearly, x0, x1)}:C(year) + {hermite_term(['omega'], x0, x1)}"
            )
        spec = Spec(
            formula,
            oldest_age=oldest_age(x1),
            one_population=True,
            extras=_LogSlope() if log_slope else Extras(),
        )
        super().__init__(spec, data, family)


class _LogSlope(Extras):
    def doubts(self, fit: Fit) -> list[str]:
        s0 = fit.components["s0"].series(fit.params, "s0")
        if (s0 <= 0).any():
            raise DataError(
                "log_slope needs a positive s0 in every year, and s0 is negative in "
                f"{listing(s0.index[s0 <= 0])}. Raise x1 (to 120, say), set constant_omega=True, or leave "
                "out log_slope."
            )
        return []

    def projection(self) -> type:
        return _LogSlopeProjection


class _LogSlopeProjection(FormulaProjection):
    @cached_property
    def transform(self) -> Transform:
        return _Logarithm(self.design.periods.names.index("s0"))


@dataclass
class _Logarithm(Transform):
    """One index is forecast by its logarithm, so that it stays positive."""

    index: int

    def names(self, names: list[str]) -> list[str]:
        return [f"log {name}" if i == self.index else name for i, name in enumerate(names)]

    def to_latent(self, series: np.ndarray) -> np.ndarray:
        latent = series.copy()
        positive = np.maximum(series[self.index], 1e-6)  # a bootstrap replicate may touch zero
        latent[self.index] = np.log(positive)
        return latent

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        series = latent.copy()
        series[self.index] = np.exp(latent[self.index])
        return series


def hermite_term(kind: str | Sequence[str], x0: float | None, x1: float | None) -> str:
    ends = "".join(f", {name}={float(age):.15g}" for name, age in (("x0", x0), ("x1", x1)) if age is not None)
    return f"hermite(age, {kind!r}{ends})"


def oldest_age(x1: float | None) -> int | None:
    return None if x1 is None else min(int(x1), limits.MAX_AGE)
