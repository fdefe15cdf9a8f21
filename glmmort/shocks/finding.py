"""Finds the years of shocks from the data alone.

It goes through the years in order, and sets each against the line through the ordinary years before it. So
an earlier shock does not hide a later one, and no date is known beforehand.
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from glmmort.data.cells import Cells
from glmmort.errors import DataError, listing, warn
from glmmort.shocks.history import History, histories

ShockYears: TypeAlias = Literal["auto"] | int | Iterable[int] | None

#: The line is through so many ordinary years, and the volatility is that of so many.
_LINE_YEARS = 10
_VOLATILITY_YEARS = 30
_LEAST_YEARS_BEFORE = 3
#: A rise that lasts longer than this is a change of level, and no shock.
_LONGEST = 7
#: A shock that reaches into so many last years sways a forecast.
_LATE_YEARS = 5
#: The yearly error of the line's slope.
_SLOPE_ERROR = 0.005
_YEARS_TO_DOUBLE = 10


class _Bar(NamedTuple):
    """A shock begins with this ``rise`` of the log rate in a year, to this ``excess`` above the line.

    The excess is also so many ``deviations`` of the yearly changes.
    """

    rise: float
    excess: float
    deviations: float


_ALL_AGES = _Bar(rise=0.04, excess=0.055, deviations=2)
#: A stage of life is noisier than all ages together, and there are eight of them to try.
_ONE_STAGE = _Bar(rise=0.2, excess=0.25, deviations=4)


class Shock(NamedTuple):
    """Years of excess deaths, the greatest excess of the log rate, and the ages if not all of them."""

    years: list[int]
    excess: float
    ages: str = ""

    def describe(self) -> str:
        where = f" at {self.ages}" if self.ages else ""
        most = "up to " if len(self.years) > 1 else ""
        size = np.expm1(self.excess)
        return (
            f"mortality{where} was {most}{size:.0%} above its trend in {listing(self.years, shown=_LONGEST)}"
        )


def find_shocks(history: History, first: int = 0) -> list[Shock]:
    """The shocks that began from the year at position ``first`` on."""
    levels = np.vstack([history.level, history.band_levels])
    deaths = np.vstack([history.band_deaths.sum(axis=0), history.band_deaths])
    bars = [_ALL_AGES] + [_ONE_STAGE] * len(history.band_levels)
    rises = np.diff(levels, axis=1, prepend=np.inf) >= np.array([bar.rise for bar in bars])[:, None]
    rises[:, : max(first, _LEAST_YEARS_BEFORE)] = False
    is_ordinary = np.ones(len(history.years), dtype=bool)
    shocks = []
    for onset, series in np.argwhere(rises.T):
        if not is_ordinary[onset]:
            continue
        before = np.flatnonzero(is_ordinary[:onset])
        found = _shock_from(onset, before, history.years, levels[series], deaths[series], bars[series])
        if found is not None:
            positions, excess = found
            positions = positions[is_ordinary[positions]]
            is_ordinary[positions] = False
            ages = history.band_name(series - 1) if series else ""
            shocks.append(Shock(history.years[positions].tolist(), excess, ages))
    return shocks


def late_shock(history: History) -> Shock | None:
    """The first shock that reaches into the last few years."""
    late = history.years[-_LATE_YEARS:][0]
    shocks = find_shocks(history, first=len(history.years) - _LATE_YEARS - _LONGEST)
    return next((shock for shock in shocks if shock.years[-1] >= late), None)


def _shock_from(
    onset: int, before: np.ndarray, years: np.ndarray, level: np.ndarray, deaths: np.ndarray, bar: _Bar
) -> tuple[np.ndarray, float] | None:
    """The positions of a shock that begins at ``onset``, and its greatest excess; or None if none does.

    ``before`` has the positions of the earlier ordinary years. The other arrays are (year,).
    """
    since = years - years[onset]
    recent = before[-_LINE_YEARS:]
    excess = level - _line(since[recent], level[recent], since)
    if excess[onset] <= bar.excess:
        return None
    deviation = _volatility(years, level, deaths, before[-_VOLATILITY_YEARS:])
    least = max(bar.excess, bar.deviations * deviation * np.sqrt(_LINE_YEARS / len(recent)))

    # It holds the later years that stay half as far above the line, until two in a row do not. They must
    # also be worse than the years before it, or improvement that has merely stalled would pass for a shock.
    is_high = (excess > least / 2 + _SLOPE_ERROR * since) & (level > level[before[-2:]].mean())
    positions = [onset]
    for later in range(onset + 1, len(years)):
        if later - positions[-1] > 2:
            break
        if is_high[later]:
            positions.append(later)
        if since[positions[-1]] >= _LONGEST:
            return None

    # The longer ago it ended, the less it sways a forecast, and the larger it must be: up to twice as large.
    strictness = min(1 + (years[-1] - years[positions[-1]]) / _YEARS_TO_DOUBLE, 2)
    if excess[onset] <= least * strictness:
        return None
    return np.array(positions), float(excess[positions].max())


def _line(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least-squares line through the values, at the ``wanted`` times."""
    middle = times.sum() / len(times)
    centred = times - middle
    return values.sum() / len(values) + (centred @ values) / (centred @ centred) * (wanted - middle)


