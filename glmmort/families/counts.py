"""The families of death counts: Poisson, quasi-Poisson and negative binomial, all with the log link."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from glmmort.families.base import Family
from glmmort.families.size import estimate_size, stirling_remainder


@dataclass(frozen=True)
class Poisson(Family):
    """``l = d log(mu) - mu - log(d!)``, for ``d`` deaths.

    With ``estimates_scale`` it is the quasi-Poisson, whose variance is ``scale * mu``. That has no
    likelihood of its own and keeps the Poisson's, and its draws are ``scale`` times a Poisson count.
    """

    scale: float = 1.0
    estimates_scale: bool = False

    @property
    def name(self) -> str:
        return "Quasi-Poisson" if self.estimates_scale else "Poisson"

    def loglike(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return special.xlogy(deaths, mu) - special.gammaln(deaths + 1) - mu

    def score(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return deaths - mu

    def curvature(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu

    def draw(self, rng: np.random.Generator, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return rng.poisson(np.minimum(mu / self.scale, 1e18)) * self.scale

    # Closed forms, which are quicker than the defaults.

    def loss(self, deaths: np.ndarray, eta: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu - deaths * eta

    def variance(self, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu

    def quantile(self, level: float, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.ceil(special.pdtrik(level, np.clip(mu / self.scale, 1e-12, 1e12))) * self.scale

    def with_dispersion(self, theta: float | np.ndarray, scale: float) -> Poisson:
        return replace(self, scale=scale)


_POISSON = Poisson()


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Poisson deaths about a mean that is gamma distributed, so that the variance is ``mu + mu**2 / theta``.

    An infinite size ``theta`` is the Poisson, from which its estimate starts.
    """

    theta: Any = np.inf
    estimates_theta: bool = False

    @property
    def name(self) -> str:
        return "Negative binomial"

    def loglike(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """``l = d log(mu / t) - (d + t) log(1 + mu / t) + log(Gamma(d + t) / Gamma(t) / d!)``, at size t.

        The ratio of the gammas is in Stirling's form, which keeps its digits however large the size is.
        """
        theta = self.theta
        if theta == np.inf:
            return _POISSON.loglike(deaths, mu, exposure)
        gammas = (deaths + theta - 0.5) * np.log1p(deaths / theta) - deaths
        gammas += stirling_remainder(deaths + theta) - stirling_remainder(np.array([theta]))
        shared = special.xlogy(deaths, mu) - special.gammaln(deaths + 1)
        return shared + gammas - (deaths + theta) * np.log1p(mu / theta)

    def score(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return (deaths - mu) / (1 + mu / self.theta)

    def curvature(self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu * (1 + deaths / self.theta) / (1 + mu / self.theta) ** 2

    def draw(self, rng: np.random.Generator, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        if np.isfinite(self.theta).any():
            theta = np.minimum(self.theta, 1e12)
            mu = rng.gamma(np.broadcast_to(theta, mu.shape)) * mu / theta
        return _POISSON.draw(rng, mu, exposure)

    # Closed forms, which are quicker than the defaults.

    def loss(self, deaths: np.ndarray, eta: np.ndarray, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        if self.theta == np.inf:
            return _POISSON.loss(deaths, eta, mu, exposure)
        return (deaths + self.theta) * np.log1p(mu / self.theta) - deaths * eta

    def information(self, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu / (1 + mu / self.theta)

    def variance(self, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return mu * (1 + mu / self.theta)

    def quantile(self, level: float, mu: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        mu, theta = np.broadcast_arrays(np.clip(mu, 1e-12, 1e12), self.theta)
        is_poisson = theta > 1e6 * mu
        counts = np.empty(mu.shape)
        counts[is_poisson] = _POISSON.quantile(level, mu[is_poisson], exposure)
        probability = 1 / (1 + mu / theta)
        counts[~is_poisson] = stats.nbinom.ppf(level, theta[~is_poisson], probability[~is_poisson])
        return counts

    def with_dispersion(self, theta: float | np.ndarray, scale: float) -> NegativeBinomial:
        return replace(self, theta=theta)

    def retuned(
        self, deaths: np.ndarray, mu: np.ndarray, exposure: np.ndarray, weights: np.ndarray, df_resid: float
    ) -> tuple[Family, bool]:
        if not self.estimates_theta:
            return self, True
        theta, settled = estimate_size(deaths, mu, weights, self.theta)
        return replace(self, theta=theta), settled
