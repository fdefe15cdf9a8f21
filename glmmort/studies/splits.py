"""A table cut into fitted and held-out years, and into the groups that a model takes at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data import checks
from glmmort.data.columns import Columns
from glmmort.errors import DataError, gathered, listing
from glmmort.formula.parse import parse

Factory = Callable[[pd.DataFrame], Any]


class Split(NamedTuple):
    """One fit of a backtest. ``rows`` are the positions of all its group's cells."""

    origin: int
    group: dict[str, Any]
    rows: np.ndarray

    @property
    def name(self) -> str:
        return " ".join(map(str, self.group.values())) or "all"


class Panel:
    """The data of a backtest. A held-out cell is scored if it has exposure, known deaths and some weight."""

    def __init__(self, data: pd.DataFrame, origins: list[int], steps: int, window: int | None) -> None:
        columns = checks.checked_columns(Columns.of(checks.check_frame(data)))
        strata = [name for name in ("population", "sex") if name in columns]
        checks.check_labels(columns, strata)
        self._frame = data.assign(**{name: columns[name] for name in checks.REQUIRED})
        self._strata = [name for name in strata if data[name].nunique() > 1]
        self._years: np.ndarray = columns["year"]
        self._usable = (columns["exposure"] > 0) & (columns["deaths"] >= 0)
        if "weight" in columns:
            self._usable &= columns["weight"] > 0
        self._origins = origins
        self._steps = steps
        self._window = None if window is None else limits.check_count("window", window, limits.YEARS[1])
        self._check_origins()

    @property
    def n_held_out(self) -> int:
        return sum(len(self._sides(split)[1]) for split in self.splits([]))

    def splits(self, by: list[str]) -> Iterator[Split]:
        """Each group at each origin for which it has cells on both sides."""
        groups = (
            self._frame.groupby(by, observed=True).indices.values() if by else [np.arange(len(self._frame))]
        )
        for rows in groups:
            group = {name: self._frame[name].iloc[rows[0]] for name in by}
            for origin in self._origins:
                split = Split(origin, group, rows)
                if all(self._usable[side].any() for side in self._sides(split)):
                    yield split

    def tables(self, split: Split) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The cells to fit, and those to score."""
        past, future = self._sides(split)
        return self._frame.take(past), self._frame.take(future)

    def ahead(self, split: Split) -> pd.DataFrame:
        """All the cells of the held-out years, scored or not, for their covariates."""
        years = self._years[split.rows] - split.origin
        return self._frame.take(split.rows[(years > 0) & (years <= self._steps)])

    def checked_grouping(self, by: str | Sequence[str]) -> list[str]:
        by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
        for name in by:
            if name not in self._frame.columns or name in (*checks.REQUIRED, "cohort"):
                raise DataError(
                    f"fit_by takes columns of the data that name groups, such as 'sex'; not {name!r}."
                )
            if self._frame[name].isna().any():
                raise DataError(f"Column {name!r} of fit_by has empty cells. Fill them in, or drop the rows.")
        return by

    def natural_grouping(self, factory: Factory) -> list[str] | Exception:
        """Those of population and sex that a model does not tell apart, or why it takes no table at all.

        The model is made, and not fitted. If it takes the whole panel, its formula shows what it uses.
        One that refuses the panel, or has no formula to show, is fitted to each group if it takes one.
        """
        if not self._strata:
            return []
        refusals: dict[str, Exception] = {}
        for whole in sorted(self.splits([]), key=self._count_groups, reverse=True):
            model = self._made(factory, whole)
            if isinstance(model, Exception):
                refusals.setdefault("all groups", model)
            else:
                formula = _formula_of(model)
                if isinstance(formula, str):
                    return [name for name in self._strata if name not in parse(formula).names]
            for single in self.splits(self._strata):
                if single.origin != whole.origin:
                    continue
                alone = self._made(factory, single)
                if not isinstance(alone, Exception):
                    return list(self._strata)
                refusals.setdefault(single.name, alone)
            if not isinstance(model, Exception):
                return []
        first_two = list(refusals.items())[:2]
        reasons = {describe(error): table for table, error in reversed(first_two)}  # each reason once
        return DataError(" ".join(f"With {table}: {reason}" for reason, table in reasons.items()))

    def _made(self, factory: Factory, split: Split) -> Any:
        with gathered():  # the fits themselves will warn
            try:
                return factory(self.tables(split)[0])
            except Exception as error:
                return error

    def _count_groups(self, split: Split) -> int:
        past, _ = self._sides(split)
        return len(self._frame[self._strata].take(past).drop_duplicates())

    def _sides(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the cells to fit, and of those to score."""
        ahead = self._years[split.rows] - split.origin
        past = (ahead <= 0) & (ahead > -(self._window or np.inf))
        future = (ahead > 0) & (ahead <= self._steps) & self._usable[split.rows]
        return split.rows[past], split.rows[future]

    def _check_origins(self) -> None:
        first = self._years.min()
        last = self._years.max()
        possible = {split.origin for split in self.splits(self._strata)}
        if idle := [origin for origin in self._origins if origin not in possible]:
            raise DataError(
                f"Origin {listing(idle)} leaves no years to fit, or none to score. An origin is the last "
                f"fitted year, and the data has years {first}-{last}."
            )
        if self._window is not None and self._origins[0] - self._window + 1 < first:
            raise DataError(
                f"A window of {self._window} years up to {self._origins[0]} starts before the data, in "
                f"{first}. Shorten it, or start the origins at {first + self._window - 1}."
            )


def _formula_of(made: object) -> object:
    """A factory may return a model, or its results."""
    model = getattr(made, "model", made)
    return getattr(model, "formula", None)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
