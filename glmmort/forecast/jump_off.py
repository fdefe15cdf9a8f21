"""What the data's last year gives a forecast beyond the fit: observed rates, and the rest of a shock."""

from __future__ import annotations

import numpy as np

from glmmort.data.columns import Columns
from glmmort.errors import listing
from glmmort.fitting.fit import Fit
from glmmort.fitting.prediction import rate_grid
from glmmort.shocks.excess import log_excess


def observed_start(fit: Fit, rows: Columns) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The link of the last observed rates, their weight in the start, and a message if some are lacking.

    The arrays are (row,). The weight is that on the whole year, and zero where there is no rate.
    """
    cells = fit.cells
    family = fit.family
    position = cells.rows.get_indexer(cells.index_of(rows))
    is_in_data = position >= 0
    rates, year_weights = _last_observed(fit)
    start = family.predictor(np.log(np.where(is_in_data & (rates[position] > 0), rates[position], np.nan)))
    weight = np.where(np.isnan(start), 0, year_weights[position])
    lacking = np.flatnonzero(is_in_data & np.isnan(start))
    messages = []
    if len(lacking):
        in_last_year = rows.replace(year=np.full(rows.size, cells.years[-1]))
        places = listing(map(in_last_year.place, lacking), len(lacking), separator="; ")
        beyond = "" if family.has_log_link else "a rate beyond the link, or "
        messages.append(
            f"The forecast starts from the fitted rate where the last year has {beyond}no deaths, or is left "
            f"out: {places}. jump_off='fitted' does so at every age."
        )
    return np.nan_to_num(start), weight, messages


def remaining_excess(fit: Fit, rows: Columns, in_common: bool) -> np.ndarray:
    """The excess of the last year's log rates, if it is a shock, as (row,).

    With ``in_common`` every group has their mean, which keeps the groups in their order.
    """
    cells = fit.cells
    if not cells.shock_years[:, -1].any():
        return np.zeros(rows.size)
    excess = log_excess(cells, -1, rate_grid(fit, cells.row_columns))
    # A new age has the excess of the nearest.
    by_group = [np.interp(rows["age"], cells.ages[own], excess[own]) for own in cells.group_rows]
    if in_common:
        return np.mean(by_group, axis=0)
    return np.array(by_group)[rows.key(cells.strata).codes, np.arange(rows.size)]


def _last_observed(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The observed rates of the data's own rows, and the weight on their year, as (row,).

    Where the data ends in a shock they are those of the last ordinary year, carried on as the fit goes on.
    """
    cells = fit.cells
    rows = np.arange(cells.shape[0])
    is_ordinary = ~cells.shock_years[cells.group_codes]
    last = np.where(is_ordinary, np.arange(len(cells.years)), 0).max(axis=1)
    rates = cells.observed_rates.to_numpy()[rows, last]
    if "weight" in cells.columns:  # the user's own weights: a clipped cohort's rate is still sound
        rates = rates * (cells.grid(cells.columns["weight"])[rows, last] > 0)
    if not is_ordinary[:, -1].all():
        fitted = rate_grid(fit, cells.row_columns)
        rates = rates * fitted[:, -1] / fitted[rows, last]
    return rates, cells.year_weights[cells.group_codes, last]
