"""Fan charts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort.errors import DataError, listing
from glmmort.plots import multiples, style
from glmmort.plots.tables import Bands, is_numeric, widest_first
from glmmort.plots.text import axis_name, group_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_OPACITY = 0.16


def fan(
    central: pd.DataFrame,
    bands: Bands,
    past: pd.DataFrame | None = None,
    observed: pd.DataFrame | None = None,
    ylabel: str = style.RATE_LABEL,
    log: bool = True,
    ax: Any = None,
) -> Axes:
    """Draw a fan chart: of rates, life expectancy or a survivor index.

    Parameters
    ----------
    central : DataFrame
        The forecast, with a row for each line (ages, or groups) and years across. The other tables
        are matched to it by their row labels. For one line, every table may be a Series by year.
    bands : dict
        ``{coverage: (lower, upper)}``, such as 0.9 for a 90% interval.
    past, observed : DataFrame, optional
        Fitted values, drawn as lines, and observed ones, drawn as points.
    ylabel : str
    log : bool
        Whether the values are on a log scale.
    ax : Axes or array of Axes, optional
        One for all the lines, or one for each population. Without it, more than four groups get a panel
        for each population.

    Returns
    -------
    Axes
        The first, if there are several. Its ``figure`` holds them all.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.Gompertz(gm.select(gm.datasets.denmark(), sex="male", ages=(50, 95))).fit()
    >>> paths = res.simulate(20, 500, seed=1).life_expectancy(65)
    >>> bands = {0.9: (paths.quantile(0.05), paths.quantile(0.95))}
    >>> ax = gm.plots.fan(paths.median(), bands, res.life_expectancy(65), ylabel="Years left", log=False)
    """
    central = _rows("central", central)
    rows = central.index
    limits = {
        coverage: [_rows("A band", side, rows) for side in sides]
        for coverage, sides in widest_first(bands).items()
    }
    fitted = None if past is None else _rows("past", past, rows)
    seen = None if observed is None else _rows("observed", observed, rows)
    fans = _Fans(central, limits, fitted, seen)
    xlabel = axis_name(central.columns.name or "year")

    may_be_ages = rows.names == [None] and is_numeric(rows)
    level = None if may_be_ages else multiples.panel_level(rows, ax)
    if level is None:
        axes = style.panels(1, ax)
        entries = _in_one_panel(axes[0], fans)
        style.label(axes[0], xlabel, ylabel)
        style.legend(axes[0], entries, beside=len(rows) > 1)
    else:
        numbers, titles = pd.factorize(rows.get_level_values(level))
        axes = multiples.panels([group_name(title) for title in titles], ax)
        entries = _in_panels(axes[numbers], fans, level)
        multiples.finish(axes, ax, xlabel, ylabel, entries)
    for each in axes:
        if fitted is not None:
            each.axvline(central.columns[0] - 0.5, color=style.GREY, linewidth=0.8, linestyle=":")
        style.whole_ticks(each.xaxis, central.columns)
    if log:
        style.log_scale(*axes)
    return axes[0]


@dataclass(frozen=True)
class _Fans:
    """The tables of a chart, with the same rows in the same order."""

    central: pd.DataFrame
    limits: Mapping[float, Sequence[pd.DataFrame]]
    fitted: pd.DataFrame | None
    seen: pd.DataFrame | None

    def draw(self, ax: Axes, row: int, pen: dict[str, Any], point_size: float = 3.5) -> Any:
        for lower, upper in self.limits.values():
            style.band(ax, lower.iloc[row], upper.iloc[row], pen["color"], _BAND_OPACITY)
        if self.seen is not None:
            seen = self.seen.iloc[row]
            style.points(ax, seen, color=pen["color"], markersize=point_size, alpha=0.7, zorder=3)
        if self.fitted is not None:
            style.line(ax, self.fitted.iloc[row], linewidth=1, **pen)
        return style.line(ax, self.central.iloc[row], linewidth=1.8, **pen)

    def legend(self, lines: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
        """The named lines, and then what the bands, the points and the thin lines are."""
        entries = [(line, name or "Forecast") for line, name in lines]
        shade = style.COLOURS[0] if len(lines) == 1 else style.GREY
        entries += style.band_keys(self.limits, shade, _BAND_OPACITY)
        if self.seen is not None:
            entries.append((style.key(color=shade, linestyle="none", marker="o", markersize=3), "Observed"))
        if self.fitted is not None:
            entries.append((style.key(color=shade, linewidth=1), "Fitted"))
        return entries


def _in_one_panel(ax: Axes, fans: _Fans) -> list[tuple[Any, str]]:
    rows = fans.central.index
    lines = [(fans.draw(ax, n, style.pen(n)), _row_name(row, rows)) for n, row in enumerate(rows)]
    heights = style.floats(fans.central.iloc[:, -1])
    return fans.legend([lines[n] for n in np.argsort(-heights, kind="stable")])  # in the order they end


def _in_panels(axes_by_row: np.ndarray, fans: _Fans, level: int) -> list[tuple[Any, str]]:
    """Lines of one name, such as a sex at an age, have one colour in every panel."""
    rows = fans.central.index
    names = [_row_name(row, rows, without=level) for row in rows]
    pens = {name: style.pen(number) for number, name in enumerate(dict.fromkeys(names))}
    for row, (ax, name) in enumerate(zip(axes_by_row, names)):
        fans.draw(ax, row, pens[name], point_size=2.5)
    return fans.legend([(style.key(**pen), name) for name, pen in pens.items()])


def _rows(name: str, table: pd.DataFrame | pd.Series, rows: pd.Index | None = None) -> pd.DataFrame:
    """A table of a fan chart, with years in order and, if ``rows`` are given, just those."""
    if isinstance(table, pd.Series):
        if table.index.nlevels > 1:
            table = table.unstack()
        else:
            table = table.to_frame("" if rows is None else rows[0]).T
    if table.empty or not is_numeric(table.columns):
        raise DataError(f"{name} must have a row for each line and years across.")
    if rows is not None:
        absent = [group_name(row) for row in rows if row not in table.index]
        if absent:
            raise DataError(f"{name} has no row for {listing(absent, separator='; ')}, which central has.")
        table = table.loc[rows]
    return table.sort_index(axis=1)


def _row_name(row: Hashable, rows: pd.Index, without: int | None = None) -> str:
    parts = row if isinstance(row, tuple) else (row,)
    words = [f"age {part}" if name == "age" else str(part) for name, part in zip(rows.names, parts)]
    return ", ".join(word for level, word in enumerate(words) if level != without)
