"""What the loop is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from glmmort.design.constraints import Constraints, Row
from glmmort.design.penalty import Penalty
from glmmort.design.predictor import Predictor
from glmmort.design.scale import Scale
from glmmort.families.base import Family
from glmmort.irls.layout import Layout


@dataclass(frozen=True)
class Problem:
    """Maximise the likelihood, less the penalties, over the coefficients of the ``free`` terms."""

    predictor: Predictor
    #: the terms to fit; the predictor's others are an offset
    free: list[int]
    #: the terms given which the predictor is linear in all others
    loadings: list[int]
    #: (cell,), or (cell, replicate) for a batch
    deaths: np.ndarray
    #: (cell,)
    exposure: np.ndarray
    #: (cell,), the prior weights, which multiply each cell's log-likelihood
    weights: np.ndarray
    #: how the Hessian is stored
    layout: Layout
    #: coefficients that, if they were fixed, would leave the Hessian no null space
    anchors: np.ndarray
    #: linear functions of the coefficients that keep the values they have at the start
    equalities: list[Row]
    #: the scales of bilinear terms, which no step changes to first order
    scales: list[Scale]
    penalties: list[Penalty]
    inequalities: Constraints
    #: how many coefficients the equalities and the scales leave free
    rank: int


@dataclass(frozen=True)
class Estimate:
    """All that the loop estimates: where it starts, and where it ends.

    It is a value. The loop makes another at each step, and never writes into the arrays of one.
    """

    #: (coefficient,), or (coefficient, replicate); the last is always zero, and stands for dropped levels
    params: np.ndarray
    #: the family, with its dispersion
    family: Family
    #: the smoothing weights: for each penalty, one for each of its matrices
    lam: list[np.ndarray] = field(default_factory=list)
    #: (inequality,), the Lagrange multipliers; empty until a feasible point has been found
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: (replicate,) for a batch
    converged: bool | np.ndarray = False
    iterations: int = 0
