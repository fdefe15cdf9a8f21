"""What a component is, in words for the axis of its plot."""

from __future__ import annotations

import re

import pandas as pd

from glmmort.formula.factors import Numeric
from glmmort.formula.terms import Term

_SIDE_OF_PRODUCT = re.compile(r"mult\d*\.(left|right):")
_HERMITE = {
    "alpha": "Level at the lower end",
    "omega": "Level at the upper end",
    "s0": "Slope at the lower end",
    "s1": "Slope at the upper end",
}


def meaning_of(term: Term, name: str, index: pd.Index) -> str:
    """The words come from the term, since one letter means different things in different papers.

    They are empty where the term is no more than the effect of its index.
    """
    along = index.names[-1]
    if along == "age" and _SIDE_OF_PRODUCT.match(term.name):
        return "Age loading"
    numbers = [axis.factor for axis in term.axes if isinstance(axis.factor, Numeric)]
    if len(numbers) != 1:
        return ""
    expression = numbers[0].expression
    if expression.hermite:
        symbol = name.split(" by ")[0]
        return _HERMITE.get(symbol, "")
    if along == "age" and expression.variables == ("year",):
        return "Time trend"
    if along == "year" and numbers[0].name == "age":
        return "Slope in age"
    return "" if along in ("year", "cohort") else "Coefficient"
