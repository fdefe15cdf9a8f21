"""The values of a formula's covariates at other cells: from the fitted table, or from the user's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmmort.data import checks
from glmmort.data.columns import Columns
from glmmort.errors import DataError, FormulaError, listing
from glmmort.fitting.fit import Fit


def covariates_of(fit: Fit) -> list[str]:
    """The columns that the formula uses, but for those that place a cell."""
    return sorted(fit.formula.variables - {"age", "year", "cohort", "population", "sex", *fit.cells.strata})


def changing_covariates(fit: Fit) -> list[str]:
    return [name for name in covariates_of(fit) if fit.cells.changes_with_time(name)]


def with_fitted_covariates(fit: Fit, wanted: Columns) -> Columns:
    """Cells of the fitted years, with each covariate that changes at the value that it then had."""
    return wanted.replace(**{name: _from_fit(fit, name, wanted) for name in changing_covariates(fit)})


def with_future_covariates(fit: Fit, wanted: Columns, exog: pd.DataFrame | None) -> tuple[Columns, list[str]]:
    """Cells from the last fitted year on, with the covariates in ``exog``, and the names of those."""
    given = [name for name in covariates_of(fit) if exog is not None and name in exog.columns]
    lacking = [name for name in changing_covariates(fit) if name not in given]
    if lacking:
        raise FormulaError(
            f"Column {lacking[0]!r} changes from year to year, so a forecast cannot know it. Give its future "
            f"values in exog=, a table with the columns {listing(map(repr, ['year', *lacking]))}."
        )
    if not given:
        return wanted, []
    if exog is None or "year" not in exog.columns:
        raise DataError("exog has no column 'year'. Add it, with a row for each year of the forecast.")
    table = checks.checked_columns(Columns.of(checks.check_frame(exog, ["year"])))
    places = dict.fromkeys(["population", "sex", *fit.cells.strata, "age", "year"])
    keys = [name for name in places if name in table and name in wanted]
    is_future = wanted["year"] > fit.cells.years[-1]
    future = wanted.take(np.flatnonzero(is_future))
    last = wanted.take(np.flatnonzero(~is_future))
    order = np.argsort(np.argsort(is_future, kind="stable"))

    values = {}
    for name in given:
        changes = fit.cells.changes_with_time(name)
        before = _from_fit(fit, name, last) if changes else np.asarray(last[name])
        values[name] = np.concatenate([before, _from_exog(table, keys, name, future, like=before)])[order]
    return wanted.replace(**values), given


def _from_fit(fit: Fit, name: str, wanted: Columns) -> np.ndarray:
    """A covariate that is the same at all ages of a group and year is known at other ages too."""
    table = fit.cells.columns
    keys = [*fit.cells.strata, "year"]
    if not _follows_from(table, keys, name):
        keys.append("age")
    rows = _matching_rows(table, keys, wanted)
    if (rows < 0).any():
        raise DataError(
            f"The data has no value of {name!r} at {checks.name_cells(wanted, rows < 0)}. Keep to its own "
            "ages, or add these cells to it, with weight 0."
        )
    return np.asarray(table[name])[rows]


def _from_exog(table: Columns, keys: list[str], name: str, wanted: Columns, like: np.ndarray) -> np.ndarray:
    table = table.take(np.flatnonzero(np.isin(table["year"], wanted["year"]) & ~pd.isna(table[name])))
    rows = _matching_rows(table, keys, wanted) if table.size else np.full(wanted.size, -1)
    if (rows < 0).any():
        absent = wanted.take(np.flatnonzero(rows < 0)).distinct(keys)
        places = (", ".join(f"{key} {absent[key][i]}" for key in keys) for i in range(absent.size))
        raise DataError(
            f"exog has no value of {name!r} for {listing(places, absent.size, separator='; ')}. Add them, or "
            "forecast fewer steps."
        )
    if not _follows_from(table, keys, name):
        raise DataError(
            f"exog has several values of {name!r} for the same {' and '.join(keys)}. Keep one, or add the "
            "column by which they vary: 'age', or one that names the groups."
        )
    values = checks.numbers(table, name) if like.dtype.kind in "iuf" else np.asarray(table[name])
    if like.dtype == bool:
        if not np.isin(values, [False, True]).all():
            raise DataError(f"Column {name!r} is True or False in the data. Make it so in exog too.")
        values = values.astype(bool)
    return values[rows]


def _follows_from(table: Columns, keys: Sequence[str], name: str) -> bool:
    return len(table.key([*keys, name]).examples) == len(table.key(keys).examples)


def _matching_rows(table: Columns, keys: Sequence[str], wanted: Columns) -> np.ndarray:
    """For each wanted cell, a row of the table with the same keys, or -1."""

    def index(columns: Columns) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([np.asarray(columns[key]) for key in keys])

    examples = table.key(keys).examples
    found = index(table.take(examples)).get_indexer(index(wanted))
    return np.where(found < 0, -1, examples[found])
