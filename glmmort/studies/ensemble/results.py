"""A fitted ensemble: its weights and scores, and the forecast that they make."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import already_warned, listing
from glmmort.forecast.cautions import Advice, Caution
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.outlook import CountNoise, Outlook
from glmmort.forecast.projection import Projection, Shock
from glmmort.glm.forecasting import Forecasting
from glmmort.glm.summary import TextSummary
from glmmort.plots import style
from glmmort.studies.ensemble.departures import Departures, DepartureShock, JumpOff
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


class EnsembleResults(Forecasting):
    """What ``Ensemble.fit`` gives: rates, life tables, forecasts and simulations, as from any other model.

    ``rates`` are the past rates without count noise and single years' shocks. An ensemble has no likelihood
    and no coefficients, and ``forecast`` takes no options.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 89), years=(2000, 2012))
    >>> paths = gm.Ensemble(data).fit().simulate(20, paths=100, seed=1)
    >>> paths.annuity(70, 2013, interest=0.03, term=20).shape
    (100,)
    """

    def __init__(self, cells: Cells, learnt: Learnt, start: JumpOff) -> None:
        self._cells, self._learnt, self._start = cells, learnt, start

    @property
    def weights(self) -> pd.DataFrame:
        """The weight of each member (across) by ``(step, age)``. Those of the last step hold from then on."""
        weights = self._learnt.weights.swapaxes(0, 1)
        return pd.DataFrame(
            weights.reshape(-1, weights.shape[-1]).copy(),
            pd.MultiIndex.from_product([self._steps, self._cells.rows]),
            pd.Index(self._learnt.names, name="member"),
        )

    @property
    def scores(self) -> pd.Series:
        """The RMSE of log rates in the backtests, if there were any: each member's, and the ensemble's."""
        names = pd.Index([*self._learnt.names, "Ensemble"], name="member")
        return pd.Series(self._learnt.rmse.copy(), names, name="rmse").dropna()

    @property
    def calibration(self) -> pd.DataFrame:
        """By how much the backtests widened the intervals, with ages down and steps across."""
        return pd.DataFrame(self._learnt.scale.copy(), self._cells.rows, self._steps)

    def summary(self) -> Summary:
        """Each member's score in the backtests, and its weight.

        Examples
        --------
        >>> import glmmort as gm
        >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 89), years=(2000, 2012))
        >>> "Trend, 2003-2012" in str(gm.Ensemble(data).fit().summary())
        True
        """
        cells, learnt, last = self._cells, self._learnt, self._steps[-1]
        group = cells.describe_groups()
        summary = TextSummary(f"Ensemble: {group}" if group else "Ensemble")
        overview = [
            ["Ages:", self._ages, "    Members:", f"{len(learnt.names)}"],
            ["Years:", self._years, "    Backtests:", f"{len(learnt.origins)}"],
            ["Cells:", f"{cells.used.sum():,}", "    Reference populations:", f"{len(learnt.reference)}"],
        ]
        summary.add_rows(overview)
        weights = learnt.weights
        means = [weights[:, 0], weights[:, -1], weights[0], weights[-1]]
        columns = [np.append(each.mean(axis=0), 1) for each in [weights.mean(axis=0), *means]]
        rows = [
            [name, "" if np.isnan(rmse) else f"{rmse:.4f}", *(f"{column[i]:.3f}" for column in columns)]
            for i, (name, rmse) in enumerate(zip([*learnt.names, "Ensemble"], learnt.rmse))
        ]
        ends = [f"age {age:g}" for age in cells.ages[[0, -1]]]
        summary.add_rows(rows, ["member", "RMSE", "weight", "step 1", f"step {last}", *ends])
        summary.add_notes(self._notes())
        return summary

    def plot(self, ax: Any = None) -> np.ndarray:
        """The weights by age and by step, a panel each.

        Examples
        --------
        >>> import glmmort as gm
        >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 89), years=(2000, 2012))
        >>> by_age, by_step = gm.Ensemble(data).fit().plot()
        """
        axes, weights = style.panels(2, ax), self.weights
        for each, level, label in zip(axes, ("age", "step"), ("Age", "Years ahead")):
            table = weights.groupby(level).mean()
            lines = [(style.line(each, table[name], **style.pen(i)), name) for i, name in enumerate(table)]
            style.label(each, label, "Mean weight")
            style.whole_ticks(each.xaxis, table.index)
            each.set_ylim(0, 1.1 * weights.to_numpy().max())
        style.legend(axes[1], lines, beside=True)
        return axes

    def _notes(self) -> list[str]:
        learnt, notes = self._learnt, []
        if learnt.origins:
            notes.append(
                f"RMSE is that of log rates up to {self._steps[-1]} years after the origins "
                f"{learnt.origins[0]} to {learnt.origins[-1]}, with each window ending at the origin, "
                "wherever the member had years to fit. The weights were learnt from the same errors, which "
                "flatters the ensemble a little."
            )
            notes.append(
                f"Those errors scale the intervals by {learnt.scale.min():.2f} to {learnt.scale.max():.2f}."
            )
        else:
            notes.append(
                "With too few years for a backtest, the weights are equal and the intervals uncalibrated."
            )
        if learnt.reference:
            notes.append(f"Reference: {listing(learnt.reference, shown=20)}.")
        if left_out := self._cells.left_out:
            reasons = ", ".join(f"{count:,} with {reason}" for reason, count in left_out.items())
            notes.append(f"Cells left out: {reasons}.")
        return notes

    @property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(1, self._learnt.weights.shape[1] + 1, name="step")

    @property
    def _ages(self) -> str:
        return f"{self._cells.ages[0]:g}-{self._cells.ages[-1]:g}"

    @property
    def _years(self) -> str:
        return f"{self._cells.years[0]}-{self._cells.years[-1]}"

    @cached_property
    def _departures(self) -> Departures:
        return Departures(self._cells.ages, self._cells.widths)

    def _fitted_rates(self, rows: Columns) -> np.ndarray:
        return np.exp(self._learnt.log_rates)

    def _outlook(self, steps: int, options: ForecastOptions) -> Outlook:
        _refuse_options(options)
        cells, learnt = self._cells, self._learnt
        departures, tested = self._departures, len(self._steps)
        steps = limits.check_count("steps", steps, limits.STEPS)
        nearest = np.minimum(np.arange(steps), tested - 1)
        members = continued(learnt.trends, departures.middles, tested, steps)
        members += departures.ahead(self._start, steps)
        shocks: list[Shock] = [
            DepartureShock(departures, self._start, learnt.scale[:, nearest]),
            new_drift(departures.middles, tested, steps),
        ]
        projection = Projection((members * learnt.weights[:, nearest]).sum(axis=-1), shocks)
        rows = cells.row_columns
        return Outlook(
            cells,
            rows,
            projection,
            past=lambda: self._fitted_rates(rows),
            noise=CountNoise(),
            last_fitted=learnt.log_rates[:, -1],
            advice=_ADVICE,
            own_cautions=lambda: [Caution(message) for message in learnt.cautions],
        )

    def _saved_state(self) -> dict[str, Any]:
        return {"data": self._cells.frame, "learnt": asdict(self._learnt), "start": asdict(self._start)}

    @classmethod
    def _from_saved_state(cls, state: dict[str, Any]) -> EnsembleResults:
        with already_warned():
            results = cls(Cells(state["data"]), Learnt(**state["learnt"]), JumpOff(**state["start"]))
        lower, upper = results._outlook(1, ForecastOptions()).projection.bounds(0.5)
        if not np.isfinite(upper - lower).all():
            raise ValueError("its forecast is not finite")
        return results

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_saved_state, (self._saved_state(),)

    def __repr__(self) -> str:
        count = len(self._learnt.names)
        return (
            f"<Ensemble results: {count} member{'s' * (count > 1)}, ages {self._ages}, years {self._years}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _refuse_options(options: ForecastOptions) -> None:
    if given := [f"{each.name}=" for each in fields(options) if getattr(options, each.name) != each.default]:
        raise ValueError(
            f"An ensemble's forecast takes no {' or '.join(given)}. It keeps to the data's ages and chooses "
            "its own jump-off and trends, and its intervals already allow for their errors. Leave out the "
            "option, or shape the ensemble with members= and windows=."
        )
