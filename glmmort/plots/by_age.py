"""Curves of mortality by age."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort.plots import heat, multiples, style
from glmmort.plots.tables import Bands, by_group, check_rates_table, widest_first
from glmmort.plots.text import group_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_OPACITY = 0.25


def curves(
    fitted: pd.DataFrame,
    observed: pd.DataFrame | None = None,
    years: int | Iterable[int] | None = None,
    ax: Any = None,
) -> Axes:
    """Draw rates by age on a log scale, as lines over the observed points.

    Parameters
    ----------
    fitted, observed : DataFrame
        Rates tables. An observed rate of zero has no place on the scale, and is not drawn.
    years : int or list of int, optional
        By default three years from first to last, a colour each. Several populations have a colour
        each instead, and show the last year.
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
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(50, 95))
    >>> ax = gm.plots.curves(gm.Gompertz(data).fit().rates, gm.Observed(data).rates, years=[1980, 2010])
    """
    check_rates_table("fitted", fitted)
    groups = by_group(fitted)
    several = len(groups) > 1
    if years is None:
        positions = [-1] if several else [0, len(fitted.columns) // 2, -1]
        years = fitted.columns[positions].unique()
    years = list(years) if isinstance(years, Iterable) else [years]
    if not years:
        raise ValueError("years is empty. Name at least one year, or leave it out.")
    check_rates_table("fitted", fitted, years)
    seen = {}
    if observed is not None:
        check_rates_table("observed", observed)
        seen = _matched(by_group(observed.where(observed > 0)), groups)

    level = multiples.panel_level(_named_ages(fitted.index), ax)
    if level is not None:
        return _curves_in_panels(fitted[years], seen, level, ax)

    ax = style.panel(ax)
    year_in_title = several and len(years) == 1
    entries = []
    for number, (name, rates) in enumerate(groups.items()):
        for turn, year in enumerate(years):
            pen = style.pen(number) if several else _year_pen(turn, len(years))
            if several and len(years) > 1:
                pen["linestyle"] = style.DASHES[turn % len(style.DASHES)]
            if name in seen and year in seen[name]:
                style.points(ax, seen[name][year], color=pen["color"])
            words = [name] if several else []
            if not year_in_title:
                words.append(str(year))
            entries.append((style.line(ax, rates[year], zorder=3, **pen), ", ".join(words)))
    if seen:
        entries.append((style.key(linestyle="none", marker="o", markersize=3), "Observed"))
    _finish(ax, fitted, str(years[0]) if year_in_title else "")
    style.legend(ax, entries)
    return ax


def frontier(
    frontier: pd.DataFrame,
    observed: pd.DataFrame,
    year: int,
    ax: Axes | None = None,
    *,
    bands: Bands | None = None,
) -> Axes:
    """Draw the mortality frontier of one year among the observed rates of many populations.

    Parameters
    ----------
    frontier : DataFrame
        Rates, with ages down and years across.
    observed : DataFrame
        A rates table of the populations.
    year : int
    ax : Axes, optional
    bands : dict, optional
        ``{coverage: (lower, upper)}``, such as 0.9 for a 90% interval, with tables like ``frontier``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import glmmort as gm
    >>> rates = gm.Observed(gm.select(gm.datasets.denmark(), ages=(40, 90))).rates
    >>> ax = gm.plots.frontier(rates.groupby("age").min(), rates, 2012)
    """
    check_rates_table("frontier", frontier, [year])
    check_rates_table("observed", observed, [year])
    bands = _checked(bands, year)
    seen = observed[year].where(observed[year] > 0)
    count = sum(rates.notna().any() for rates in by_group(seen).values())
    ax = style.panel(ax)
    dots = style.points(ax, seen.set_axis(seen.index.get_level_values(-1)), color=style.GREY, alpha=0.35)
    for lower, upper in bands.values():
        style.band(ax, lower[year], upper[year], style.COLOURS[1], _BAND_OPACITY)
    edge = style.line(ax, frontier[year], color=style.COLOURS[1], linewidth=1.2 if bands else 2.2)
    _finish(ax, frontier, str(year))
    populations = "population" if count == 1 else "populations"
    entries = [(dots, f"Observed in {count} {populations}"), (edge, "Frontier")]
    style.legend(ax, [*entries, *style.band_keys(bands, style.COLOURS[1], _BAND_OPACITY)])
    return ax


def gaps(table: pd.DataFrame, year: int, ax: Any = None, *, bands: Bands | None = None) -> Axes:
    """Draw how far each population lies above the frontier, by age.

    Up to seven populations get a line each. More are drawn as a heat map, the closest at the bottom.
    With ``bands`` and no ``ax``, more than four get a panel each.

    Parameters
    ----------
    table : DataFrame
        ``log(rate / frontier)``, shaped like a rates table.
    year : int
    ax : Axes or array of Axes, optional
        One for all the populations, or one for each.
    bands : dict, optional
        ``{coverage: (lower, upper)}``, with tables like ``table``. A heat map does not show them.

    Returns
    -------
    Axes
        The first, if there are several. Its ``figure`` holds them all.

    Examples
    --------
    >>> import glmmort as gm, numpy as np
    >>> rates = gm.Observed(gm.select(gm.datasets.denmark(), ages=(40, 90))).rates
    >>> ax = gm.plots.gaps(np.log(rates / rates.groupby("age").transform("min")), 2012)
    """
    check_rates_table("table", table, [year])
    bands = _checked(bands, year)
    limits = [(by_group(lower[year]), by_group(upper[year])) for lower, upper in bands.values()]
    by_age = pd.DataFrame(by_group(table[year])).sort_index().replace([np.inf, -np.inf], np.nan)
    by_age = by_age[by_age.mean().sort_values().index]
    meaning = "Gap to the frontier (log rate)"

    def draw(ax: Axes, name: str, pen: dict[str, Any]) -> Any:
        for lower, upper in limits:
            style.band(ax, lower[name], upper[name], pen["color"], _BAND_OPACITY)
        return style.line(ax, by_age[name], **pen)

    wants_panels = bool(bands) and len(by_age.columns) > multiples.FEW_GROUPS
    if np.size(ax) > 1 or (ax is None and wants_panels):
        axes = multiples.panels(list(by_age.columns), ax)
        for each, name in zip(axes, by_age):
            each.axhline(0, color=style.GREY, linewidth=0.8)
            draw(each, name, style.pen(0))
        keys = style.band_keys(bands, style.COLOURS[0], _BAND_OPACITY)
        multiples.finish(axes, ax, "Age", meaning, [(style.key(**style.pen(0)), str(year)), *keys])
        return axes[0]

    ax = style.panel(ax)
    if len(by_age.columns) <= len(style.COLOURS):
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        drawn = [(draw(ax, name, style.pen(number)), name) for number, name in enumerate(by_age)]
        style.legend(ax, [*drawn[::-1], *style.band_keys(bands, style.GREY, _BAND_OPACITY)])
        style.label(ax, "Age", meaning, str(year))
    else:
        values = style.floats(by_age).T
        rows = np.arange(len(by_age.columns) + 1) - 0.5
        scale = heat.colour_scale(values, centred=False)
        mesh = heat.heat_map(ax, heat.edges(by_age.index), rows, values, scale)
        heat.colour_bar(mesh, ax, meaning)
        style.named_ticks(ax.yaxis, list(by_age.columns), fontsize=min(9, 220 / len(rows)))
        style.label(ax, "Age", "Population", str(year))
    style.whole_ticks(ax.xaxis, by_age.index)
    return ax


def _checked(bands: Bands | None, year: int) -> Bands:
    """The bands, from the widest to the narrowest."""
    ordered = widest_first(bands or {})
    for sides in ordered.values():
        for side in sides:
            check_rates_table("A band", side, [year])
    return ordered


def _named_ages(rows: pd.Index) -> pd.Index:
    return rows.set_names([*rows.names[:-1], "age"])


def _curves_in_panels(fitted: pd.DataFrame, seen: dict[str, pd.DataFrame], level: int, ax: Any) -> Axes:
    """Lines of one name, such as a sex in a year, have one colour in every panel."""
    labels = list(dict.fromkeys(row[:-1] for row in fitted.index))
    titles = list(dict.fromkeys(label[level] for label in labels))
    axes = multiples.panels([str(title) for title in titles], ax)
    pens: dict[str, dict[str, Any]] = {}
    for label, (group, rates) in zip(labels, by_group(fitted).items()):
        panel = axes[titles.index(label[level])]
        for year in fitted:
            name = group_name((*label[:level], *label[level + 1 :], year))
            pen = pens.setdefault(name, style.pen(len(pens)))
            if group in seen and year in seen[group]:
                style.points(panel, seen[group][year], color=pen["color"], markersize=2.5)
            style.line(panel, rates[year], linewidth=1.2, zorder=3, **pen)
        style.whole_ticks(panel.xaxis, rates.index)
    entries = [(style.key(**pen), name) for name, pen in pens.items()]
    if seen:
        entries.append((style.key(linestyle="none", marker="o", markersize=3), "Observed"))
    style.log_scale(*axes)
    multiples.finish(axes, ax, "Age", style.RATE_LABEL, entries)
    return axes[0]


def _matched(observed: dict[str, pd.DataFrame], fitted: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    if len(observed) == len(fitted) == 1 and "" in (*observed, *fitted):
        return dict(zip(fitted, observed.values()))
    if not observed.keys() & fitted.keys():
        raise ValueError("observed and fitted have no population in common. Select the same rows of both.")
    return observed


def _year_pen(number: int, count: int) -> dict[str, Any]:
    from matplotlib import colormaps

    if count <= len(style.COLOURS):
        return style.pen(number)
    return {"color": colormaps["viridis"](0.9 * number / (count - 1))}


def _finish(ax: Axes, rates: pd.DataFrame, title: str) -> None:
    style.log_scale(ax)
    style.whole_ticks(ax.xaxis, rates.index.get_level_values(-1))
    style.label(ax, "Age", style.RATE_LABEL, title)
