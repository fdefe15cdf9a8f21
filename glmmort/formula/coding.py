"""The contrasts that patsy chooses for each factor of each term."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins

from glmmort.errors import FormulaError
from glmmort.formula.calls import Call
from glmmort.formula.factors import Categorical
from glmmort.formula.parse import TermCode
from glmmort.formula.terms import Axis, n_columns, size_of


class Coding(NamedTuple):
    """A factor within a term. ``offsets`` numbers its columns, with -1 for a reference level."""

    call: Call
    axes: list[Axis]
    offsets: np.ndarray
    suffixes: list[str]


def code_terms(terms: Sequence[TermCode], calls: Mapping[str, Call]) -> Iterator[list[Coding]]:
    """The factors of each of patsy's subterms, in its order."""
    if terms:
        for subterms in describe_columns(terms, calls, brief=True).term_codings.values():
            for subterm in subterms:
                yield [_coding(each.call, subterm.contrast_matrices.get(each)) for each in subterm.factors]


def describe_columns(
    terms: Sequence[TermCode], calls: Mapping[str, Call], brief: bool = False
) -> patsy.DesignInfo:
    """patsy's own description. Whether it drops a level shows with two, which ``brief`` makes do with."""
    stand_ins = {code: _StandIn(calls[code], brief) for term in terms for code in term}
    termlist = [patsy.Term([stand_ins[code] for code in term]) for term in terms]
    try:
        return patsy.design_matrix_builders([termlist], lambda: iter([None]), patsy.EvalEnvironment([{}]))[0]
    except patsy.PatsyError as error:
        raise FormulaError(f"Cannot code the formula's categories: {error}") from error


class _StandIn:
    """A factor of one row, from which patsy learns no more than its levels or its number of columns."""

    origin = None

    def __init__(self, call: Call, brief: bool) -> None:
        self.call, self._brief = call, brief

    def name(self) -> str:
        return self.call.name

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        factor = self.call.margins[0]
        if not (isinstance(factor, Categorical) and self.call.is_categorical):
            return np.zeros((1, 1 if self._brief else n_columns(self.call)))
        contrast = factor.expression.contrast
        levels = [0, 1] if self._brief and contrast is None else factor.levels
        return patsy.builtins.C(levels[:1], contrast, levels)


def _coding(call: Call, contrast: patsy.ContrastMatrix | None) -> Coding:
    factor, size = call.margins[0], n_columns(call)
    axes = [Axis(call, margin, size_of(margin)) for margin in call.margins]
    if not isinstance(factor, Categorical):  # within a tensor product the last margin varies fastest
        offsets = np.arange(size).reshape([axis.size for axis in axes])
        return Coding(call, axes, offsets, [f"[{i}]" for i in range(size)] if size > 1 else [""])
    if contrast is None or factor.expression.contrast is None:
        dropped = int(contrast is not None and contrast.matrix.shape[1] == 1)
        suffixes = [f"[{'T.' * dropped}{level}]" for level in factor.levels[dropped:]]
        return Coding(call, axes, np.arange(size) - dropped, suffixes)
    matrix, width = contrast.matrix, contrast.matrix.shape[1]
    ones = matrix == 1
    if np.count_nonzero(matrix) == width == ones.any(axis=0).sum() == ones.any(axis=1).sum():  # indicators
        return Coding(
            call, axes, np.where(ones.any(axis=1), ones @ np.arange(width), -1), contrast.column_suffixes
        )
    return Coding(call, [Axis(call, factor, width, matrix)], np.arange(width), contrast.column_suffixes)
