"""How a weight between 0 and 1 on a whole year reaches a period index.

A free level for each year fits that year alike at any weight. So the weight w acts afterwards: the fitted
level is taken as the true one plus a passing error, whose variance is (1 - w) / w times that of a step.
"""

from __future__ import annotations

import numpy as np


def smoother(times: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The map S from the fitted levels y to the expected true ones k, and a factor for their variance.

    For a random walk with an unknown drift, whose precision is Q, and W = diag(w),

        (W + (I - W) Q) k = W y

    A level of weight 1 stays. One of weight near 0 goes to the line between its neighbours, where weight 0
    puts it, and the last one moves from there in proportion to its weight. That smooths the steps, and the
    factor gives their sum of squares its expectation back. Arrays are (time,) and (time, time).
    """
    identity = np.eye(len(times))
    steps = np.diff(identity, axis=0)
    whole_change = steps.sum(axis=0)
    precision = steps.T @ (steps / np.diff(times)[:, None])
    precision -= np.outer(whole_change, whole_change) / (times[-1] - times[0])
    matrix = np.linalg.solve(np.diag(weights) + (1 - weights)[:, None] * precision, np.diag(weights))
    covariance = np.minimum.outer(times, times) - times[0]
    expected_squares = np.trace(matrix.T @ precision @ matrix @ covariance)
    return matrix, max((len(times) - 2) / max(expected_squares, 1e-12), 1.0)
