"""A formula learnt from a table: its terms, its coefficients' names, and its predictor on any table."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, reduce
from math import prod
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from glmmort import limits
from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.bases import between, hermite
from glmmort.formula.calls import Call, read_call
from glmmort.formula.factors import Categorical, Coded, Factor, Numeric
from glmmort.formula.parse import ParsedFormula, TermCode
from glmmort.formula.predictor import Part, Predictor, Product
from glmmort.formula.terms import Axis, Term, n_columns, size_of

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
        designs = self._choose_contrasts([terms for _, terms in groups])
        self.n_coefficients = sum(len(design.column_names) for design in designs if design)
        #: patsy's description of the columns, where it has one for them all
        self.design_info = None if parsed.products else designs[0]
        self.names: list[str] = []
        self.terms: list[Term] = []
        positions = {prefix: self._add_terms(prefix, design) for (prefix, _), design in zip(groups, designs)}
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

    def terms_with(self, *fragments: str) -> list[int]:
        """The positions of the terms whose name contains one of the fragments."""
        return [
            i for i, term in enumerate(self.terms) if any(fragment in term.name for fragment in fragments)
        ]

    def _check_size(self, terms: list[TermCode]) -> None:
        size = sum(prod(n_columns(self.calls[code]) for code in term) for term in terms)
        widest = max((n_columns(call) for call in self.calls.values()), default=0)
        if size > limits.COEFFICIENTS or widest > limits.LEVELS:
            raise FormulaError(
                f"The formula has {size:,} coefficients, {widest:,} of them along one factor; the limits are "
                f"{limits.COEFFICIENTS:,} and {limits.LEVELS:,}. Cross fewer factors, or use a smooth."
            )

    def _choose_contrasts(self, groups: list[list[TermCode]]) -> list[patsy.DesignInfo | None]:
        stand_ins = {code: _StandIn(call) for code, call in self.calls.items()}
        termlists = [[patsy.Term([stand_ins[code] for code in term]) for term in terms] for terms in groups]
        try:
            designs = iter(patsy.design_matrix_builders([t for t in termlists if t], _no_data, _NO_NAMES))
        except patsy.PatsyError as error:
            raise FormulaError(f"Cannot code the formula's categories: {error}") from error
        return [next(designs) if terms else None for terms in termlists]

    def _add_terms(self, prefix: str, design: patsy.DesignInfo | None) -> tuple[int, ...]:
        first, start = len(self.terms), len(self.names)
        if design is not None:
            names = design.column_names
            for call in self.calls.values():
                if isinstance(factor := call.margins[0], Categorical) and factor.keeps_all:
                    names = _with_levels(names, factor)
            self.names += [f"{prefix}:{name}" for name in names] if prefix else names
            for subterms in design.term_codings.values():
                for subterm in subterms:
                    if subterm.num_columns:
                        self.terms.append(self._term(prefix, subterm, start))
                    start += subterm.num_columns
        return tuple(range(first, len(self.terms)))

    def _term(self, prefix: str, subterm: patsy.SubtermInfo, start: int) -> Term:
        axes: list[Axis] = []
        columns, kept, stride = np.array(start), np.array(True), 1
        for stand_in in subterm.factors:
            call, coding = stand_in.call, subterm.contrast_matrices.get(stand_in)
            width = n_columns(call) if coding is None else coding.matrix.shape[1]
            if coding is None:  # within a tensor product the last margin varies fastest
                offsets = np.arange(width).reshape([size_of(factor) for factor in call.margins])
                axes += [Axis(call, factor, size_of(factor)) for factor in call.margins]
            elif _picks_levels(coding.matrix):
                offsets = np.where(coding.matrix.any(axis=1), coding.matrix.argmax(axis=1), -1)
                axes.append(Axis(call, call.margins[0], len(offsets)))
            else:
                offsets = np.arange(width)
                axes.append(Axis(call, call.margins[0], width, coding.matrix))
            columns, kept = np.add.outer(columns, offsets * stride), np.logical_and.outer(kept, offsets >= 0)
            stride *= width
        name = ":".join(
            [prefix] * bool(prefix) + ([stand_in.name() for stand_in in subterm.factors] or ["Intercept"])
        )
        return Term(name, prefix, axes, np.where(kept, columns, self.n_coefficients), self.n_coefficients)


class _StandIn:
    """A factor of one row, from which patsy learns no more than its levels or its number of columns."""

    origin = None

    def __init__(self, call: Call) -> None:
        self.call = call

    def name(self) -> str:
        return self.call.name

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        factor = self.call.margins[0]
        if isinstance(factor, Categorical) and self.call.is_categorical:
            return patsy.builtins.C(factor.levels[:1], factor.expression.contrast, factor.levels)
        return np.zeros((1, n_columns(self.call)))


_NO_NAMES = patsy.EvalEnvironment([{}])


def _no_data() -> Iterator[None]:
    yield None


def _picks_levels(contrast: np.ndarray) -> bool:
    """Whether each column is the indicator of a level of its own."""
    ones = contrast == 1
    return np.count_nonzero(contrast) == contrast.shape[1] == ones.any(axis=0).sum() == ones.any(axis=1).sum()


def _with_levels(names: list[str], factor: Categorical) -> list[str]:
    """patsy numbers the columns of ``effect()``, which have levels for names."""
    numbered = re.compile(re.escape(factor.name) + r"\[(\d+)\]")
    return [
        numbered.sub(lambda match: f"{factor.name}[{factor.levels[int(match[1])]}]", name) for name in names
    ]


def _single_column(call: Call) -> Factor:
    if not isinstance(call.margins[0], Numeric) or n_columns(call) > 1:
        raise FormulaError(
            f"A non-linear term cannot be crossed with {call.name!r}. Move that inside one side."
        )
    return call.margins[0]
