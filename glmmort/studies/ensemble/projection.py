"""What an ensemble has learnt, and the forecast that it makes from that."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from glmmort.data.cells import Cells
from glmmort.errors import Caution
from glmmort.families.counts import Poisson
from glmmort.forecast.cautions import Advice
from glmmort.forecast.distribution import Additive, Distribution, Noise
from glmmort.forecast.projection import Past, Projection
from glmmort.studies.ensemble.departures import DepartureNoise, Departures, JumpOff
from glmmort.studies.ensemble.long_run import continued, new_drift

_ADVICE = Advice(
    cause="The members with short windows carry on the last years' trend.",
    trend_remedy="Give only long windows, such as windows=(50,).",
    leap_remedy="If the last year's change will last, use Hermite or LeeCarter with jump_off='observed'.",
)


@dataclass(frozen=True)
class Learnt:
    """All that a fit keeps of its members, in plain values.

    Attributes
    ----------
    names, reference : list of str
        Of the members, and of the populations that trends were borrowed from.
    origins : list of int
        Of the backtests.
    rmse : ndarray
        In those, of each member and then of their combination.
    log_rates : ndarray
        Fitted, as (age, year).
    trends, weights : ndarray
        As (age, step, member).
    scale : ndarray
        The calibration of the standard deviations, as (age, step).
    cautions : list of str
        About the reference, which is not kept.
    """

    names: list[str]
    reference: list[str]
    origins: list[int]
    rmse: np.ndarray
    log_rates: np.ndarray
    trends: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class EnsembleProjection(Projection):
    """``log m(x, h) = sum_j weight(x, h, j) (trend(x, h, j) + departure(x, h, j))``, over the members j."""

    cells: Cells
    learnt: Learnt
    start: JumpOff
    steps: int

    @cached_property
    def distribution(self) -> Distribution:
        learnt = self.learnt
        departures = Departures(self.cells.ages, self.cells.widths)
        n_tested = learnt.weights.shape[1]
        nearest_tested = np.minimum(np.arange(self.steps), n_tested - 1)
        members = continued(learnt.trends, departures.middles, n_tested, self.steps)
        members += departures.ahead(self.start, self.steps)
        noises: list[Noise] = [
            DepartureNoise(departures, self.start, learnt.scale[:, nearest_tested]),
            new_drift(departures.middles, n_tested, self.steps),
        ]
        return Additive((members * learnt.weights[:, nearest_tested]).sum(axis=-1), noises)

    @cached_property
    def past(self) -> Past:
        log_rates = self.learnt.log_rates
        return Past(
            self.cells, self.cells.row_columns, lambda: np.exp(log_rates), log_rates[:, -1], Poisson()
        )

    def advice(self) -> Advice:
        return _ADVICE

    def own_cautions(self) -> list[Caution]:
        return [Caution(message) for message in self.learnt.cautions]
