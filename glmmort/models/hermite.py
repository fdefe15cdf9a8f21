"""Hermite-spline models (Tang, Li and Tickle 2022; Richards 2023)."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from glmmort import limits
from glmmort.errors import DataError, check_choice, listing
from glmmort.families.named import FamilyLike
from glmmort.forecast.charts import Chart, LogChart
from glmmort.forecast.projector import Projector
from glmmort.formula.bases import HERMITE_KINDS
from glmmort.glm.model import MortalityGLM
from glmmort.glm.results import MortalityResults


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

    _one_population = True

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
        super().__init__(formula, data, family)
        self._reach = hermite_reach(x1)
        if log_slope:
            self._projector = _LogSlopeProjector

    def _check(self, results: MortalityResults) -> None:
        if self._projector is _LogSlopeProjector and len(
            years := results.components["s0"].loc[lambda s0: s0 <= 0]
        ):
            raise DataError(
                f"log_slope needs a positive s0 in every year, and s0 is negative in {listing(years.index)}. "
                "Raise x1 (to 120, say), set constant_omega=True, or leave out log_slope."
            )


class _LogSlopeProjector(Projector):
    def _chart(self) -> Chart:
        return LogChart(self.periods.names.index("s0"))


def hermite_term(kind: str | Sequence[str], x0: float | None, x1: float | None) -> str:
    ends = "".join(f", {name}={float(age):.15g}" for name, age in (("x0", x0), ("x1", x1)) if age is not None)
    return f"hermite(age, {kind!r}{ends})"


def hermite_reach(x1: float | None) -> int | None:
    return None if x1 is None else min(int(x1), limits.MAX_AGE)
