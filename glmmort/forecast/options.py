"""What a user may ask of a forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal

import pandas as pd

from glmmort import limits
from glmmort.errors import check_choice
from glmmort.fitting.prediction import as_table
from glmmort.forecast.processes import Process


@dataclass(frozen=True)
class ExpertOpinion:
    """A rate of improvement on which every age converges (Dodd et al. 2020, equations 12 and 13).

    The model's own improvements, cohort effects among them, fade out over ``years``.

    Parameters
    ----------
    rate : float
        The yearly change in the log rate in the long run: -0.012 for a fall of 1.2% a year.
    sd : float
        The standard deviation of that opinion.
    years : int
        The years until it holds in full.

    Examples
    --------
    >>> import numpy as np, glmmort as gm
    >>> res = gm.Hermite(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit()
    >>> rates = res.forecast(30, expert=gm.ExpertOpinion(rate=-0.012)).rates
    >>> print(np.log(rates.loc[70, 2040] / rates.loc[70, 2039]).round(6))
    -0.012
    """

    rate: float = -0.012
    sd: float = 0.006
    years: int = 25

    def __post_init__(self) -> None:
        limits.check_count("years", self.years, limits.STEPS)
        if not (abs(self.rate) < 0.2 and 0 <= self.sd < 0.2):
            raise ValueError(
                f"rate and sd are fractions a year, as in rate=-0.012, sd=0.006; not {self.rate} and "
                f"{self.sd}."
            )


@dataclass(frozen=True)
class ForecastOptions:
    """The keywords of ``forecast``, which describes them. ``own`` has those that only some models take."""

    jump_off: str = "fitted"
    ages: tuple[int, int] | None = None
    lookback: int | None = None
    drift_uncertainty: bool = False
    period: Process | Mapping[str, Process] | None = None
    cohort: Process | Literal["hold"] | None = None
    parameter_uncertainty: bool | None = None
    expert: ExpertOpinion | None = None
    shock_half_life: float = 1
    exog: pd.DataFrame | None = field(default=None, compare=False)
    own: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("jump_off", self.jump_off, ("fitted", "observed"))
        if self.lookback is not None:
            limits.check_count("lookback", self.lookback, limits.YEARS[1], least=2)
        if not (isinstance(self.shock_half_life, Real) and float(self.shock_half_life) >= 0):
            raise ValueError(
                f"shock_half_life is a number of years, from 0 to inf; not {self.shock_half_life!r}."
            )
        check_processes(self.period, self.cohort)
        if not isinstance(self.expert, ExpertOpinion | None):
            raise TypeError(f"expert must be ExpertOpinion(...), not {self.expert!r}.")
        if self.exog is not None:  # a copy, since parts of a forecast are worked out when first asked for
            object.__setattr__(self, "exog", as_table(self.exog).copy())

    @property
    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        common = [each for each in fields(self) if each.name not in ("exog", "own")]
        names = [each.name for each in common if getattr(self, each.name) != each.default]
        if self.exog is not None:
            names.append("exog")
        return names + list(self.own)


def check_processes(period: object, cohort: object) -> None:
    """Refuse what is not a process, in a forecast's options or in a model's defaults."""
    if period is not None:
        for process in period.values() if isinstance(period, Mapping) else [period]:
            _check_process("period", process)
    if cohort is not None and cohort != "hold":
        _check_process("cohort", cohort)


def _check_process(name: str, process: object) -> None:
    if not isinstance(process, Process):
        raise TypeError(f"{name} must be RandomWalk(...) or ARIMA(...), or another Process; not {process!r}.")
