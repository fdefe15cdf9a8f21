"""Where a forecast starts from, and how far an expert's opinion replaces the model's improvements."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmmort.data.cells import Cells
from glmmort.data.columns import Columns
from glmmort.errors import listing, warn
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.projection import LinearShock


class Timeline:
    """A linear map from the model's log rates, which begin in the last fitted year, to those forecast."""

    def __init__(self, options: ForecastOptions, steps: int, cells: Cells, rows: Columns) -> None:
        self._expert, self._shape = options.expert, (rows.size, steps)
        weights = np.ones(steps) if self._expert is None else self._expert._model_weights(steps)
        self._expert_years = np.cumsum(1 - weights)
        #: weighted changes since the last fitted year, as (forecast year, model year)
        self._changes = np.cumsum(weights[:, None] * np.diff(np.eye(steps + 1), axis=0), axis=0)
        self._observed = (
            np.full(rows.size, np.nan) if options.jump_off == "fitted" else last_log_rates(cells, rows)
        )
        self._from_fitted = np.isnan(self._observed)

    def central(self, eta: np.ndarray) -> np.ndarray:
        start = np.where(self._from_fitted, eta[:, 0], self._observed)[:, None]
        if self._expert is None:
            return eta[:, 1:] + (start - eta[:, :1])
        return start + eta @ self._changes.T + self._expert.rate * self._expert_years

    def departures(self, eta: np.ndarray) -> np.ndarray:
        """The same map for departures from the central path, as (..., row, year)."""
        return eta @ self._changes.T + eta[..., :1] * self._from_fitted[:, None]

    def shock(self, matrix: sparse.csr_array, root: np.ndarray) -> LinearShock:
        """The shock ``matrix @ root @ z`` to the model's log rates, as it reaches the forecast."""
        return LinearShock(sparse.csr_array(self._operator @ matrix), root, self._shape)

    @cached_property
    def _operator(self) -> sparse.csr_array:
        n_rows, steps = self._shape
        start = np.zeros((steps, steps + 1))
        start[:, 0] = 1
        operator = sparse.kron(sparse.identity(n_rows), self._changes, format="csr")
        operator = operator + sparse.kron(sparse.diags(self._from_fitted * 1.0), start, format="csr")
        operator.eliminate_zeros()
        return sparse.csr_array(operator)

    def response(self, response: np.ndarray) -> np.ndarray:
        """The period indices' response. An expert tempers the drift's error, but not the yearly shocks."""
        future = response[:, 1:].copy()
        if self._expert is not None:
            future[..., -1] = response[..., -1] @ self._changes.T + response[:, :1, -1]
        return future if future[..., -1].any() else np.ascontiguousarray(future[..., :-1])

    def expert_shocks(self) -> list[LinearShock]:
        if self._expert is None:
            return []
        matrix = sparse.csr_array(np.tile(self._expert_years, self._shape[0])[:, None])
        return [LinearShock(matrix, np.array([[self._expert.sd]]), self._shape)]


def last_log_rates(cells: Cells, rows: Columns) -> np.ndarray:
    """The observed log rates of the last year, and NaN where a row has none to start from."""
    last = cells.observed_rates.to_numpy()[:, -1]
    if "weight" in cells.columns:  # the user's own weights: a clipped cohort's rate is still sound
        last = last * (cells.grid(cells.columns["weight"])[:, -1] > 0)
    position = cells.rows.get_indexer(cells.index_of(rows))
    rates = np.where(position >= 0, last[position], np.nan)
    lacking = np.flatnonzero((position >= 0) & ~(rates > 0))
    if len(lacking):
        places = rows.replace(year=np.full(rows.size, cells.years[-1]))
        warn(
            "The forecast starts from the fitted rate where the last year has no deaths, or is left out: "
            f"{listing(map(places.place, lacking), len(lacking), separator='; ')}. jump_off='fitted' does "
            "so at every age."
        )
    return np.log(np.where(rates > 0, rates, np.nan))
