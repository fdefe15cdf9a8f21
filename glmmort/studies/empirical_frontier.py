"""The lowest mortality observed anywhere, by age and year (Hilton, Dodd, Forster and Smith, section 3)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmmort import limits, plots
from glmmort.data.cells import Cells
from glmmort.errors import DataError, listing, warn
from glmmort.plots import style
from glmmort.studies.panel import populations_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AGE_GROUPS = (20, 40, 60, 80)
_SMOOTHED_SHARE = 0.3


def empirical_frontier(data: pd.DataFrame) -> EmpiricalFrontier:
    """The lowest observed death rate among several populations, at each age and in each year.

    A cell without deaths has no log rate, and does not compete; nor does one with weight 0. Of populations
    with the same rate, the one with the most exposure holds the frontier, and after that the first by name.

    Chance often makes the rates of small populations the lowest, above all at young ages. ``Frontier``
    estimates the frontier of the underlying rates instead.

    Parameters
    ----------
    data : DataFrame
        Two or more populations of one sex. They may cover different years.

    Returns
    -------
    EmpiricalFrontier
        With ``rates``, ``holders``, ``contributions()``, ``improvements()`` and their plots.

    Examples
    --------
    >>> import glmmort as gm
    >>> gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
    <Empirical frontier: 6 populations, ages 0-100, years 1970-2019>
    """
    cells = Cells(data)
    names = populations_of(cells, "The empirical frontier")
    cells.require_several_groups("The empirical frontier")
    _check_age_groups(cells)
    competing = cells.used & (cells.deaths > 0)
    table = pd.DataFrame(
        {
            "age": cells.columns["age"][competing],
            "year": cells.columns["year"][competing],
            "rate": cells.deaths[competing] / cells.exposure[competing],
            "exposure": cells.exposure[competing],
            "holder": np.array(names, dtype=object)[cells.group_codes[cells.row_codes[competing]]],
        }
    )
    order = np.lexsort((-table["exposure"], table["rate"]))  # stable, and the groups are in order
    lowest = table.iloc[order].drop_duplicates(["age", "year"]).set_index(["age", "year"])
    ages = pd.Index(np.unique(cells.ages), name="age")
    years = pd.Index(cells.years, name="year")
    rates = lowest["rate"].unstack().reindex(index=ages, columns=years)
    holders = lowest["holder"].unstack().reindex(index=ages, columns=years)
    empty = np.argwhere(rates.isna().to_numpy())
    if len(empty):
        places = listing((f"age {ages[i]} in {years[j]}" for i, j in empty), len(empty), separator="; ")
        warn(f"No population has deaths, so the frontier is NaN, at {places}. Select fewer ages or years.")
    return EmpiricalFrontier(rates, holders, names)


class EmpiricalFrontier:
    """The result of ``empirical_frontier``.

    Attributes
    ----------
    rates : DataFrame
        The lowest rate, with ages down and years across.
    holders : DataFrame
        The population that has it.

    Examples
    --------
    >>> import glmmort as gm
    >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
    >>> frontier.rates.shape, frontier.holders.shape
    ((101, 50), (101, 50))
    """

    def __init__(self, rates: pd.DataFrame, holders: pd.DataFrame, populations: Sequence[object]) -> None:
        self.rates = rates
        self.holders = holders
        self._populations = pd.Index(populations, name="population")

    def contributions(self, breaks: Iterable[int] = _AGE_GROUPS) -> pd.DataFrame:
        """How many cells of the frontier each population holds, by age group. The leaders come first.

        Parameters
        ----------
        breaks : iterable of int
            The ages at which a new group starts.

        Examples
        --------
        >>> import glmmort as gm
        >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> frontier.contributions(breaks=[15, 65]).sum().to_dict()
        {'0-14': 750, '15-64': 2500, '65-100': 1800}
        """
        if not isinstance(breaks, Iterable):
            raise TypeError(
                f"breaks must list the ages at which groups start, as in [15, 65], not {breaks!r}."
            )
        starts = sorted(limits.check_count("A break", age, limits.MAX_AGE, least=0) for age in breaks)
        age_groups = np.searchsorted(starts, self.holders.index, side="right")
        counts = {}
        for _, part in self.holders.groupby(age_groups):
            held = pd.Series(part.to_numpy().ravel()).value_counts()
            counts[_span(part.index)] = held.reindex(self._populations, fill_value=0)
        table = pd.DataFrame(counts).rename_axis(columns="ages")
        return table.iloc[np.argsort(-table.sum(axis=1).to_numpy(), kind="stable")]

    def improvements(self, span: int = 10) -> pd.DataFrame:
        """The least-squares slope of the log frontier in each decade, by age. Negative where mortality falls.

        Parameters
        ----------
        span : int
            The years in a period. Periods start at its multiples, and one that is less than half covered is
            left out. A slope is NaN where an age has a frontier in fewer than two of the years.

        Examples
        --------
        >>> import glmmort as gm
        >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> list(frontier.improvements())
        ['1970-1979', '1980-1989', '1990-1999', '2000-2009', '2010-2019']
        """
        span = limits.check_count("span", span, limits.YEARS[1], least=2)
        by_year = np.log(self.rates).T
        slopes = {}
        for _, period in by_year.groupby(by_year.index // span):
            if len(period) > 1 and np.ptp(period.index.to_numpy()) + 1 >= span / 2:
                known = period.notna()
                years = known.mul(period.index.to_numpy(), axis=0).where(known)  # NaN where the rate is
                years -= years.mean()
                slopes[_span(period.index)] = (years * period).sum() / (years**2).sum()
        if not slopes:
            raise DataError(
                f"The years {_span(by_year.index)} cover half of no period of {span}. Change span."
            )
        return pd.DataFrame(slopes).rename_axis(columns="years")

    def plot(self, years: int | Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
        """The frontier by age, by default in three years from first to last (figure 1).

        Examples
        --------
        >>> import glmmort as gm
        >>> ax = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female")).plot()
        """
        return plots.curves(self.rates, years=years, ax=ax)

    def plot_trends(self, ages: int | Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
        """The frontier over time, by default at five ages. A steady decline is a straight line (figure 2).

        Examples
        --------
        >>> import glmmort as gm
        >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> ax = frontier.plot_trends([40, 60, 80])
        """
        known = self.rates.index
        if ages is None:
            ages = known[(np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * len(known)).astype(int)]
        ages = list(ages) if isinstance(ages, Iterable) else [ages]
        if absent := [age for age in ages if age not in known]:
            raise DataError(f"The frontier has no age {listing(absent)}: it covers {_span(known)}.")
        ax = style.panel(ax)
        entries = [
            (style.line(ax, self.rates.loc[age], **style.pen(number)), f"age {age:g}")
            for number, age in enumerate(sorted(set(ages), reverse=True))
        ]
        style.log_scale(ax)
        style.whole_ticks(ax.xaxis, self.rates.columns)
        style.label(ax, "Year", style.RATE_LABEL)
        style.legend(ax, entries, beside=True)
        return ax

    def plot_contributions(self, breaks: Iterable[int] = _AGE_GROUPS, ax: Axes | None = None) -> Axes:
        """``contributions`` as stacked bars (figure 3).

        Examples
        --------
        >>> import glmmort as gm
        >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> ax = frontier.plot_contributions()
        """
        from matplotlib import colormaps

        table = self.contributions(breaks).iloc[::-1]
        starts = table.cumsum(axis=1) - table
        ax = style.panel(ax)
        colours = colormaps["viridis"](np.linspace(0.9, 0, table.shape[1]))
        entries = [
            (ax.barh(range(len(table)), table[ages], left=starts[ages], color=colour)[0], f"Ages {ages}")
            for ages, colour in zip(table, colours)
        ]
        ax.grid(False, axis="y")
        ax.set_xlim(0, 1.05 * table.sum(axis=1).max())
        style.named_ticks(ax.yaxis, [str(name) for name in table.index], fontsize=min(10, 220 / len(table)))
        style.label(ax, "Cells of the frontier held", "Population")
        style.legend(ax, entries)
        return ax

    def plot_improvements(self, span: int = 10, ax: Axes | None = None) -> Axes:
        """``improvements`` by age, smoothed by local regression on the nearest 30% of the ages (figure 4).

        Examples
        --------
        >>> import glmmort as gm
        >>> frontier = gm.empirical_frontier(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> ax = frontier.plot_improvements()
        """
        from statsmodels.nonparametric.smoothers_lowess import lowess

        table = self.improvements(span)
        if _SMOOTHED_SHARE * len(table) >= 4:
            ages = table.index.to_numpy(float)
            table = table.apply(
                lambda slopes: lowess(slopes, ages, _SMOOTHED_SHARE, it=0, return_sorted=False)
            )
        return plots.lines(table, "Yearly change in the log frontier", reference=0, ax=ax)

    def __repr__(self) -> str:
        extent = f"ages {_span(self.rates.index)}, years {_span(self.rates.columns)}"
        return f"<Empirical frontier: {len(self._populations)} populations, {extent}>"

    def _repr_html_(self) -> str:
        return f"<p><strong>Empirical frontier</strong>: cells held</p>{self.contributions().to_html()}"


def _check_age_groups(cells: Cells) -> None:
    widths = pd.Series(cells.widths).groupby(cells.ages).nunique()
    if (widths > 1).any():
        raise DataError(
            f"The age groups differ in width at age {listing(widths.index[widths > 1])}, so their "
            "rates cannot be compared. Select the ages that are grouped alike."
        )


def _span(values: pd.Index) -> str:
    return f"{values[0]:g}" if len(values) == 1 else f"{values[0]:g}-{values[-1]:g}"
