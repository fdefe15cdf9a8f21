"""What the backtests inside the fitting years teach: the members' weights, and the width of the intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmmort.studies.ensemble.departures import linearised, stretched

#: Errors are pooled over about so many stretched ages and steps.
_AGE_REACH = 25
_STEP_REACH = 3
#: A weight falls by a factor e for a loss that is higher by 1 / _KEENNESS, given endless backtests.
_KEENNESS = 1.0
#: So many backtests count as much as the equal weights and the unscaled intervals from which learning starts.
_PRIOR_BACKTESTS = 3.0
#: An error counts as no more than so many standard deviations, so that one war or epidemic cannot decide.
_LARGEST_ERROR = 3.0
_SCALES = np.geomspace(1 / 8, 8, 61)


@dataclass(frozen=True)
class Trials:
    """Forecasts from earlier origins, and what happened. Each array begins (origin, age, step).

    Attributes
    ----------
    log_rates : ndarray
        With a last axis of members. NaN where a member could not be fitted.
    variance : ndarray
        Of the log rates, before calibration.
    deaths, exposure : ndarray
        Zero where there is nothing to score.
    """

    log_rates: np.ndarray
    variance: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """The weighted mean of the log rates of the members that were fitted, as (origin, age, step)."""
        weights = np.where(np.isnan(self.log_rates), 0, weights)
        return (weights * np.nan_to_num(self.log_rates)).sum(axis=-1) / weights.sum(axis=-1)

    def rmse(self, log_rates: np.ndarray) -> float:
        """Over the cells with deaths, and NaN if there are none."""
        scored = (self.deaths > 0) & ~np.isnan(log_rates)
        errors = np.log(self.deaths[scored] / self.exposure[scored]) - log_rates[scored]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def learn_weights(trials: Trials, prior: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """The ``prior`` weights, as (age, member), tilted towards the better members, as (age, step, member).

    A weight is in proportion to prior exp(-keenness loss). The loss is the mean over the backtests of the
    member's capped e^2 / (variance + 1 / precision): e is its error in the log rate, and the precision is
    that of the counts. The prior backtests count in the mean with a loss of 0.
    """
    prior = np.broadcast_to(prior[:, None], trials.log_rates.shape[1:])
    plain = trials.combined(prior)
    errors, precision = linearised(trials.deaths, trials.exposure * np.exp(plain))
    departures = np.nan_to_num(trials.log_rates - plain[..., None])
    inverse_variance = precision / (1 + precision * trials.variance)
    squares = (errors[..., None] - departures) ** 2 * inverse_variance[..., None]
    losses = np.minimum(squares, _LARGEST_ERROR**2)
    is_scored = precision > 0
    backtests = _pooled(is_scored[..., None].astype(float), middles)
    loss = _pooled(losses, middles) / (backtests + _PRIOR_BACKTESTS)
    weights = prior * np.exp(-_KEENNESS * (loss - loss.min(axis=-1, keepdims=True)))
    return weights / weights.sum(axis=-1, keepdims=True)


def learn_scale(trials: Trials, weights: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """By how much the standard deviations must be multiplied to fit the errors, as (age, step).

    With the scale s, an error e in the log rate has the variance v = s^2 variance + 1 / precision, and::

        -2 log posterior(s) = sum over backtests of (log v + huber(e / sqrt(v))) + 2 n (log s)^2

    up to a constant. huber(z) is z^2 up to the largest error, and linear beyond; n is the number of prior
    backtests. The result is exp of the posterior mean of log s, on a grid. Where the noise of the counts
    hides the errors, it stays near one.
    """
    errors, precision = linearised(trials.deaths, trials.exposure * np.exp(trials.combined(weights)))
    spread = 1 + (precision * trials.variance)[..., None] * _SCALES**2  # v times the precision
    squares = (precision * errors**2)[..., None] / spread
    sizes = np.sqrt(squares)
    losses = np.where(sizes < _LARGEST_ERROR, squares, _LARGEST_ERROR * (2 * sizes - _LARGEST_ERROR))
    deviance = _pooled(np.log(spread) + losses, middles) + 2 * _PRIOR_BACKTESTS * np.log(_SCALES) ** 2
    posterior = np.exp((deviance.min(axis=-1, keepdims=True) - deviance) / 2)
    return np.exp(posterior @ np.log(_SCALES) / posterior.sum(axis=-1))


def _pooled(values: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """The sum over origins of a mean over nearby ages and steps, weighted by Gaussian kernels.

    ``values`` is (origin, age, step, anything), and the result is (age, step, anything).
    """

    def nearby(places: np.ndarray, reach: float) -> np.ndarray:
        kernel = np.exp(-(((places[:, None] - places) / reach) ** 2) / 2)
        return kernel / kernel.sum(axis=1, keepdims=True)

    by_step = nearby(np.arange(values.shape[2]), _STEP_REACH) @ values.sum(axis=0)
    return np.tensordot(nearby(stretched(middles), _AGE_REACH), by_step, 1)
