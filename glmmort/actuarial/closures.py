"""Curves that carry a schedule of death rates from its oldest ages up to age 110.

Each is fitted to ``rates``, as (..., age), at ``ages``, and gives the rates at ``older``, as (..., older).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

TOP_AGE = 110
TOP_RATE = 0.7
YOUNGEST_END = 80  # rates that stop earlier say too little of old age for any curve to go on from
SOUND_END = 84  # from younger ages a curve can be a year or more out in life expectancy
FITTED_AGES = 10


def coale_kisker(rates: np.ndarray, ages: np.ndarray, older: np.ndarray) -> np.ndarray:
    """log m(x) = log 0.7 + b (110 - x) + c (110 - x)^2, with b and c by least squares."""

    def basis(age: np.ndarray) -> np.ndarray:
        return (TOP_AGE - age[:, None]) ** np.array([1.0, 2.0])

    extrapolation = basis(older) @ np.linalg.pinv(basis(ages))  # (older, age)
    return TOP_RATE * np.exp(np.log(rates / TOP_RATE) @ extrapolation.T)


def kannisto(rates: np.ndarray, ages: np.ndarray, older: np.ndarray) -> np.ndarray:
    """logit m(x) = level + slope (x - mean age), by least squares, with a slope of at least 0."""
    logits = np.log(rates / (1 - rates))
    centred = ages - ages.mean()
    level = logits.mean(axis=-1)
    slope = np.maximum(logits @ centred / (centred @ centred), 0)
    older_logits = level[..., None] + slope[..., None] * (older - ages.mean())
    return 1 / (1 + np.exp(-older_logits))


Curve = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# Each curve, and the bound below which the rates it is fitted to must lie.
CURVES: dict[str, tuple[Curve, float]] = {"coale_kisker": (coale_kisker, np.inf), "kannisto": (kannisto, 1.0)}
