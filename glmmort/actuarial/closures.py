"""Curves that carry a schedule of death rates from its oldest ages up to age 110."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

TOP_AGE = 110
TOP_RATE = 0.7
YOUNGEST_END = 80  # rates that stop earlier say too little of old age for any curve to go on from
SOUND_END = 84  # from younger ages a curve can be a year or more out in life expectancy
FITTED_AGES = 10


def coale_kisker(rates: np.ndarray, ages: np.ndarray, older: np.ndarray) -> np.ndarray:
    """The rates at ``older``, from a quadratic in the log rate that passes through 0.7 at age 110."""

    def basis(age: np.ndarray) -> np.ndarray:
        return (TOP_AGE - age[:, None]) ** np.array([1.0, 2.0])

    return TOP_RATE * np.exp(np.log(rates / TOP_RATE) @ (basis(older) @ np.linalg.pinv(basis(ages))).T)


def kannisto(rates: np.ndarray, ages: np.ndarray, older: np.ndarray) -> np.ndarray:
    """The rates at ``older``, from a line in the logit of the rate, which is not allowed to fall."""
    logits, centred = np.log(rates / (1 - rates)), ages - ages.mean()
    slope = np.maximum(logits @ centred / (centred @ centred), 0)
    return 1 / (1 + np.exp(-logits.mean(axis=-1)[..., None] - slope[..., None] * (older - ages.mean())))


Curve = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# Each curve, and the bound below which the rates it is fitted to must lie.
CURVES: dict[str, tuple[Curve, float]] = {"coale_kisker": (coale_kisker, np.inf), "kannisto": (kannisto, 1.0)}
