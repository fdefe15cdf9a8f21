"""What an ensemble keeps of each group."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells, cells_again
from glmmort.studies.ensemble.departures import JumpOff


@dataclass(frozen=True)
class Learnt:
    """All that a fit keeps of its members, in plain values.

    Attributes
    ----------
    names, reference : list of str
        Of the members, and of the populations that trends were borrowed from.
    origins : list of int
        Of the backtests.
    rmse : ndarray
        In those, of each member and then of their combination.
    log_rates : ndarray
        Fitted, as (age, year).
    trends, weights : ndarray
        As (age, step, member).
    scale : ndarray
        The calibration of the standard deviations, as (age, step).
    cautions : list of str
        About the reference, which is not kept.
    turbulence : float
        The yearly variance of the population's own swings, beyond that of a calm one.
    """

    names: list[str]
    reference: list[str]
    origins: list[int]
    rmse: np.ndarray
    log_rates: np.ndarray
    trends: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    cautions: list[str] = field(default_factory=list)
    turbulence: float = 0.0


class GroupFit(NamedTuple):
    cells: Cells
    learnt: Learnt
    start: JumpOff


def cells_by_group(cells: Cells) -> list[Cells]:
    """Each group by itself, with its shocks. A year that only others have is there as a missing value."""
    if len(cells.groups) == 1:
        return [cells]
    found = []
    for group, shock_years in enumerate(cells.shock_years):
        is_own = cells.group_codes[cells.row_codes] == group
        table = cells.frame.iloc[cells.order[is_own]].assign(year=cells.columns["year"][is_own])
        absent = np.setdiff1d(cells.years, table["year"])
        if len(absent):
            blank = table.iloc[[0] * len(absent)].assign(year=absent, deaths=np.nan)
            table = pd.concat([table, blank])
        found.append(cells_again(table, shock_years=shock_years[None] if shock_years.any() else None))
    return found
