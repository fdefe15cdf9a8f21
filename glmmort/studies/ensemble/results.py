"""A fitted ensemble: its weights and scores, and the forecast that they make."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from glmmort import limits, plots
from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import listing
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.projection import Projection
from glmmort.glm.fitted_rates import FittedRates
from glmmort.plots import style
from glmmort.report.sections import Description
from glmmort.report.text_summary import TextSummary
from glmmort.studies.ensemble.departures import JumpOff
from glmmort.studies.ensemble.projection import EnsembleProjection, Learnt


class EnsembleResults(FittedRates):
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
        self._cells = cells
        self._learnt = learnt
        self._start = start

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
        cells = self._cells
        learnt = self._learnt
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
        summary.add_rows(rows, ["member", "RMSE", "weight", "step 1", f"step {self._steps[-1]}", *ends])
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
        axes = style.panels(2, ax)
        weights = self.weights
        for each, level, label in zip(axes, ("age", "step"), ("Age", "Years ahead")):
            table = weights.groupby(level).mean()
            lines = [(style.line(each, table[name], **style.pen(i)), name) for i, name in enumerate(table)]
            style.label(each, label, "Mean weight")
            style.whole_ticks(each.xaxis, table.index)
            each.set_ylim(0, 1.1 * weights.to_numpy().max())
        style.legend(axes[1], lines, beside=True)
        return axes

    def _notes(self) -> list[str]:
        learnt = self._learnt
        notes = []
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

    def _fitted_rates(self, rows: Columns) -> np.ndarray:
        return np.exp(self._learnt.log_rates)

    def _project(self, steps: int, options: ForecastOptions) -> Projection:
        if options.given:
            given = " or ".join(f"{name}=" for name in options.given)
            raise ValueError(
                f"An ensemble's forecast takes no {given}. It keeps to the data's ages and chooses its own "
                "jump-off and trends, and its intervals already allow for their errors. Leave out the "
                "option, or shape the ensemble with members= and windows=."
            )
        return EnsembleProjection(*parts_of(self), limits.check_count("steps", steps, limits.STEPS))

    def _describe(self) -> Description:
        figures: dict[str, Any] = {
            "Fitted rates by age, over the observed ones.": self.plot_fit,
            "The weight of each member.": self.plot,
        }
        draw = partial(plots.residuals, self._pearson_residuals())
        return Description(self._cells, self.summary(), figures, draw, "Poisson Pearson residuals")

    def _pearson_residuals(self) -> pd.DataFrame:
        cells = self._cells
        rates = self.rates.to_numpy()[cells.row_codes, cells.year_codes]
        expected = (rates * cells.exposure)[cells.used]
        table = {name: np.asarray(cells.columns[name])[cells.used] for name in [*cells.strata, "year", "age"]}
        return pd.DataFrame(table).assign(residual=(cells.deaths[cells.used] - expected) / np.sqrt(expected))

    def __repr__(self) -> str:
        count = len(self._learnt.names)
        members = "1 member" if count == 1 else f"{count} members"
        return f"<Ensemble results: {members}, ages {self._ages}, years {self._years}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def parts_of(results: EnsembleResults) -> tuple[Cells, Learnt, JumpOff]:
    """All that the results are made from."""
    return results._cells, results._learnt, results._start
