"""The factors of a formula. Each is learnt from every row of the data, then kept once per distinct value."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.categorical import guess_categorical

from glmmort.data.checks import name_cells
from glmmort.data.columns import Columns
from glmmort.errors import DataError, FormulaError, listing
from glmmort.formula.bases import HermiteBasis, Spline


@lru_cache(maxsize=256)
def names_in(code: str) -> tuple[str, ...]:
    """The variables that a piece of Python uses, those quoted in ``Q("...")`` included."""
    if code.isidentifier():
        return (code,)
    names = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Name):
            names.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            names.append(str(getattr(node.args[0], "value", "")))
    return tuple(dict.fromkeys(names))


class Expression:
    """Python code over the columns, evaluated by patsy so that its transforms keep their state."""

    def __init__(self, code: str, columns: Columns, environment: patsy.EvalEnvironment) -> None:
        self.code, self._trained_on = code, columns
        names = names_in(code)
        self.variables = tuple(sorted(name for name in names if name in columns))
        self._check_columns(columns)
        self._state: dict[str, Any] = {"transforms": {}}
        self._shortcut = self._find_shortcut(columns)
        if self._shortcut is None:
            self._factor = patsy.EvalFactor(code)
            with self._explained():
                for which in range(self._factor.memorize_passes_needed(self._state, environment)):
                    self._factor.memorize_chunk(self._state, which, self._namespace(columns))
                    self._factor.memorize_finish(self._state, which)
        result = self._evaluate(columns)
        self.is_categorical = guess_categorical(result)
        self.contrast, self.declared_levels = (
            getattr(result, "contrast", None),
            getattr(result, "levels", None),
        )
        values = self._unboxed(result, columns)
        if isinstance(values, pd.Categorical) and self.declared_levels is None:
            self.declared_levels = list(values.remove_unused_categories().categories)
        values, key = np.asarray(values), columns.key(self.variables)
        self._key = key
        self.values: np.ndarray = values[key.examples]
        # The cells are sorted, so anything that goes by the order of the user's rows would meet the wrong
        # ones.
        outside = [environment.namespace.get(name) for name in names if name not in columns]
        by_row = columns.size > 1 and any(
            isinstance(value, Sized) and np.iterable(value) and len(value) == columns.size
            for value in outside
        )
        if by_row or not _same(self.values[key.codes], values):
            raise FormulaError(
                f"{code!r} takes values from outside the table, or from the order of its rows. Add them to "
                "the table as a column, and use that."
            )

    @property
    def hermite(self) -> HermiteBasis | None:
        transforms = self._state["transforms"].values()
        is_bare = self.code.startswith("hermite(") and self.code.endswith(")")
        return next((t for t in transforms if isinstance(t, HermiteBasis)), None) if is_bare else None

    @cached_property
    def time_variable(self) -> str | None:
        """``"year"`` or ``"cohort"`` if the value follows from that alone, however the code spells it.

        So ``year - age`` is the cohort, since it has the same value at every age of one cohort.
        """
        if self.variables in (("year",), ("cohort",)):
            return self.variables[0]
        if len(self.variables) < 2 or not {"age", "year", "cohort"}.issuperset(self.variables):
            return None
        cells = self._trained_on.take(self._key.examples)
        at_birth = np.zeros(cells.size, dtype=int)
        for name in ("cohort", "year"):
            try:
                values, codes = self.on(cells.replace(age=at_birth, year=cells[name], cohort=cells[name]))
            except (FormulaError, DataError):
                continue
            if _same(values[codes], self.values):
                return name
        return None

    def on(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values on a table, and which of them each row has."""
        if columns is self._trained_on:
            return self.values, self._key.codes
        self._check_columns(columns)
        key = columns.key(self.variables)
        distinct = columns.take(key.examples)
        if self._is_pointwise:
            return np.asarray(self._unboxed(self._evaluate(distinct), distinct)), key.codes
        if self.variables:
            known = self._trained_on.take(self._key.examples)
            seen, wanted = (
                pd.MultiIndex.from_arrays([c[name] for name in self.variables]) for c in (known, distinct)
            )
            if (positions := seen.get_indexer(wanted)).min() >= 0:
                return self.values[positions], key.codes
        raise FormulaError(
            f"{self.code!r} depends on the whole fitted table, so it has no value at new cells. Write it "
            "with numbers, or with a transform that remembers, called by its bare name: center(x), "
            "hermite(x)."
        )

    @cached_property
    def _is_pointwise(self) -> bool:
        """Whether a row's value does not depend on the other rows, as that of ``x - x.mean()`` does."""
        for rows in np.array_split(np.arange(len(self.values)), min(2, len(self.values))):
            some = self._trained_on.take(self._key.examples[rows])
            try:
                values = np.asarray(self._unboxed(self._evaluate(some), some))
            except (FormulaError, DataError):
                return False
            if not _same(values, self.values[rows]):
                return False
        return True

    def _find_shortcut(self, columns: Columns) -> Callable[[Any], Any] | None:
        """The commonest factors as functions of their column, since patsy is slow to read them."""
        if len(self.variables) != 1:
            return None
        name = self.variables[0]
        if self.code in (name, f"C({name})"):
            return (lambda column: column) if self.code == name else patsy.builtins.C
        match = re.fullmatch(rf"hermite\({re.escape(name)}(?:, '(HS[1-4])')?\)", self.code)
        if not match or name not in ("age", "cohort", "year"):
            return None
        basis = self._state["transforms"]["hermite"] = HermiteBasis()
        basis.memorize_chunk(columns[name], match[1] or "HS4")
        basis.memorize_finish()
        return basis.transform

    def _check_columns(self, columns: Columns) -> None:
        for name in self.variables:
            if name not in columns:
                raise DataError(f"The table has no column {name!r}, which {self.code!r} needs. Add it.")
            if name not in ("age", "year", "cohort") and (missing := pd.isna(columns[name])).any():
                raise DataError(
                    f"Column {name!r}, which the formula uses, is missing at {name_cells(columns, missing)}. "
                    "Fill it in, or drop the rows."
                )

    def _namespace(self, columns: Columns) -> Mapping[str, pd.Series]:
        return {name: pd.Series(columns[name], copy=False) for name in self.variables}

    def _evaluate(self, columns: Columns) -> Any:
        if self._shortcut is not None:
            return self._shortcut(columns[self.variables[0]])
        with self._explained(), np.errstate(all="ignore"):
            return self._factor.eval(self._state, self._namespace(columns))

    def _unboxed(self, result: Any, columns: Columns) -> Any:
        values = result.data if hasattr(result, "contrast") else result  # what C() wraps
        is_categorical = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
        values = pd.Categorical(values) if is_categorical else np.asarray(values)
        if values.shape[:1] != (columns.size,) or values.ndim > 2:
            raise FormulaError(f"{self.code!r} must give a value for each of the {columns.size:,} rows.")
        bad = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
        if bad.any():
            where = name_cells(columns, bad.reshape(columns.size, -1).any(axis=1))
            raise DataError(
                f"{self.code!r} is missing or infinite at {where}. Change the term, or drop the rows."
            )
        return values

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except patsy.PatsyError as error:
            cause = error.__cause__ or error
            hint = f" The columns are {listing(self._trained_on.names, shown=15)}." * isinstance(
                cause, NameError
            )
            # Not chained: printing a traceback through patsy's namespace can itself fail.
            raise FormulaError(f"Cannot evaluate {self.code!r}: {str(cause).rstrip('.')}.{hint}") from None


