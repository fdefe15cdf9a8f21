"""Linear constraints on the coefficients, read from text such as ``"increasing(s(age))"``.

The grammar, with a method of the reader for each line::

    constraint = monotone | chain
    monotone   = ("increasing" | "decreasing") "(" selection ")"
    chain      = sum relation sum {relation sum}
    sum        = ["+" | "-"] product {("+" | "-") product}
    product    = number | [number "*"] (function | selection)
    function   = name "(" {"diff("} selection {")"} ")"
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from glmmort.design.constraints import Constraints
from glmmort.errors import FormulaError
from glmmort.formula import functionals
from glmmort.formula.bases import Spline
from glmmort.formula.factors import Smooth
from glmmort.formula.functionals import Functionals
from glmmort.formula.selection import Cursor, Selection, read_selection
from glmmort.formula.terms import Term

_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_RELATIONS = (">=", "<=", "==", "=", ">", "<")


def read_constraints(
    texts: Sequence[str], terms: Sequence[Term], support: Mapping[int, np.ndarray]
) -> tuple[Constraints, Constraints]:
    """The equalities and the inequalities. ``support`` marks the levels of each term that have data."""
    equalities = []
    inequalities = []
    for text in texts:
        if not isinstance(text, str):
            raise FormulaError(f"A constraint is text, such as 'age >= 0', not {text!r}.")
        reader = _Reader(text, terms, support)
        reader.read()
        equalities += reader.equalities
        inequalities += reader.inequalities
    width = terms[0].n_coefficients + 1
    return Constraints.stack(equalities, width), Constraints.stack(inequalities, width)


class _Reader:
    """A recursive-descent reader of one constraint."""

    def __init__(self, text: str, terms: Sequence[Term], support: Mapping[int, np.ndarray]) -> None:
        self.cursor = Cursor(text)
        self.terms = terms
        self.support = support
        self.width = terms[0].n_coefficients + 1
        self.equalities: list[Constraints] = []
        self.inequalities: list[Constraints] = []

    def read(self) -> None:
        if self.cursor.accept("increasing("):
            self._monotone(1)
        elif self.cursor.accept("decreasing("):
            self._monotone(-1)
        else:
            self._chain()
        if self.cursor.rest or not (self.equalities or self.inequalities):
            raise self.cursor.error("expected '=', '>=' or '<='")

    def _monotone(self, sign: int) -> None:
        selection = self._selection()
        self._check_follows_coefficients(selection)
        self.cursor.expect(")")
        steps = functionals.steps(selection, self.width)
        self.inequalities.append(self._against_zero(steps * sign))

    def _chain(self) -> None:
        left = self._sum()
        while relation := self.cursor.accept(*_RELATIONS):
            right = self._sum()
            difference = self._add(left, right * -1)
            if relation.startswith("<"):
                difference = difference * -1
            found = self.equalities if relation.startswith("=") else self.inequalities
            found.append(self._against_zero(difference))
            left = right

    def _sum(self) -> Functionals:
        total = self._product(self.cursor.accept("-", "+"))
        while sign := self.cursor.accept("-", "+"):
            total = self._add(total, self._product(sign))
        return total

    def _product(self, sign: str) -> Functionals:
        factor = -1.0 if sign == "-" else 1.0
        if number := self.cursor.accept_pattern(_NUMBER):
            factor *= float(number)
            if not self.cursor.accept("*"):
                return Functionals(None, factor)
        for name in functionals.FUNCTIONS:
            if self.cursor.accept(f"{name}("):
                return self._function(name) * factor
        return functionals.coefficients(self._selection(), self.width) * factor

    def _function(self, name: str) -> Functionals:
        n_inner = 0
        while self.cursor.accept("diff("):
            n_inner += 1
        selection = self._selection()
        for _ in range(n_inner + 1):
            self.cursor.expect(")")
        differences = n_inner + 1 if name == "diff" else n_inner
        if selection.axis is not None:
            return functionals.along_lines(name, differences, selection, self.width)
        if name == "sum" and not differences:
            return functionals.total(selection, self.width)
        raise self.cursor.error(f"{name}() needs a term that runs along age, year or cohort")

    def _selection(self) -> Selection:
        return read_selection(self.cursor, self.terms, self.support)

    def _check_follows_coefficients(self, selection: Selection) -> None:
        """Levels and B-splines rise wherever their coefficients do. Other bases need not."""
        if selection.axis is None or selection.axis.contrast is not None:
            raise self.cursor.error(
                "it needs a smooth, or levels of age, year or cohort with the default coding"
            )
        for axis in selection.free:
            if isinstance(axis.factor, Smooth) and not isinstance(axis.factor.basis, Spline):
                raise self.cursor.error(
                    f"it orders the coefficients, which need not make {axis.call.name} monotone as it does "
                    "s(). Bound the changes from point to point instead, as in diff(term) >= 0"
                )

    def _add(self, a: Functionals, b: Functionals) -> Functionals:
        if a.matrix is not None and b.matrix is not None:
            fewer, more = sorted([len(a.labels), len(b.labels)])
            if fewer not in (1, more):
                raise self.cursor.error(f"one side has {more} coefficients and the other {fewer}")
        return a + b

    def _against_zero(self, values: Functionals) -> Constraints:
        """``values = 0`` or ``values >= 0``, without the rows that have no data or that say nothing."""
        if values.matrix is None:
            raise self.cursor.error("it compares two numbers")
        if not values.supported.any():
            raise self.cursor.error("no fitted cell has these levels")
        matrix = sparse.csr_array(values.matrix)
        matrix.data[matrix.indices == self.width - 1] = 0  # a reference level is zero
        matrix.eliminate_zeros()
        text = self.cursor.text
        names = [f"{text} at {label}" if label else text for label in values.labels]
        constraints = Constraints(matrix, np.full(len(names), -values.constant), names)
        says_something = (np.diff(matrix.indptr) > 0) | (values.constant != 0)
        return constraints.take(values.supported & says_something)
