"""A fit's log rates on other cells than those of its likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from glmmort.data import checks
from glmmort.data.columns import Columns
from glmmort.design.predictor import Expansion, Predictor
from glmmort.errors import DataError, listing, warn
from glmmort.fitting.diagnosis import undetermined
from glmmort.fitting.fit import Fit
from glmmort.formula.factors import Categorical, Coded, Factor


def new_columns(table: pd.DataFrame) -> Columns:
    """A table to predict, which needs no deaths, and may repeat a cell."""
    columns = Columns.of(
        checks.check_frame(pd.DataFrame(table) if isinstance(table, dict) else table, ["exposure"])
    )
    return checks.checked_columns(columns)


def expansion(fit: Fit, columns: Columns, evaluate: Callable[[Factor], Coded] | None = None) -> Expansion:
    predictor = fit.main.stage.formula.predictor(columns, evaluate)
    check_determined(fit, predictor, columns)
    return predictor.at(fit.params)


def check_determined(fit: Fit, predictor: Predictor, columns: Columns) -> None:
    """Refuse cells whose rate hangs on coefficients that the data left free."""
    for stage in fit.stages:
        if (loose := undetermined(stage, predictor, fit.params)).any():
            raise DataError(
                f"The data does not determine the rate at {checks.name_cells(columns, loose)}: the model "
                "has more coefficients than it can tell apart. Drop a term, or fit more ages or years."
            )


def log_rate_grid(fit: Fit, rows: Columns) -> np.ndarray:
    """As (row, fitted year), for the data's own rows or for other ages."""
    cells, formula = fit.cells, fit.main.stage.formula
    if rows is not cells.row_columns:
        wanted, cohorts = cells.crossed(rows, cells.years), cells.columns["cohort"]
        nearest = wanted.replace(cohort=np.clip(wanted["cohort"], cohorts.min(), cohorts.max()))

        def evaluate(
            factor: Factor,
        ) -> Coded:  # a cohort that the data never saw is like the nearest that it did
            is_level = isinstance(factor, Categorical) and factor.expression.variables == ("cohort",)
            return factor.on(nearest if is_level else wanted)

        return expansion(fit, wanted, evaluate).eta.reshape(rows.size, -1)
    grid = cells.grid(fit.log_rates)
    absent = np.isnan(grid)
    if not absent.any():
        return grid
    lacking = cells.crossed(rows, cells.years).take(np.flatnonzero(absent))
    try:
        if not any(map(cells.changes_with_time, formula.variables - {"age", "year", "cohort"})):
            grid[absent] = expansion(fit, lacking).eta
            return grid
    except DataError:
        pass
    places = listing(map(lacking.place, range(lacking.size)), lacking.size, separator="; ")
    warn(
        "The model gives no rate for cells absent from the table, so each takes that of its nearest years: "
        f"{places}."
    )
    return cells.table(grid).interpolate("index", axis=1, limit_direction="both").to_numpy()


def surface(fit: Fit, model: Any, name: str) -> pd.DataFrame:
    """A named sum of terms, on the log scale."""
    if name not in model._surfaces():
        raise AttributeError(f"Only the results of a Frontier have {name!r}.")
    (terms, is_common), cells = model._surfaces()[name], fit.cells
    rows = cells.row_columns.distinct(["age"]) if is_common else cells.row_columns
    predictor = fit.main.stage.formula.predictor(cells.crossed(rows, cells.years), terms=terms)
    index = pd.Index(rows["age"], name="age") if is_common else cells.rows
    return pd.DataFrame(
        predictor.at(fit.params).eta.reshape(rows.size, -1), index, pd.Index(cells.years, name="year")
    )
