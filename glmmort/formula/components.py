"""A formula's coefficients as the curves that a reader knows: by age, by year, by cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort.formula.factors import Numeric
from glmmort.formula.terms import Axis, Term


@dataclass(frozen=True)
class Component:
    """``matrix @ params + offset`` is the component's value at each entry of ``index``, near the fit."""

    index: pd.Index
    matrix: sparse.csr_array
    offset: np.ndarray | float = 0.0

    def series(self, params: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self.matrix @ params + self.offset, index=self.index, name=name)

    def yearly_changes(self) -> Component:
        """A curve by year or by cohort on the improvement scale. Any other is left as it is."""
        if self.index.names[-1] not in ("year", "cohort"):
            return self
        steps = np.diff(self.index.get_level_values(-1).to_numpy())
        later = np.flatnonzero(steps > 0) + 1
        changes = (self.matrix[later] - self.matrix[later - 1]).multiply(1 / steps[later - 1, None])
        return Component(self.index[later], sparse.csr_array(changes))


def components_of(terms: Sequence[Term], names: Mapping[str, str]) -> dict[str, Component]:
    """A component for each term, or for each of its numeric columns. ``names`` renames terms."""
    found: dict[str, Component] = {}
    for term in terms:
        curves = [i for i, axis in enumerate(term.axes) if not isinstance(axis.factor, Numeric)]
        curves.sort(key=lambda i: (term.axes[i].points is not None, i == term.main_axis))
        split = [i for i in range(len(term.axes)) if i not in curves]
        if not curves and not any(axis.factor.expression.hermite for axis in term.axes):
            index = pd.Index(term.line_names(None), name="coefficient")
            found[names.get(term.name, term.name)] = Component(index, term.picking(term.columns))
            continue
        columns = term.columns.transpose([*split, *curves])
        is_plain = all(term.axes[i].has_levels for i in curves)
        effects = [] if is_plain else [sparse.csr_array(term.axes[i].effects) for i in curves]
        for position in np.ndindex(columns.shape[: len(split)]):
            name = _name(term, [(term.axes[i], at) for i, at in zip(split, position)], names)
            matrix = term.picking(columns[position])
            matrix = sparse.csr_array(reduce(sparse.kron, effects) @ matrix) if effects else matrix
            indexes = [term.axes[i].index for i in curves] or [pd.Index([name], name="coefficient")]
            if name in found:
                name = " by ".join([name, *(str(index.name) for index in indexes[:-1] or indexes)])
            found[name] = Component(
                indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_product(indexes), matrix
            )
    return found


def line_labels(term: Term, along: int, names: Mapping[str, str]) -> list[tuple[str, tuple[object, ...]]]:
    """For each of a term's lines along an axis, its component's name and its levels of the other factors."""
    others = [axis for i, axis in enumerate(term.axes) if i != along]
    labels = []
    for position in product(*(range(axis.size) for axis in others)):
        pairs = list(zip(others, position))
        name = _name(term, [pair for pair in pairs if isinstance(pair[0].factor, Numeric)], names)
        labels.append(
            (name, tuple(axis.labels[at] for axis, at in pairs if not isinstance(axis.factor, Numeric)))
        )
    return labels


def _name(term: Term, numeric: list[tuple[Axis, int]], names: Mapping[str, str]) -> str:
    if len(numeric) == 1 and numeric[0][0].factor.expression.hermite:
        return str(numeric[0][0].labels[numeric[0][1]])
    return names.get(term.name, term.name) + "".join(
        f"[{axis.labels[at]}]" for axis, at in numeric if axis.size > 1
    )
