"""The period and cohort indices of a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.components import line_labels
from glmmort.formula.formula import Formula
from glmmort.formula.terms import TIME, Term, is_index


@dataclass(frozen=True)
class _Source:
    position: int
    term: Term
    axis: int
    lines: np.ndarray
    columns: np.ndarray


class Indices:
    """Every line of coefficients with a level for each value of ``variable``, which is year or cohort.

    ``observed`` says, for each term, which of its levels have deaths to go by.
    """

    def __init__(
        self,
        formula: Formula,
        variable: str,
        times: np.ndarray,
        observed: Mapping[int, np.ndarray],
        names: Mapping[str, str],
    ) -> None:
        self.formula, self.times = formula, times
        self.sources: list[_Source] = []
        self.labels: list[tuple[str, tuple[object, ...]]] = []
        masks = []
        for position, term in enumerate(formula.terms):
            for axis in (i for i, axis in enumerate(term.axes) if is_index(axis, variable, times)):
                columns, seen = term.lines(term.columns, axis), term.lines(observed[position], axis)
                lines = np.flatnonzero((columns < term.n_coefficients).any(axis=1) & seen.any(axis=1))
                self.sources.append(_Source(position, term, axis, lines, columns[lines]))
                self.labels += [label for i, label in enumerate(line_labels(term, axis, names)) if i in lines]
                masks.append(
                    seen[lines]
                    if term.axes[axis].has_levels
                    else np.ones((len(lines), len(times)), dtype=bool)
                )
        self.observed = np.vstack([np.zeros((0, len(times)), dtype=bool), *masks])
        self.factors = {source.term.axes[source.axis].factor for source in self.sources}
        self.names = [" ".join(map(str, [name, *levels])) for name, levels in self.labels]

    def __len__(self) -> int:
        return len(self.labels)

    def series(self, params: np.ndarray) -> np.ndarray:
        """As (index, time)."""
        pieces = []
        for source in self.sources:
            contrast = source.term.axes[source.axis].contrast
            pieces.append(params[source.columns] if contrast is None else params[source.columns] @ contrast.T)
        return np.vstack(pieces)

    def matrix(self) -> sparse.csr_array:
        """``series``, flattened, as a linear function of the coefficients."""
        pieces = []
        for source in self.sources:
            effects = sparse.kron(sparse.identity(len(source.lines)), source.term.axes[source.axis].effects)
            pieces.append(sparse.csr_array(effects) @ source.term.picking(source.columns))
        return sparse.csr_array(sparse.vstack(pieces))

    def fixed_loadings(self, rows: Columns) -> list[sparse.csr_array]:
        """For each source, what the term's other factors make of its indices in each row."""
        loadings = []
        for source in self.sources:
            self._check_forecastable(source)
            loadings.append(source.term.loadings(source.axis, rows)[:, source.lines])
        return loadings

    def _check_forecastable(self, source: _Source) -> None:
        moving = {
            name for i, axis in enumerate(source.term.axes) if i != source.axis for name in axis.variables
        }
        linear = True
        for product in self.formula.products:
            if source.position in product.terms:
                for part in product.parts:
                    if source.position in part.terms:
                        linear = part.link == "identity"
                    else:
                        moving = moving.union(*(self.formula.terms[i].variables for i in part.terms))
        if moving & TIME or not linear:
            raise FormulaError(
                f"{source.term.name!r} cannot be forecast: an index must enter the log rate linearly, times "
                "something that changes with neither year nor cohort. Give the two their own terms."
            )
