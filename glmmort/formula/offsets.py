"""``offset(x)``: a term whose coefficient is one."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.expressions import Expression
from glmmort.formula.factors import Numeric
from glmmort.formula.parse import ParsedFormula


def split_offsets(parsed: ParsedFormula, namespace: Mapping[str, Any]) -> tuple[ParsedFormula, list[str]]:
    """The formula without its offsets, and their code. A user's own function of that name is no offset."""
    codes = [code for code in parsed.factors if code.startswith("offset(") and _is_one_call(code)]
    if not codes or callable(namespace.get("offset")):
        return parsed, []
    alone = [(code,) for code in codes]
    rest = parsed._replace(linear=[term for term in parsed.linear if term not in alone])
    for code in codes:
        if code in rest.factors:
            raise FormulaError(
                f"{code!r} has no coefficient, so it cannot be crossed, or stand inside another term. Add it "
                "by itself, with any product inside it, as in offset(x * z)."
            )
    if not rest.linear and not rest.products:
        raise FormulaError("The formula has an offset and nothing to estimate. Keep its intercept.")
    return rest, codes


def read_offset(code: str, columns: Columns, environment: patsy.EvalEnvironment) -> Numeric:
    call = ast.parse(code, mode="eval").body
    assert isinstance(call, ast.Call)
    if len(call.args) != 1 or call.keywords:
        raise FormulaError(f"Cannot read {code!r}: an offset takes one value, as in offset(log(standard)).")
    expression = Expression(ast.unparse(call.args[0]), columns, environment)
    if expression.is_categorical or expression.values.ndim != 1:
        raise FormulaError(f"Cannot read {code!r}: {expression.code!r} must be one column of numbers.")
    if _repeats_exposure(expression, columns):
        raise FormulaError(
            f"log(exposure) is implied, so {code!r} would count the exposure twice. Leave it out: an offset "
            "is on the scale of the log rate, as in offset(log(standard_rate))."
        )
    return Numeric(code, expression)


def _is_one_call(code: str) -> bool:
    node = ast.parse(code, mode="eval").body
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name)


def _repeats_exposure(expression: Expression, columns: Columns) -> bool:
    """Whether twice the exposure adds log 2."""
    if "exposure" not in expression.variables:
        return False
    values, codes = expression.on(columns)
    doubled, doubled_codes = expression.on(columns.replace(exposure=2 * columns["exposure"]))
    return bool(np.allclose(doubled[doubled_codes] - values[codes], np.log(2)))
