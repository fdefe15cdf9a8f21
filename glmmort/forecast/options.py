"""What a user may ask of a forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from glmmort import limits
from glmmort.errors import check_choice
from glmmort.forecast.processes import ARIMA, Process, RandomWalk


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

    def _model_weights(self, steps: int) -> np.ndarray:
        share = np.minimum(np.arange(1, steps + 1) / self.years, 1)
        return 1 - 3 * share**2 + 2 * share**3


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


@dataclass(frozen=True)
class ForecastOptions:
    """The keywords of ``forecast``, where they are described."""

    jump_off: str = "fitted"
    ages: tuple[int, int] | None = None
    lookback: int | None = None
    drift_uncertainty: bool = False
    period: Process | Mapping[str, Process] | None = None
    cohort: Process | Literal["hold"] | None = None
    parameter_uncertainty: bool | None = None
    expert: ExpertOpinion | None = None
    rotation: Rotation | Mapping[str, Rotation] | None = None

    def __post_init__(self) -> None:
        check_choice("jump_off", self.jump_off, ("fitted", "observed"))
        if self.lookback is not None:
            limits.check_count("lookback", self.lookback, limits.YEARS[1], least=2)
        _check_kind("period", self.period, (RandomWalk, ARIMA), by_name=True)
        _check_kind("cohort", None if self.cohort == "hold" else self.cohort, (RandomWalk, ARIMA))
        _check_kind("expert", self.expert, (ExpertOpinion,))
        _check_kind("rotation", self.rotation, (Rotation,), by_name=True)


def _check_kind(name: str, value: object, kinds: tuple[type, ...], by_name: bool = False) -> None:
    for item in value.values() if by_name and isinstance(value, Mapping) else [value]:
        if value is not None and not isinstance(item, kinds):
            raise TypeError(
                f"{name} must be {' or '.join(f'{kind.__name__}(...)' for kind in kinds)}, not {item!r}."
            )
