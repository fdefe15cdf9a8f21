"""A member is a model, a window of years and a source. What it contributes is a surface of improvements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmort.errors import DataError, already_warned
from glmmort.glm.model import MortalityGLM
from glmmort.studies.ensemble.departures import stretched
from glmmort.studies.ensemble.sources import Source

Factory = Callable[[pd.DataFrame], Any]

#: Past so many deaths at an age in a year, other noise than the Poisson's prevails.
_AMPLE_DEATHS = 1000
_KNOT_SPACING = 10
_ABSURD = 1e30


def smooth_trend(data: pd.DataFrame) -> MortalityGLM:
    """A level for every age, and a steady improvement that is smooth in age."""
    place = stretched(data["age"].to_numpy())
    mean_deaths = data.groupby("age")["deaths"].transform("mean")
    weight = data.get("weight", 1.0) / (1 + mean_deaths / _AMPLE_DEATHS)
    n_splines = int(np.ptp(place) / _KNOT_SPACING) + 4
    slope = f"s(stretched, n_splines={n_splines}, order=1, lam=3e4, prior_sd=0.1)"
    since = f"I(year - {data['year'].max()})"
    formula = f"deaths ~ 0 + C(age) + {slope}:{since}" if np.ptp(place) else f"deaths ~ {since}"
    return MortalityGLM(formula, data.assign(stretched=place, weight=weight))


@dataclass(frozen=True)
class Member:
    model: str
    factory: Factory
    window: int
    source: Source
    borrowed: bool

    def years(self, origin: int) -> tuple[int, int] | None:
        """Its first and last fitted year, if it has two by then."""
        known = self.source.years[self.source.years <= origin]
        recent = known[known > known.max(initial=0) - self.window]
        return (int(recent[0]), int(recent[-1])) if len(recent) > 1 else None

    def name(self, origin: int) -> str:
        years = self.years(origin)
        assert years is not None
        source = "reference, " if self.borrowed else ""
        return f"{self.model}, {source}{years[0]}-{years[1]}"

    def trend(self, years: tuple[int, int], middles: np.ndarray, calendar: np.ndarray) -> np.ndarray:
        """The change in its log rates since the first year of ``calendar``, as (age, year).

        Before its window it has its mean improvement, and at ages that it lacks, that of the neighbours.
        """
        with already_warned():
            model = self.factory(self.source.table(*years))
        results = model.fit() if hasattr(model, "fit") else model
        if not hasattr(results, "forecast"):
            raise TypeError(f"Member {self.model!r} must make a model, not {type(model).__name__}.")
        past = results.rates
        with already_warned():  # of rates that are absurd in a far future, which few forecasts reach
            future = results.forecast(int(calendar[-1] - past.columns[-1])).rates
        rates = pd.concat([past, future], axis=1)
        if not ((rates.to_numpy() > 1 / _ABSURD) & (rates.to_numpy() < _ABSURD)).all():
            raise DataError("Its rates vanish or explode. Drop the ages with few deaths.")
        log_rates = np.log(rates.to_numpy())
        known = rates.columns.to_numpy()
        fitted_change = log_rates[:, past.shape[1] - 1] - log_rates[:, 0]
        mean_change = fitted_change / max(past.columns[-1] - known[0], 1)
        surface = log_rates @ _interpolation(calendar, known).T
        surface += np.outer(mean_change, np.minimum(calendar - known[0], 0))
        surface = _interpolation(middles, self.source.middles(rates.index.to_numpy())) @ surface
        return surface - surface[:, :1]


def _interpolation(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The matrix that joins known values by straight lines, and holds the outer ones."""
    return np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))])
