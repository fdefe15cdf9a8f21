"""The tail of a weighted sum of chi-squares, which is the null distribution of a smooth's test."""

from __future__ import annotations

import numpy as np
from scipy import optimize

_RAY = np.exp(1j * np.pi / 3)
#: The logarithms of the distances along it, in units of the saddle point, at which the integrand is taken.
_STEP = 0.05
_LOG_DISTANCES = np.arange(-30, 60, _STEP)


def weighted_tail(x: float, weights: np.ndarray, df_resid: float = np.inf) -> float:
    """P(sum_j w_j z_j^2 > x s), for standard normals z, and s a chi-square on ``df_resid`` over its mean.

    With M the moment generating function of the difference of the two sides, that is the integral of
    M(t) / (2 pi i t) up any line that crosses the real axis between 0 and M's first pole. The line is taken
    through the saddle point, which keeps the digits of a far tail, and bent right, where M dies away.
    """
    if x <= 0:
        return 1.0
    x = x / weights.max()
    weights = weights / weights.max()

    def log_integrand(t: np.ndarray) -> np.ndarray:
        of_sum = -np.log(1 - 2 * np.multiply.outer(t, weights)).sum(axis=-1) / 2
        of_bound = -x * t if np.isinf(df_resid) else -df_resid / 2 * np.log(1 + 2 * x * t / df_resid)
        return of_sum + of_bound - np.log(t)

    saddle = optimize.minimize_scalar(log_integrand, bounds=(0, 0.5), options={"xatol": 1e-10}).x
    along = saddle * np.exp(_LOG_DISTANCES) * _RAY
    with np.errstate(under="ignore"):
        integral = _STEP * np.sum(np.exp(log_integrand(saddle + along)) * along)
    return float(np.clip(integral.imag / np.pi, 0, 1))
