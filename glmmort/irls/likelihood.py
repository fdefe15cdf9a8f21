"""Distributions of the deaths about their mean ``mu``, as functions of ``log(mu)``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

#: Beyond this size a negative binomial cannot be told from a Poisson.
_LARGEST_THETA = 1e10


@dataclass(frozen=True)
class Likelihood:
    """Negative binomial of size ``theta``, Poisson at infinity, with its variance times ``scale``."""

    theta: float = np.inf
    scale: float = 1.0
    estimates_theta: bool = False
    estimates_scale: bool = False

    def loss(self, deaths: np.ndarray, log_mu: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Minus the log-likelihood of each cell at a scale of one, up to a constant."""
        if self.theta == np.inf:
            return mu - deaths * log_mu
        return (deaths + self.theta) * np.log1p(mu / self.theta) - deaths * log_mu

    def score(self, deaths: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return deaths - mu if self.theta == np.inf else (deaths - mu) / (1 + mu / self.theta)

    def curvature(self, deaths: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """The observed information, which makes the steps Newton's."""
        return mu if self.theta == np.inf else mu * (1 + deaths / self.theta) / (1 + mu / self.theta) ** 2

    def information(self, mu: np.ndarray) -> np.ndarray:
        """The expected information, from which statsmodels takes standard errors."""
        return mu / (1 + mu / self.theta)

    def variance(self, mu: np.ndarray) -> np.ndarray:
        """The variance at a scale of one."""
        return mu * (1 + mu / self.theta)

    def loglike(self, deaths: np.ndarray, mu: np.ndarray, weights: np.ndarray) -> float:
        """The full log-likelihood. A quasi-Poisson fit has the Poisson's."""
        shared, theta = special.xlogy(deaths, mu) - special.gammaln(deaths + 1), self.theta
        if theta == np.inf:
            return float(weights @ (shared - mu))
        # Stirling's form keeps its digits however large theta is.
        gammas = (deaths + theta - 0.5) * np.log1p(deaths / theta) - deaths
        gammas += _stirling(deaths + theta, 0) - _stirling(np.array([theta]), 0)
        return float(weights @ (shared + gammas - (deaths + theta) * np.log1p(mu / theta)))

    def retuned(
        self, deaths: np.ndarray, mu: np.ndarray, weights: np.ndarray, df_resid: float
    ) -> tuple[Likelihood, bool]:
        """The dispersion estimated at ``mu``, and whether it had settled."""
        if self.estimates_theta:
            theta, settled = _size(deaths, mu, weights, self.theta)
            return replace(self, theta=theta), settled
        if self.estimates_scale:
            scale = float(weights @ ((deaths - mu) ** 2 / self.variance(mu))) / max(df_resid, 1)
            return replace(self, scale=max(scale, 1e-300)), True
        return self, True


@dataclass(frozen=True)
class StatsmodelsLikelihood(Likelihood):
    """Any other statsmodels family with a log link."""

    family: Any = None

    def loss(self, deaths: np.ndarray, log_mu: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return self.family.resid_dev(deaths, mu) ** 2 / 2

    def score(self, deaths: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return (deaths - mu) * mu / self.variance(mu)

    def curvature(self, deaths: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return self.information(mu)

    def information(self, mu: np.ndarray) -> np.ndarray:
        return mu**2 / self.variance(mu)

    def variance(self, mu: np.ndarray) -> np.ndarray:
        return self.family.variance(mu)

    def loglike(self, deaths: np.ndarray, mu: np.ndarray, weights: np.ndarray) -> float:
        return float(self.family.loglike(deaths, mu, var_weights=weights, scale=self.scale))


def _size(deaths: np.ndarray, mu: np.ndarray, weights: np.ndarray, theta: float) -> tuple[float, bool]:
    """Newton's method for log theta, from the moment estimate if there is no better start."""
    excess = weights @ ((deaths - mu) ** 2 - deaths)
    if excess <= 0:  # the likelihood falls as soon as it leaves the Poisson
        return np.inf, theta == np.inf
    start = theta
    if theta == np.inf:
        theta = min(float(weights @ mu**2 / excess), _LARGEST_THETA)
    for _ in range(30):
        gap, total, size = (
            np.maximum((deaths - mu) / (theta + mu), -1 + 1e-15),
            deaths + theta,
            np.array([theta]),
        )
        score = theta * (
            weights
            @ (np.log1p(gap) - gap + _stirling(total, 1) - _stirling(size, 1) - 0.5 / total + 0.5 / theta)
        )
        bend = gap**2 / total + _stirling(total, 2) - _stirling(size, 2) + 0.5 / total**2 - 0.5 / theta**2
        information = -(theta**2 * (weights @ bend) + score)
        step = float(np.clip(score / information, -2, 2) if information > 0 else np.sign(score))
        if abs(step * score) < 1e-12 or abs(step) < 1e-8:
            break
        theta *= np.exp(step)
        if theta > _LARGEST_THETA:
            return np.inf, start == np.inf
        if abs(step) < 1e-3:
            break
    return float(theta), abs(np.log(theta / start)) < 1e-6 if start < np.inf else False


def _stirling(x: np.ndarray, derivative: int) -> np.ndarray:
    """``log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2``, or one of its first two derivatives."""
    inverse = 1 / x
    square = inverse * inverse
    a, b, c, d = ((12, -360, 1260, -1680), (-12, 120, -252, 240), (6, -30, 42, -30))[derivative]
    series = (inverse, square, square * inverse)[derivative] * (
        1 / a + square * (1 / b + square * (1 / c + square / d))
    )
    if (small := x < 30).any():
        x = x[small]
        if derivative == 0:
            series[small] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
        elif derivative == 1:
            series[small] = special.digamma(x) - np.log(x) + 0.5 / x
        else:
            series[small] = special.polygamma(1, x) - 1 / x - 0.5 / x**2
    return series
