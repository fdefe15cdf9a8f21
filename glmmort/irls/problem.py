"""What the loop is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from glmmort.design.constraints import Constraints, Row
from glmmort.design.penalty import Penalty
from glmmort.design.predictor import Predictor
from glmmort.design.scale import Scale
from glmmort.families.base import Family
from glmmort.irls.arrow import Layout


@dataclass(frozen=True)
class Problem:
    """Maximise the likelihood over the coefficients of the ``free`` terms.

    ``deaths`` may have a batch axis. The ``equalities`` keep the values that they have at the start, and so
    do the ``scales`` of bilinear terms. ``rank`` counts the coefficients that are then left.
    """

    predictor: Predictor
    free: list[int]
    #: the terms given which the predictor is linear in all others
    loadings: list[int]
    deaths: np.ndarray
    exposure: np.ndarray
    weights: np.ndarray
    layout: Layout
    anchors: np.ndarray
    equalities: list[Row]
    scales: list[Scale]
    penalties: list[Penalty]
    inequalities: Constraints
    rank: int


@dataclass
class Estimate:
    """A point of the loop, with the penalties' weights ``lam`` and the inequalities' ``duals``."""

    params: np.ndarray
    family: Family
    lam: list[np.ndarray] = field(default_factory=list)
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    converged: bool | np.ndarray = False
    iterations: int = 0
