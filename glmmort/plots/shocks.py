"""The excess deaths of shocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort.plots import style
from glmmort.plots.text import group_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def excess_deaths(shocks: pd.DataFrame, by_age: pd.DataFrame, ax: Any = None) -> np.ndarray:
    """``shocks`` is a fit's table of that name. ``by_age`` is a rates table of observed / expected - 1."""
    axes = style.panels(2, ax)
    _by_year(axes[0], shocks)
    _by_age(axes[1], by_age)
    for each in axes:
        each.axhline(0, color=style.GREY, linewidth=0.8)
    return axes


def _by_year(ax: Axes, shocks: pd.DataFrame) -> None:
    """The years stand side by side, however far apart they are."""
    keys = list(shocks.columns[: shocks.columns.get_loc("year")])
    groups = list(shocks.groupby(keys, sort=False, observed=True)) if keys else [((), shocks)]
    years = np.unique(shocks["year"])
    width = 0.8 / len(groups)
    entries = []
    for number, (group, own) in enumerate(groups):
        places = np.searchsorted(years, own["year"]) + (number + 0.5) * width - 0.4
        excess, lower, upper = style.floats(own[["excess", "lower", "upper"]]).T
        errors = [excess - lower, upper - excess]
        colour = style.pen(number)["color"]
        bars = ax.bar(places, excess, width, yerr=errors, color=colour, ecolor=style.GREY, alpha=0.8)
        entries.append((bars[0], group_name(group)))
    style.named_ticks(ax.xaxis, [str(year) for year in years], rotation=90 if len(years) > 7 else 0)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    style.label(ax, "Year", "Excess deaths, with 95% intervals")
    style.legend(ax, entries, beside=True)


def _by_age(ax: Axes, by_age: pd.DataFrame) -> None:
    """A colour for each year, and dashes for each group."""
    levels = list(by_age.index.names[:-1])
    groups = list(by_age.groupby(level=levels, sort=False)) if levels else [((), by_age)]
    for number, (_, table) in enumerate(groups):
        ages = table.index.get_level_values(-1)
        dashes = style.DASHES[number % len(style.DASHES)]
        for i, year in enumerate(table):
            style.line(ax, 100 * table[year].set_axis(ages), color=style.pen(i)["color"], linestyle=dashes)
    entries = [(style.key(color=style.pen(i)["color"]), str(year)) for i, year in enumerate(by_age)]
    if 1 < len(groups) <= len(style.DASHES):
        entries += [
            (style.key(linestyle=dashes), group_name(group))
            for (group, _), dashes in zip(groups, style.DASHES)
        ]
    style.label(ax, "Age", "Deaths above those expected (%)")
    style.legend(ax, entries)