def _volatility(years: np.ndarray, level: np.ndarray, deaths: np.ndarray, positions: np.ndarray) -> float:
    """The standard deviation of the yearly changes, and at least that which the counts alone would give."""
    changes = np.diff(level[positions]) / np.sqrt(np.diff(years[positions]))
    return max(float(changes.std()), np.sqrt(2 / (deaths[positions[-1]] + 0.5)))


def shock_years(
    cells: Cells, shocks: ShockYears, in_common: bool = False, until: float = np.inf
) -> np.ndarray | None:
    """Which years are shocks, as (group, year), from the argument of ``fit``. None if no year is.

    The groups of one population, such as its sexes, share their shocks. With ``in_common`` all groups do.
    Nothing is looked at after the year ``until``.
    """
    if shocks is None:
        return None
    if isinstance(shocks, str) and shocks == "auto":
        marked = _found(cells, in_common, until)
    else:
        marked = np.tile(_named(cells, shocks), (len(cells.groups), 1))
    if not marked.any():
        return None
    if (~marked).sum(axis=1).min() < 2:
        raise DataError("The shocks leave fewer than two ordinary years to fit. Select more years.")
    return marked


def _found(cells: Cells, in_common: bool, until: float) -> np.ndarray:
    marked = np.zeros((len(cells.groups), len(cells.years)), dtype=bool)
    for group, history in enumerate(histories(cells, until)):
        if len(history.years) > _LEAST_YEARS_BEFORE:
            marked[group] = np.isin(
                cells.years, [year for each in find_shocks(history) for year in each.years]
            )
    population = np.zeros(len(marked), dtype=int)
    if "population" in cells.strata and not in_common:
        first_rows = [rows[0] for rows in cells.group_rows]
        population = cells.row_columns.key(["population"]).codes[first_rows]
    return (population[:, None] == population) @ marked


def _named(cells: Cells, shocks: object) -> np.ndarray:
    years: list[Any] = (
        list(shocks) if isinstance(shocks, Iterable) and not isinstance(shocks, str) else [shocks]
    )
    if not all(isinstance(year, Integral) and not isinstance(year, bool) for year in years):
        raise ValueError(f"shocks must be None, 'auto' or years, such as [2020, 2021]; not {shocks!r}.")
    absent = [year for year in years if year not in cells.years]
    if absent:
        warn(
            f"shocks= names {listing(absent)}, which the data has not: it runs from {cells.years[0]} to "
            f"{cells.years[-1]}. Leave out such years."
        )
    return np.isin(cells.years, years)
