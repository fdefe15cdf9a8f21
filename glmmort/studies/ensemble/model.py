"""The ensemble: its members, their backtests inside the fitting years, and the final fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.errors import DataError, gathered, listing, warn
from glmmort.studies.ensemble.departures import Departures, stretched
from glmmort.studies.ensemble.learning import Trials, learn_scale, learn_weights
from glmmort.studies.ensemble.members import Factory, Member, smooth_trend
from glmmort.studies.ensemble.projection import Learnt
from glmmort.studies.ensemble.results import EnsembleResults
from glmmort.studies.ensemble.sources import History, Reference, Source

_TESTED_STEPS = 10
#: how many years before the last each backtest starts
_YEARS_BACK = range(1, 30, 3)
_LEAST_YEARS = 3
_LEAST_BACKTEST_YEARS = 5
#: Earlier years than so many tell the jump-off nothing more.
_FILTERED_YEARS = 50
#: The members are forecast so far, and go on at their last improvement.
_MEMBER_STEPS = 100
#: A reference's say fades over about so many stretched ages past those that it covers.
_FADE = 10


class Ensemble:
    """A weighted combination of models' forecasts, with intervals calibrated on its own past errors.

    It is the forecast to use when there is no reason to prefer one model. Every member is fitted to each
    window of recent years, of the population and of the pooled reference. It contributes its improvements,
    from a jump-off that is freed of count noise and of the last year's shock, and that carries cohort effects
    along. Backtests inside the fitting years set the weights, by age and step, and the intervals' width.

    Parameters
    ----------
    data : DataFrame
        One population and sex, with three or more years.
    reference : DataFrame, optional
        Other populations to borrow trends from, at any ages and years. Those of the data's sex are used if it
        has any, and otherwise all. The population itself, and years after the data's last, are ignored.
    members : dict of callables, by name, optional
        Each makes a model from a table: ``gm.LeeCarter``, say, or ``lambda data: gm.glm(..., data)``.
        By default ``Ensemble.default_members``: a steady improvement that is smooth in age.
    windows : sequence of int
        The numbers of last years to which each member is fitted.

    Examples
    --------
    >>> import glmmort as gm
    >>> denmark = gm.select(gm.datasets.denmark(), ages=(60, 89))
    >>> res = gm.Ensemble(gm.select(denmark, sex="male")).fit()
    >>> res.forecast(30)
    <Forecast: ages 60-89, years 2013-2042>
    >>> list(res.weights.columns)
    ['Trend, 2003-2012', 'Trend, 1993-2012', 'Trend, 1974-2012']
    """

    default_members: ClassVar[Mapping[str, Factory]] = MappingProxyType({"Trend": smooth_trend})

    def __init__(
        self,
        data: pd.DataFrame,
        reference: pd.DataFrame | None = None,
        *,
        members: Mapping[str, Factory] | None = None,
        windows: Sequence[int] = (10, 20, 50),
    ) -> None:
        factories = _checked_members(self.default_members if members is None else members)
        lengths = _checked_windows(windows)
        cells = self._cells = Cells(data)
        cells.require_one_group("Ensemble")
        self._history = History(cells)
        self._last = int(cells.years[-1])
        if len(self._history.years) < _LEAST_YEARS:
            raise DataError(
                f"Ensemble needs deaths in {_LEAST_YEARS} or more years, and the data has them only in "
                f"{listing(self._history.years)}. Select more years."
            )
        self._reference = None if reference is None else Reference(reference, cells)
        self._members = self._members_of(self._history, factories, lengths)
        if self._reference is not None:
            self._members += self._members_of(self._reference, factories, lengths)
        self._departures = Departures(cells.ages, cells.widths)

    def fit(self) -> EnsembleResults:
        """Backtest the members, and fit them to the last years.

        Examples
        --------
        >>> import glmmort as gm
        >>> panel = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(70, 89), years=(2005, 2019))
        >>> gm.Ensemble(gm.select(panel, population="SIM_F"), reference=panel).fit()
        <Ensemble results: 4 members, ages 70-89, years 2005-2019>
        """
        history = self._history
        departures = self._departures
        calendar = np.arange(history.calendar[0], self._last + _MEMBER_STEPS + 1)
        trends = np.stack([self._final_trend(member, calendar) for member in self._members], axis=-1)
        past, future = np.split(trends, [len(history.calendar)], axis=1)
        origins, trials = self._backtests()
        weights = learn_weights(trials, self._prior_weights(), departures.middles)
        members = [trials.log_rates[..., i] for i in range(len(self._members))]
        smoothed = departures.smoothed(history.deaths, history.exposure, past)
        learnt = Learnt(
            names=[member.name(self._last) for member in self._members],
            reference=[] if self._reference is None else self._reference.names,
            origins=origins,
            rmse=np.array([trials.rmse(each) for each in (*members, trials.combined(weights))]),
            log_rates=(smoothed * weights[:, :1]).sum(axis=-1)[:, self._cells.years - calendar[0]],
            trends=future,
            weights=weights,
            scale=learn_scale(trials, weights, departures.middles),
            cautions=[] if self._reference is None else self._reference.cautions,
        )
        return EnsembleResults(
            self._cells, learnt, departures.jump_off(history.deaths, history.exposure, past)
        )

    def _members_of(
        self, source: Source, factories: Mapping[str, Factory], windows: list[int]
    ) -> list[Member]:
        """Windows that hold the same years make one member."""
        members: dict[str, Member] = {}
        for name, factory in factories.items():
            for window in windows:
                member = Member(name, factory, window, source, borrowed=source is not self._history)
                if member.years(self._last):
                    members.setdefault(member.name(self._last), member)
        if not members:
            which = "data" if source is self._history else "reference"
            raise DataError(
                f"No window holds two years of the {which}, whose last are "
                f"{source.years[-2]} and {source.years[-1]}. Give longer windows=."
            )
        return list(members.values())

    def _prior_weights(self) -> np.ndarray:
        """Equal, as (age, member), except at ages that the reference lacks."""
        weights = np.ones((len(self._cells.ages), len(self._members)))
        if self._reference is not None:
            place = stretched(self._departures.middles)
            outside = place - np.clip(place, *stretched(np.array(self._reference.span)))
            borrowed = [member.borrowed for member in self._members]
            weights[:, borrowed] = np.exp(-((outside / _FADE) ** 2))[:, None]
        return weights

    def _final_trend(self, member: Member, calendar: np.ndarray) -> np.ndarray:
        years = member.years(self._last)
        assert years is not None
        try:
            return member.trend(years, self._departures.middles, calendar)
        except ValueError as error:
            raise DataError(
                f"Member {member.name(self._last)!r} cannot be fitted and forecast. {error} "
                "Otherwise leave it out of members=, or give other windows=."
            ) from error

    def _backtests(self) -> tuple[list[int], Trials]:
        history = self._history
        shape = (len(self._cells.ages), _TESTED_STEPS)
        candidates = sorted(int(history.years[-1]) - back for back in _YEARS_BACK)
        failures: list[str] = []
        forecasts = {
            origin: forecast
            for origin in candidates
            if np.sum(history.years <= origin) >= _LEAST_BACKTEST_YEARS
            and (forecast := self._backtest(origin, failures)) is not None
        }
        if failures:
            warn(f"The backtests lack {len(failures)} of the members' fits, first {failures[0]}")

        def after_each_origin(counts: np.ndarray) -> np.ndarray:
            padded = np.pad(counts, ((0, 0), (0, _TESTED_STEPS)))
            later = [padded[:, origin + 1 - history.calendar[0] :][:, :_TESTED_STEPS] for origin in forecasts]
            return np.reshape(later, (-1, *shape))

        return list(forecasts), Trials(
            np.reshape([log_rates for log_rates, _ in forecasts.values()], (-1, *shape, len(self._members))),
            np.reshape([variance for _, variance in forecasts.values()], (-1, *shape)),
            after_each_origin(history.deaths),
            after_each_origin(history.exposure),
        )

    def _backtest(self, origin: int, failures: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """The members' log rates and their variance, as forecast with nothing from after ``origin``."""
        history = self._history
        departures = self._departures
        known = history.years[history.years <= origin]
        filtered = (history.calendar > known[-1] - _FILTERED_YEARS) & (history.calendar <= origin)
        calendar = np.arange(history.calendar[filtered][0], origin + _TESTED_STEPS + 1)
        fits: dict[tuple[object, ...], np.ndarray] = {}
        trends: dict[int, np.ndarray] = {}
        for i, member in enumerate(self._members):
            if (years := member.years(origin)) is None:
                continue
            try:
                key = (member.model, member.borrowed, years)
                if key not in fits:
                    with gathered(), np.errstate(all="ignore"):  # a poor fit shows in its errors
                        fits[key] = member.trend(years, departures.middles, calendar)
                trends[i] = fits[key]
            except ValueError as error:
                failures.append(f"{member.name(origin)!r}. {error}")
        if all(self._members[i].borrowed for i in trends):
            return None
        past, future = np.split(np.stack(list(trends.values()), axis=-1), [filtered.sum()], axis=1)
        start = departures.jump_off(history.deaths[:, filtered], history.exposure[:, filtered], past)
        log_rates = np.full((*future.shape[:2], len(self._members)), np.nan)
        log_rates[..., list(trends)] = future + departures.ahead(start, _TESTED_STEPS)
        return log_rates, departures.variance(start, _TESTED_STEPS)

    def __repr__(self) -> str:
        names = [member.name(self._last) for member in self._members]
        return f"<Ensemble: {listing(names, shown=6, separator='; ')}>"


def _checked_members(members: object) -> Mapping[str, Factory]:
    if not isinstance(members, Mapping):
        raise TypeError(
            f"members must be a dict such as {{'LC': gm.LeeCarter}}, not {type(members).__name__}."
        )
    if not members:
        raise ValueError("Ensemble needs at least one member, and the dict is empty.")
    for name, factory in members.items():
        if not isinstance(name, str):
            raise TypeError(f"A member's name must be text, not {name!r}.")
        if not callable(factory):
            raise TypeError(
                f"Member {name!r} must make a model from a table, and {type(factory).__name__} cannot. "
                "Pass the class, such as gm.LeeCarter, or a function: lambda data: gm.Hermite(data, 'HS2')."
            )
    return members


def _checked_windows(windows: Sequence[int]) -> list[int]:
    if np.ndim(windows) != 1 or not len(windows):
        raise ValueError(
            f"windows must list one or more numbers of years, such as (10, 20), not {windows!r}."
        )
    return sorted(limits.check_count("A window", window, limits.YEARS[1], least=2) for window in windows)
