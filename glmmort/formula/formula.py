"""A formula learnt from a table: its terms, its coefficients' names, and its predictor on any table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cache, reduce
from math import prod
from typing import Any

import numpy as np
import patsy

from glmmort import limits
from glmmort.data.columns import Columns
from glmmort.design.predictor import Part, Predictor, Product
from glmmort.errors import FormulaError
from glmmort.formula.bases import between, hermite
from glmmort.formula.calls import Call, read_call
from glmmort.formula.coding import Coding, code_terms, describe_columns
from glmmort.formula.factors import Categorical, Coded, Factor, Numeric
from glmmort.formula.parse import ParsedFormula, TermCode
from glmmort.formula.terms import Term, n_columns

#: Bare names, because a transform called through a dot loses its state.
BUILT_IN = {"hermite": hermite, "between": between, "np": np, "log": np.log, "sqrt": np.sqrt}


class Formula:
    """The terms of a formula, with the contrasts and the order of columns that patsy gives them.

    Parameters
    ----------
    parsed : ParsedFormula
    columns : Columns
        The table from which levels, knots and centres are learnt.
    namespace : mapping
        The user's own functions and constants.
    """

    def __init__(self, parsed: ParsedFormula, columns: Columns, namespace: Mapping[str, Any]) -> None:
        environment = patsy.EvalEnvironment([dict(namespace), BUILT_IN])
        self.calls = {code: read_call(code, columns, environment) for code in parsed.factors}
        groups = [("", parsed.linear)]
        self._scales: list[list[Factor]] = []
        for product in parsed.products:
            crossed = [self.calls[code] for code in product.crossed_with]
            shared = tuple(call.name for call in crossed if isinstance(call.margins[0], Categorical))
            self._scales.append([_single_column(call) for call in crossed if call.name not in shared])
            groups += [(label, [(*term, *shared) for term in terms]) for label, _, terms in product.parts]
        self._check_size([term for _, terms in groups for term in terms])
        coded = {prefix: list(code_terms(terms, self.calls)) for prefix, terms in groups}
        widths = (prod(len(coding.suffixes) for coding in term) for terms in coded.values() for term in terms)
        self.n_coefficients, self._linear = sum(widths), parsed.linear
        self.names: list[str] = []
        self.terms: list[Term] = []
        positions = {prefix: self._add_terms(prefix, terms) for prefix, terms in coded.items()}
        if not self.terms or not all(positions[label] for label, _ in groups[1:]):
            raise FormulaError(
                "A part of the formula has no coefficients, since its categories have one level."
            )
        self.products = [
            Product(product.name, tuple(Part(positions[label], link) for label, link, _ in product.parts))
            for product in parsed.products
        ]

    @property
    def variables(self) -> set[str]:
        """The columns that the formula uses."""
        return {name for call in self.calls.values() for f in call.margins for name in f.expression.variables}

    def predictor(
        self,
        columns: Columns,
        evaluate: Callable[[Factor], Coded] | None = None,
        terms: Collection[int] | None = None,
    ) -> Predictor:
        """The predictor, or some ``terms`` of it, on a table. ``evaluate`` may give factors other values."""
        code = cache(evaluate or (lambda factor: factor.on(columns)))
        blocks = {
            i: term.block(code, columns.size)
            for i, term in enumerate(self.terms)
            if terms is None or i in terms
        }
        scales = [
            reduce(np.multiply, (np.asarray(c.basis)[c.codes, 0] for c in map(code, factors)))
            if factors
            else None
            for factors in self._scales
        ]
        return Predictor(blocks, self.products, scales, columns.size).only(blocks)

    def design_info(self) -> patsy.DesignInfo | None:
        """patsy's description of the columns, where it has one for them all."""
        return None if self.products else describe_columns(self._linear, self.calls)

    def _check_size(self, terms: list[TermCode]) -> None:
        size = sum(prod(n_columns(self.calls[code]) for code in term) for term in terms)
        widest = max((n_columns(call) for call in self.calls.values()), default=0)
        if size > limits.COEFFICIENTS or widest > limits.LEVELS:
            raise FormulaError(
                f"The formula has {size:,} coefficients, {widest:,} of them along one factor; the limits are "
                f"{limits.COEFFICIENTS:,} and {limits.LEVELS:,}. Cross fewer factors, or use a smooth."
            )

    def _add_terms(self, prefix: str, terms: list[list[Coding]]) -> tuple[int, ...]:
        first = len(self.terms)
        for codings in terms:
            if all(coding.suffixes for coding in codings):
                self._add_term(prefix, codings)
        return tuple(range(first, len(self.terms)))

    def _add_term(self, prefix: str, codings: list[Coding]) -> None:
        """As in patsy, the first factor varies fastest."""
        columns, kept, names = np.array(len(self.names)), np.array(True), [f"{prefix}:" * bool(prefix)]
        name = names[0] + (":".join(coding.call.name for coding in codings) or "Intercept")
        for i, (call, _, offsets, suffixes) in enumerate(codings):
            columns, kept = (
                np.add.outer(columns, offsets * len(names)),
                np.logical_and.outer(kept, offsets >= 0),
            )
            factor = ":" * bool(i) + call.name
            names = [start + factor + suffix for suffix in suffixes for start in names]
        self.names += names if codings else [name]
        axes = [axis for coding in codings for axis in coding.axes]
        self.terms.append(
            Term(name, prefix, axes, np.where(kept, columns, self.n_coefficients), self.n_coefficients)
        )


def _single_column(call: Call) -> Factor:
    if not isinstance(call.margins[0], Numeric) or n_columns(call) > 1:
        raise FormulaError(
            f"A non-linear term cannot be crossed with {call.name!r}. Move that inside one side."
        )
    return call.margins[0]
