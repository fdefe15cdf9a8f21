"""The calls that glmmort reads itself: ``s``, ``te``, ``effect``, ``random_walk``, and a user's basis."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import patsy

from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.bases import Spline
from glmmort.formula.basis import Basis
from glmmort.formula.checked import learn_checked
from glmmort.formula.expressions import Expression
from glmmort.formula.factors import Categorical, Factor, Numeric, Smooth

#: The options that say how a smooth is penalised. They are the formula's, and no basis sees them.
_PENALTY_OPTIONS = ("lam", "shrink", "prior_sd")


@dataclass(eq=False)
class Call:
    """What patsy takes for one factor: its margins, and how they are penalised.

    Two margins make a tensor product. ``lam`` is empty if there is no penalty. Otherwise it holds a weight
    for each margin, or None where that is to be estimated.
    """

    name: str
    margins: list[Factor]
    lam: Sequence[float | None] = ()
    shrink: bool = False
    prior_sd: float | None = None

    @property
    def size(self) -> int:
        """Its number of columns, before patsy drops any."""
        return prod(margin.size for margin in self.margins)

    @property
    def is_categorical(self) -> bool:
        """Whether patsy chooses its contrasts."""
        return isinstance(self.margins[0], Categorical) and not self.margins[0].keeps_all


def read_call(code: str, columns: Columns, environment: patsy.EvalEnvironment) -> Call:
    """Learn the factor written ``code`` from the data."""
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call):
        if isinstance(node.func, ast.Name) and node.func.id in _READERS:
            variables = [Expression(ast.unparse(each), columns, environment) for each in node.args]
            with _reading(code):
                return _READERS[node.func.id](code, *variables, **_options(node, environment))
        function = _look_up(node.func, columns, environment)
        if isinstance(function, type) and issubclass(function, Basis):
            return _read_basis(code, function, node, columns, environment)
    expression = Expression(code, columns, environment)
    factor = Categorical(code, expression) if expression.is_categorical else Numeric(code, expression)
    return Call(code, [factor])


def _look_up(node: ast.expr, columns: Columns, environment: patsy.EvalEnvironment) -> object:
    """What a name such as ``Radial`` or ``my_terms.Radial`` stands for, or None."""
    if isinstance(node, ast.Name) and node.id not in columns:
        return environment.namespace.get(node.id)
    if isinstance(node, ast.Attribute):
        return getattr(_look_up(node.value, columns, environment), node.attr, None)
    return None


def _options(node: ast.Call, environment: patsy.EvalEnvironment) -> dict[str, Any]:
    return {str(keyword.arg): environment.eval(ast.unparse(keyword.value)) for keyword in node.keywords}


@contextmanager
def _reading(code: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, NameError) as error:
        reason = str(error).lstrip("_").rstrip(".")  # Python's own message calls s() by the name _s()
        raise FormulaError(f"Cannot read {code!r}: {reason}.") from error


# A user's basis.


def _read_basis(
    code: str, cls: type[Basis], node: ast.Call, columns: Columns, environment: patsy.EvalEnvironment
) -> Call:
    if len(node.args) != 1:
        raise FormulaError(
            f"Cannot read {code!r}: a basis takes one variable. Give its options by keyword, and cross two "
            "bases with ':'."
        )
    x = Expression(ast.unparse(node.args[0]), columns, environment)
    with _reading(code):
        points = _points(x)
        options = _options(node, environment)
    penalty_options = {name: options.pop(name) for name in _PENALTY_OPTIONS if name in options}
    basis = learn_checked(code, cls, points, options)
    smooth = Smooth(code, x, basis)
    with _reading(code):
        if basis.penalty() is not None:
            return _penalised(smooth, **penalty_options)
        for name, value in penalty_options.items():
            if value is not None and value is not False:
                raise ValueError(f"{name}= needs a penalty. Leave it out, or give {cls.__name__} a penalty()")
    return Call(code, [smooth])


def _penalised(
    smooth: Smooth, lam: float | None = None, shrink: bool = False, prior_sd: float | None = None
) -> Call:
    return Call(smooth.name, [smooth], [_weight("lam", lam)], shrink, _weight("prior_sd", prior_sd))


# The built-in calls. Each takes its code, its variables, and its options by keyword.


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
    spline = _spline(x, n_splines, order, edges, default_size=20)
    return _penalised(Smooth(name, x, spline), lam, shrink, prior_sd)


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
    margins: list[Factor] = []
    for i, variable in enumerate((x, y)):
        spline = _spline(variable, _pair(n_splines)[i], _pair(order)[i], _pair(edges)[i], default_size=10)
        margins.append(Smooth(name, variable, spline))
    return Call(name, margins, [_weight("lam", weight) for weight in _pair(lam)])


def _effect(name: str, x: Expression, /) -> Call:
    return Call(name, [Categorical(name, x, keeps_all=True)])


def _random_walk(name: str, x: Expression, /, *, lam: float | None = None) -> Call:
    if len(_points(x)) < 2:
        raise ValueError("a random walk needs two or more distinct values")
    return Call(name, [Categorical(name, x, keeps_all=True)], [_weight("lam", lam)])


_READERS: dict[str, Callable[..., Call]] = {
    "s": _s,
    "te": _te,
    "effect": _effect,
    "random_walk": _random_walk,
}


def _spline(x: Expression, n_splines: int | None, order: int, edges: Any, *, default_size: int) -> Spline:
    points = _points(x)
    if n_splines is None:
        n_splines = max(min(default_size, len(points)), 4)
    return Spline(points, n_splines, order, edges)


def _points(x: Expression) -> np.ndarray:
    """The distinct values, as rising floats."""
    if x.is_categorical or x.values.ndim != 1:
        raise ValueError(f"{x.code!r} must be one column of numbers")
    return np.unique(x.values).astype(float)


def _pair(option: Any) -> Sequence[Any]:
    pair = option if isinstance(option, (list, tuple)) else (option, option)
    if len(pair) != 2:
        raise ValueError(f"give one value or a value for each of the two margins, not {option!r}")
    return pair


def _weight(name: str, value: object) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)
