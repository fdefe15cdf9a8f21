"""Where a forecast starts from, and how far an expert's opinion replaces the model's improvements."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import listing
from glmmort.families.base import Family
from glmmort.forecast.distribution import LinearNoise
from glmmort.forecast.options import ForecastOptions


class Timeline:
    """The map from the model's predictor, which begins in the last fitted year, to the one forecast:

        forecast(h) = start + sum_{s <= h} (w(s) (eta(s) - eta(s - 1)) + (1 - w(s)) rate)

    ``start`` is eta(0), or the observed value. Without an expert the model's weight w is one. With one it
    falls to zero as 1 - 3 u^2 + 2 u^3, where u is the share of the expert's years that has passed.

    Attributes
    ----------
    notices : list of str
        A message, if some rows cannot start from an observed rate.
    """

    def __init__(
        self, options: ForecastOptions, steps: int, cells: Cells, rows: Columns, family: Family
    ) -> None:
        self._expert = options.expert
        self._shape = (rows.size, steps)
        weights = np.ones(steps)
        if self._expert is not None:
            if not family.has_log_link:
                raise ValueError(
                    f"expert= is an opinion on the log rate, and {family.name} has another link. Leave it "
                    "out."
                )
            share = np.minimum(np.arange(1, steps + 1) / self._expert.years, 1)
            weights = 1 - 3 * share**2 + 2 * share**3
        self._expert_years = np.cumsum(1 - weights)
        #: the sum of the weighted changes, as (forecast year, model year)
        self._changes = np.cumsum(weights[:, None] * np.diff(np.eye(steps + 1), axis=0), axis=0)
        self._observed = np.full(rows.size, np.nan)
        self.notices: list[str] = []
        if options.jump_off == "observed":
            self._observed, self.notices = _observed_start(cells, rows, family)
        self._from_fitted = np.isnan(self._observed)

    def central(self, eta: np.ndarray) -> np.ndarray:
        """From (row, model year) to (row, forecast year)."""
        start = np.where(self._from_fitted, eta[:, 0], self._observed)[:, None]
        if self._expert is None:
            return eta[:, 1:] + (start - eta[:, :1])
        return start + eta @ self._changes.T + self._expert.rate * self._expert_years

    def departures(self, eta: np.ndarray) -> np.ndarray:
        """The same map for departures from the central path, as (..., row, year)."""
        return eta @ self._changes.T + eta[..., :1] * self._from_fitted[:, None]

    def noise(self, matrix: sparse.csr_array, root: np.ndarray) -> LinearNoise:
        """The noise ``matrix @ root @ z`` in the model's predictor, as it reaches the forecast."""
        return LinearNoise(sparse.csr_array(self._departures_matrix @ matrix), root, self._shape)

    def response(self, response: np.ndarray) -> np.ndarray:
        """The period indices' response, as (index, year, innovation), in the forecast years.

        An expert tempers the drift's error, which is the last innovation, but not the yearly ones.
        """
        future = response[:, 1:].copy()
        if self._expert is not None:
            future[..., -1] = response[..., -1] @ self._changes.T + response[:, :1, -1]
        has_drift_error = future[..., -1].any()
        return future if has_drift_error else np.ascontiguousarray(future[..., :-1])

    def expert_noises(self) -> list[LinearNoise]:
        """The error of the expert's rate, which is the same at every age."""
        if self._expert is None:
            return []
        n_rows, _ = self._shape
        matrix = sparse.csr_array(np.tile(self._expert_years, n_rows)[:, None])
        return [LinearNoise(matrix, np.array([[self._expert.sd]]), self._shape)]

    @cached_property
    def _departures_matrix(self) -> sparse.csr_array:
        """``departures``, for cells that are flattened."""
        n_rows, steps = self._shape
        start = np.zeros((steps, steps + 1))
        start[:, 0] = 1
        matrix = sparse.kron(sparse.identity(n_rows), self._changes, format="csr")
        matrix = matrix + sparse.kron(sparse.diags(self._from_fitted * 1.0), start, format="csr")
        matrix.eliminate_zeros()
        return sparse.csr_array(matrix)


def _observed_start(cells: Cells, rows: Columns, family: Family) -> tuple[np.ndarray, list[str]]:
    """The link of the last observed rates, with NaN where a row has none, and a message if one has none."""
    last = cells.observed_rates.to_numpy()[:, -1]
    if "weight" in cells.columns:  # the user's own weights: a clipped cohort's rate is still sound
        last = last * (cells.grid(cells.columns["weight"])[:, -1] > 0)
    position = cells.rows.get_indexer(cells.index_of(rows))
    is_in_data = position >= 0
    rates = np.where(is_in_data, last[position], np.nan)
    start = family.predictor(np.log(np.where(rates > 0, rates, np.nan)))
    lacking = np.flatnonzero(is_in_data & np.isnan(start))
    if not len(lacking):
        return start, []
    in_last_year = rows.replace(year=np.full(rows.size, cells.years[-1]))
    places = listing(map(in_last_year.place, lacking), len(lacking), separator="; ")
    beyond = "" if family.has_log_link else "a rate beyond the link, or "
    message = (
        f"The forecast starts from the fitted rate where the last year has {beyond}no deaths, or is left "
        f"out: {places}. jump_off='fitted' does so at every age."
    )
    return start, [message]
