"""What the loop is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from glmmort.formula.bilinear import Scale
from glmmort.formula.constraints import Constraints, Row
from glmmort.formula.penalties import Penalty
from glmmort.formula.predictor import Predictor
from glmmort.irls.arrow import Layout
from glmmort.irls.likelihood import Likelihood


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
    offset: np.ndarray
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
    likelihood: Likelihood
    lam: list[np.ndarray] = field(default_factory=list)
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    converged: bool | np.ndarray = False
    iterations: int = 0
