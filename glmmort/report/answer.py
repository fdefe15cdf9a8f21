"""What a report opens with: life expectancy now and ahead, its fan chart, and the cautions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from glmmort.forecast.forecast import Forecast
from glmmort.forecast.future_rates import projection_of
from glmmort.forecast.past_expectancy import past_life_expectancy
from glmmort.plots.text import group_name
from glmmort.report import headline, page

RATES_CAPTION = "Death rates, with 50%, 80% and 95% intervals."
_SENTENCES = 2  # more groups than this are read more easily in a table


@dataclass(frozen=True)
class Answer:
    """The words, the chart and, for many groups, a table, as HTML."""

    words: list[str]
    chart: str
    table: str | None = None

    def with_cautions(self, cautions: Sequence[str]) -> list[str]:
        """The cautions stand next to the figures that they are about."""
        notes = [page.caution(caution) for caution in cautions]
        if not notes:
            notes = [page.paragraph("The checks of the data, the fit and the forecast raised no caution.")]
        if self.table is None:
            return [page.side_by_side([*self.words, *notes], self.chart)]
        return [*self.words, *notes, self.chart, self.table]


def life_expectancy(forecast: Forecast, age: int, alpha: float, closure: str | None) -> Answer:
    """It raises ValueError if the rates make no life table."""
    now = int(forecast.years[0]) - 1
    then = int(forecast.years[-1])
    past = past_life_expectancy(projection_of(forecast), age, closure)
    future = forecast.life_expectancy_interval(age, alpha, closure=closure)
    groups = list(past.index.names[:-1])
    values = pd.concat([_in_year(past, now), _in_year(future, then)], axis=1)

    level = headline.level(alpha)
    at_age = f"at {age}" if age else "at birth"
    caption = f"Period life expectancy {at_age}, with 50%, 80% and 95% intervals."
    chart = page.figure(caption, partial(forecast.plot_life_expectancy, age, closure=closure))
    meaning = "These are period figures: they hold one year's death rates for the rest of a life."
    cells = projection_of(forecast).past.cells
    if cells.shock_years.any():
        meaning += (
            f" The observed rates include shocks that the fitted ones leave out: {cells.describe_shocks()}."
        )

    if len(values) <= _SENTENCES:
        words = []
        for group, own in values.iterrows():
            whose = f" ({group_name(group)})" if groups else ""
            words += _sentences(own, f"Life expectancy {at_age}{whose}", now, then, level)
        return Answer([*words, page.aside(meaning)], chart)

    starts = values["observed"].fillna(values["fitted"])
    lead = page.lead(
        f"Across {len(values)} groups, life expectancy {at_age} ranged from {_range(starts)} years in {now}. "
        f"The forecasts for {then} range from {_range(values['estimate'])}."
    )
    headers = {
        "observed": f"{now} observed",
        "fitted": f"{now} fitted",
        "estimate": f"{then} forecast",
        "lower": f"{level} lower",
        "upper": f"{level} upper",
    }
    table = values[list(headers)].rename(columns=headers).reset_index(allow_duplicates=True)
    return Answer([lead, page.aside(meaning)], chart, page.table(table, ".1f"))


def death_rates(forecast: Forecast, reason: str) -> Answer:
    """The answer where there is no life expectancy."""
    words = [
        page.lead(f"Death rates are forecast to {forecast.years[-1]}."),
        page.paragraph(f"There is no life expectancy. {reason}"),
    ]
    return Answer(words, page.figure(RATES_CAPTION, forecast.plot))


def _in_year(table: pd.DataFrame, year: int) -> pd.DataFrame:
    """A row for each group."""
    if table.index.nlevels == 1:
        return table.loc[[year]].reset_index(drop=True)
    return table.xs(year, level="year")


def _sentences(own: pd.Series, subject: str, now: int, then: int, level: str) -> list[str]:
    if np.isnan(own["observed"]):
        start = own["fitted"]
        source = f"The figure for {now} is on the fitted rates, as the observed ones make no life table."
    else:
        start = own["observed"]
        source = f"The figure for {now} is on the observed rates; the fitted ones give {own['fitted']:.1f}."
    return [
        page.lead(
            f"{subject} was {start:.1f} years in {now}, and is forecast to be {own['estimate']:.1f} in "
            f"{then} ({level} interval {_range(own[['lower', 'upper']])})."
        ),
        page.aside(source),
    ]


def _range(years: pd.Series) -> str:
    return f"{years.min():.1f} to {years.max():.1f}"
