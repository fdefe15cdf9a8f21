"""The calls that glmmort reads itself: ``s``, ``te``, ``effect`` and ``random_walk``."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import patsy

from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.bases import Spline
from glmmort.formula.factors import Categorical, Expression, Factor, Numeric, Smooth


@dataclass(eq=False)
class Call:
    """What patsy takes for one factor: its margins, and how they are penalised.

    ``lam`` holds a weight for each penalised margin, or None where it is to be estimated.
    """

    name: str
    margins: list[Factor]
    lam: Sequence[float | None] = ()
    shrink: bool = False
    prior_sd: float | None = None

    @property
    def is_categorical(self) -> bool:
        """Whether patsy chooses its contrasts."""
        return isinstance(self.margins[0], Categorical) and not self.margins[0].keeps_all


def read_call(code: str, columns: Columns, environment: patsy.EvalEnvironment) -> Call:
    """Learn the factor written ``code`` from the data."""
    node = ast.parse(code, mode="eval").body
    reader = _READERS.get(getattr(node.func, "id", "")) if isinstance(node, ast.Call) else None
    if reader is None or not isinstance(node, ast.Call):
        expression = Expression(code, columns, environment)
        return Call(code, [(Categorical if expression.is_categorical else Numeric)(code, expression)])
    arguments = [Expression(ast.unparse(argument), columns, environment) for argument in node.args]
    try:
        options = {
            str(keyword.arg): environment.eval(ast.unparse(keyword.value)) for keyword in node.keywords
        }
        return reader(code, *arguments, **options)
    except (TypeError, ValueError, NameError) as error:
        raise FormulaError(f"Cannot read {code!r}: {str(error).lstrip('_').rstrip('.')}.") from error


def _s(
    name: str,
    x: Expression,
    /,
    *,
    n_splines: int | None = None,
    lam: float | None = None,
    order: int = 2,
    edges: tuple[float, float] | None = None,
    shrink: bool = False,
    prior_sd: float | None = None,
) -> Call:
    spline = Spline.over(_numbers(x), n_splines, order, edges, default=20)
    return Call(name, [Smooth(name, x, spline)], [_weight("lam", lam)], shrink, _weight("prior_sd", prior_sd))


def _te(
    name: str,
    x: Expression,
    y: Expression,
    /,
    *,
    n_splines: Any = None,
    lam: Any = None,
    order: Any = 2,
    edges: Any = (None, None),
) -> Call:
    n_splines, lam, order, edges = (_pair(option) for option in (n_splines, lam, order, edges))
    margins: list[Factor] = [
        Smooth(name, variable, Spline.over(_numbers(variable), n_splines[i], order[i], edges[i], default=10))
        for i, variable in enumerate((x, y))
    ]
    return Call(name, margins, [_weight("lam", weight) for weight in lam])


def _effect(name: str, x: Expression, /) -> Call:
    return Call(name, [Categorical(name, x, keeps_all=True)])


def _random_walk(name: str, x: Expression, /, *, lam: float | None = None) -> Call:
    if len(np.unique(_numbers(x))) < 2:
        raise ValueError("a random walk needs two or more distinct values")
    return Call(name, [Categorical(name, x, keeps_all=True)], [_weight("lam", lam)])


_READERS: dict[str, Callable[..., Call]] = {
    "s": _s,
    "te": _te,
    "effect": _effect,
    "random_walk": _random_walk,
}


def _numbers(x: Expression) -> np.ndarray:
    if x.is_categorical or x.values.ndim != 1:
        raise ValueError(f"{x.code!r} must be one column of numbers")
    return x.values


def _pair(option: Any) -> Sequence[Any]:
    pair = option if isinstance(option, (list, tuple)) else (option, option)
    if len(pair) != 2:
        raise ValueError(f"give one value or a value for each of the two margins, not {option!r}")
    return pair


def _weight(name: str, value: object) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return None if value is None else float(value)
