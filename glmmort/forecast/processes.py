"""How a period or cohort index goes on."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmmort.errors import DataError
from glmmort.limits import check_count


@dataclass(frozen=True)
class RandomWalk:
    """A random walk, the usual process for a period index.

    Parameters
    ----------
    drift : bool
        Whether it has a drift, estimated per calendar year.
    correlated : bool
        Whether the steps of several indices are correlated (the multivariate walk). Without that, intervals
        can be far too wide: the two Gompertz indices all but cancel.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.Hermite(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit()
    >>> res.forecast(10, period=gm.RandomWalk(correlated=False)).rates.shape
    (40, 10)
    """

    drift: bool = True
    correlated: bool = True


@dataclass(frozen=True)
class ARIMA:
    """An ARIMA(p, d, q) process, whose coefficients statsmodels estimates for each index.

    Parameters
    ----------
    p, d, q : int
        The orders. ``ARIMA(1, 0, 0)`` reverts to a mean.
    drift : bool, optional
        Whether the differenced series has a mean of its own. By default it has, as in R, unless ``d`` is 2:
        there a mean is a quadratic trend.
    correlated : bool
        Whether the innovations of several indices are correlated.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.APC(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95)), clip=3).fit()
    >>> res.forecast(10, period=gm.ARIMA(0, 1, 1), cohort=gm.ARIMA(1, 0, 0)).rates.shape
    (40, 10)
    """

    p: int
    d: int
    q: int
    drift: bool | None = None
    correlated: bool = True

    def __post_init__(self) -> None:
        for name, most in (("p", 10), ("d", 2), ("q", 10)):
            check_count(name, getattr(self, name), most, least=0)
        if self.drift is None:
            object.__setattr__(self, "drift", self.d < 2)


Process = RandomWalk | ARIMA


class Shape(NamedTuple):
    """A process with its ARMA coefficients known, which leaves everything else linear in the series."""

    differences: int
    drift: bool
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()


class Operators(NamedTuple):
    """Linear maps from the observed values of a series, and from its future innovations."""

    #: observed values to the forecast for each later year
    gain: np.ndarray
    #: future innovations to the forecast's error
    response: np.ndarray
    #: observed values to past innovations, whose sum of squares has ``dof`` degrees of freedom
    whitener: np.ndarray
    dof: int
    #: observed values to the drift, its standard error per unit of innovation, and the effect of that error
    drift: np.ndarray
    drift_error: float
    drift_response: np.ndarray


def estimate_shape(process: Process, times: np.ndarray, values: np.ndarray, name: str) -> Shape:
    p, d, q = (0, 1, 0) if isinstance(process, RandomWalk) else (process.p, process.d, process.q)
    words = "A random walk" if isinstance(process, RandomWalk) else f"ARIMA({p}, {d}, {q})"
    drift = bool(process.drift)
    needed = d + drift + 1 + 2 * (p + q)
    if len(times) < needed:
        raise DataError(
            f"{words} needs {needed} or more values of {name}, and there are {len(times)} with deaths. "
            "Fit or look back over more years, or choose a simpler process."
        )
    if not p + q:
        return Shape(d, drift)
    from statsmodels.tsa.arima.model import ARIMA as StatsmodelsARIMA

    series = np.full(times[-1] - times[0] + 1, np.nan)
    series[times - times[0]] = values
    series = np.diff(series, d)
    if np.isfinite(series).sum() < needed - d:
        raise DataError(f"{words} needs consecutive years, and {name} has too few. Use RandomWalk().")
    # Standardised, so that neither the index's scale nor the constraints chosen can sway the optimiser.
    series = series - np.nanmean(series) * drift
    if not (size := np.sqrt(np.nanmean(series**2))) > 1e-12:
        return Shape(d, drift)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting|Too few observations")
        model = StatsmodelsARIMA(series / size, order=(p, 0, q), trend="c" if drift else "n")
        fitted = model.fit(
            cov_type="none", method_kwargs={"maxiter": 500, "method": "powell" if p + q == 1 else "lbfgs"}
        )
    return Shape(d, drift, tuple(fitted.arparams) if p else (), tuple(fitted.maparams) if q else ())


@lru_cache(maxsize=16)
def operators(shape: Shape, observed: tuple[int, ...], last: int) -> Operators:
    """Condition the process on its values at the ``observed`` times, with or without gaps, up to ``last``."""
    n = len(observed)
    times = np.array([*observed, *range(observed[-1] + 1, last + 1)]) - observed[0]
    covariance, trend = linalg.toeplitz(_autocovariances(shape, times[-1] + 1)), np.ones(times[-1] + 1)
    contrasts = np.eye(len(times))
    for order in range(1, shape.differences + 1):
        covariance, trend = covariance.cumsum(axis=0).cumsum(axis=1), trend.cumsum()
        contrasts = np.diff(contrasts, axis=0) / (times[order:] - times[:-order])[:, None]
    root = np.linalg.cholesky(contrasts @ covariance[np.ix_(times, times)] @ contrasts.T)
    innovations = linalg.solve_triangular(root, contrasts, lower=True)
    seen = n - shape.differences
    past, pattern = innovations[:seen, :n], innovations @ trend[times] * shape.drift
    precision = pattern[:seen] @ pattern[:seen] or np.inf
    drift = pattern[:seen] @ past / precision
    response = np.linalg.inv(innovations[seen:, n:])
    gain = response @ (np.outer(pattern[seen:], drift) - innovations[seen:, :n])
    whitener, error = past - np.outer(pattern[:seen], drift), precision**-0.5
    return Operators(
        gain, response, whitener, seen - shape.drift, drift, error, response @ pattern[seen:] * error
    )


def _autocovariances(shape: Shape, count: int) -> np.ndarray:
    if not shape.ar + shape.ma:
        return np.eye(1, count)[0]
    from statsmodels.tsa.arima_process import arma_acovf

    return arma_acovf(np.r_[1, -np.array(shape.ar)], np.r_[1, shape.ma], count)
