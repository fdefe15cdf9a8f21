"""A formula's coefficients as the curves that a reader knows: by age, by year, by cohort."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort.formula.factors import Numeric
from glmmort.formula.meanings import meaning_of
from glmmort.formula.terms import Axis, Term


@dataclass(frozen=True)
class Component:
    """``matrix @ params + offset`` is the component's value at each entry of ``index``, near the fit."""

    index: pd.Index
    matrix: sparse.csr_array
    offset: np.ndarray | float = 0.0
    meaning: str = ""

    def series(self, params: np.ndarray, name: str) -> pd.Series:
        values = pd.Series(self.matrix @ params + self.offset, index=self.index, name=name)
        values.attrs["meaning"] = self.meaning
        return values

    def yearly_changes(self) -> Component:
        """A curve by year or by cohort on the improvement scale. Any other is left as it is."""
        if self.index.names[-1] not in ("year", "cohort"):
            return self
        steps = np.diff(self.index.get_level_values(-1).to_numpy())
        later = np.flatnonzero(steps > 0) + 1
        changes = self.matrix[later] - self.matrix[later - 1]
        per_year = changes.multiply(1 / steps[later - 1, None])
        return Component(self.index[later], sparse.csr_array(per_year), meaning="Yearly change")


def components_of(terms: Sequence[Term], names: Mapping[str, str]) -> dict[str, Component]:
    """A component for each term, or for each of its numeric columns. ``names`` renames terms."""
    found: dict[str, Component] = {}
    for term in terms:
        if _is_plain_numbers(term):
            index = pd.Index(term.line_names(None), name="coefficient")
            found[names.get(term.name, term.name)] = Component(index, term.picking(term.columns))
            continue
        for name, indexes, matrix in _curves(term, names):
            if name in found:  # as when two terms have a Hermite coefficient of one name
                name = " by ".join([name, *(str(index.name) for index in indexes[:-1] or indexes)])
            index = indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_product(indexes)
            found[name] = Component(index, matrix, meaning=meaning_of(term, name, index))
    return found


def _is_plain_numbers(term: Term) -> bool:
    return all(isinstance(axis.factor, Numeric) and not axis.factor.expression.hermite for axis in term.axes)


def _curves(term: Term, names: Mapping[str, str]) -> Iterator[tuple[str, list[pd.Index], sparse.csr_array]]:
    """For each numeric column of a term: a name, an index for each other axis, and the component's matrix.

    The matrix is (E_1 (x) E_2 ...) P, where P picks the column's coefficients and E_j is axis j's effects.
    """
    numeric = [i for i, axis in enumerate(term.axes) if isinstance(axis.factor, Numeric)]
    others = [i for i in range(len(term.axes)) if i not in numeric]
    others.sort(key=lambda i: (term.axes[i].points is not None, i == term.main_axis))  # labels come first
    columns = term.columns.transpose([*numeric, *others])
    axes = [term.axes[i] for i in others]
    effects = None
    if not all(axis.has_levels for axis in axes):
        effects = reduce(sparse.kron, [sparse.csr_array(axis.effects) for axis in axes])
    for position in np.ndindex(columns.shape[: len(numeric)]):
        name = _name(term, [(term.axes[i], at) for i, at in zip(numeric, position)], names)
        indexes = [axis.index for axis in axes] or [pd.Index([name], name="coefficient")]
        matrix = term.picking(columns[position])
        yield name, indexes, matrix if effects is None else sparse.csr_array(effects @ matrix)


def line_labels(term: Term, along: int, names: Mapping[str, str]) -> list[tuple[str, tuple[object, ...]]]:
    """For each of a term's lines along an axis, its component's name and its levels of the other factors."""
    others = [axis for i, axis in enumerate(term.axes) if i != along]
    labels = []
    for position in product(*(range(axis.size) for axis in others)):
        places = list(zip(others, position))
        numeric = [(axis, at) for axis, at in places if isinstance(axis.factor, Numeric)]
        levels = tuple(axis.labels[at] for axis, at in places if not isinstance(axis.factor, Numeric))
        labels.append((_name(term, numeric, names), levels))
    return labels


def _name(term: Term, numeric: list[tuple[Axis, int]], names: Mapping[str, str]) -> str:
    """The name of the component at one column of each numeric axis. A Hermite column has its own."""
    if len(numeric) == 1:
        axis, at = numeric[0]
        if axis.factor.expression.hermite:
            return str(axis.labels[at])
    suffixes = [f"[{axis.labels[at]}]" for axis, at in numeric if axis.size > 1]
    return names.get(term.name, term.name) + "".join(suffixes)