def _distinct(values: np.ndarray) -> list[Any]:
    """Sorted. pandas can order labels of mixed types, and numpy is quicker on numbers."""
    return (np.unique(values) if values.dtype.kind in "if" else pd.factorize(values, sort=True)[1]).tolist()


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    """Equal, but for the rounding of a matrix product."""
    if np.array_equal(a, b):
        return True
    return a.shape == b.shape and a.dtype.kind == "f" and np.allclose(a, b, 1e-12, 1e-14 * np.abs(b).max())


class Coded(NamedTuple):
    """One axis of a factor on a table: each row's code, and the basis at each code unless it is a level."""

    key: object
    codes: np.ndarray
    basis: np.ndarray | None


@dataclass(eq=False)
class Numeric:
    """One or more columns of numbers."""

    name: str
    expression: Expression

    def __post_init__(self) -> None:
        if self.expression.values.dtype.kind not in "fiub":
            raise FormulaError(f"{self.name!r} gives neither numbers nor categories. Wrap it in C().")

    def on(self, columns: Columns) -> Coded:
        values, codes = self.expression.on(columns)
        return Coded(self.expression.variables, codes, values.astype(float).reshape(len(values), -1))


@dataclass(eq=False)
class Categorical:
    """A coefficient per level. ``keeps_all`` is true when patsy is not to drop a reference level."""

    name: str
    expression: Expression
    keeps_all: bool = False

    def __post_init__(self) -> None:
        declared, values = self.expression.declared_levels, self.expression.values
        if declared is None and values.dtype == bool:
            declared = [False, True]
        self.levels: list[Any] = _distinct(values) if declared is None else list(declared)
        self._positions = {level: position for position, level in enumerate(self.levels)}

    def on(self, columns: Columns) -> Coded:
        values, codes = self.expression.on(columns)
        positions = np.array([self._positions.get(value, -1) for value in values.tolist()])
        if (positions < 0).any():
            raise DataError(
                f"{self.name!r} has no coefficient for "
                f"{listing(map(repr, dict.fromkeys(values[positions < 0].tolist())))}: the fit never saw "
                "it. Keep to the fitted values; for future years, use forecast()."
            )
        return Coded(self.name, positions[codes], None)


@dataclass(eq=False)
class Smooth:
    """One margin of ``s()`` or ``te()``."""

    name: str
    expression: Expression
    spline: Spline

    def on(self, columns: Columns) -> Coded:
        values, codes = self.expression.on(columns)
        return Coded(self.expression.variables, codes, self.spline.basis(values))


Factor = Numeric | Categorical | Smooth
