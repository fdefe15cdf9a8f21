"""The period and cohort indices of a formula."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glmmort.data.columns import Columns
from glmmort.errors import FormulaError
from glmmort.formula.components import line_labels
from glmmort.formula.formula import Formula
from glmmort.formula.terms import TIME, Term, is_index


@dataclass(frozen=True)
class Source:
    """A term that holds indices: its ``position`` in the formula, and the ``axis`` along which they run.

    ``lines`` says which of the term's lines are indices, and ``columns`` is their (index, coefficient).
    """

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
        self.formula = formula
        self.times = times
        self.sources: list[Source] = []
        #: each index's component, and its levels of the other factors
        self.labels: list[tuple[str, tuple[object, ...]]] = []
        #: as (index, time)
        self.observed = np.zeros((0, len(times)), dtype=bool)
        for position, term in enumerate(formula.terms):
            for along, axis in enumerate(term.axes):
                if is_index(axis, variable, times):
                    self._add(position, along, observed[position], names)
        self.factors = {source.term.axes[source.axis].factor for source in self.sources}
        self.names = [" ".join(map(str, [name, *levels])) for name, levels in self.labels]

    def _add(self, position: int, along: int, observed: np.ndarray, names: Mapping[str, str]) -> None:
        """Add a term's lines along an axis, but for reference levels and lines without deaths."""
        term = self.formula.terms[position]
        columns = term.lines(term.columns, along)
        seen = term.lines(observed, along)
        has_coefficients = (columns < term.n_coefficients).any(axis=1)
        lines = np.flatnonzero(has_coefficients & seen.any(axis=1))
        self.sources.append(Source(position, term, along, lines, columns[lines]))
        labels = line_labels(term, along, names)
        self.labels += [labels[line] for line in lines]
        if not term.axes[along].has_levels:  # a contrast's coefficients belong to no one time
            seen = np.ones((len(columns), len(self.times)), dtype=bool)
        self.observed = np.vstack([self.observed, seen[lines]])

    def __len__(self) -> int:
        return len(self.labels)

    def series(self, params: np.ndarray) -> np.ndarray:
        """As (index, time)."""
        pieces = []
        for source in self.sources:
            contrast = source.term.axes[source.axis].contrast
            coefficients = params[source.columns]
            pieces.append(coefficients if contrast is None else coefficients @ contrast.T)
        return np.vstack(pieces)

    def matrix(self) -> sparse.csr_array:
        """``series``, flattened, as a linear function of the coefficients."""
        pieces = []
        for source in self.sources:
            effects = sparse.kron(sparse.identity(len(source.lines)), source.term.axes[source.axis].effects)
            pieces.append(sparse.csr_array(effects) @ source.term.picking(source.columns))
        return sparse.csr_array(sparse.vstack(pieces))

    def fixed_loadings(self, rows: Columns) -> list[sparse.csr_array]:
        """For each source, what the term's other factors make of its indices, as (row, index)."""
        return [source.term.loadings(source.axis, rows)[:, source.lines] for source in self.sources]

    def check_forecastable(self, covariates: Collection[str]) -> None:
        """Refuse a loading that changes with time, as it does if it uses one of these ``covariates``."""
        for source in self.sources:
            self._check_source(source, TIME | set(covariates))

    def _check_source(self, source: Source, changing: set[str]) -> None:
        others = [axis for i, axis in enumerate(source.term.axes) if i != source.axis]
        loading_variables = {name for axis in others for name in axis.variables}
        is_linear = True
        for product, multipliers in zip(self.formula.products, self.formula.multipliers):
            if source.position not in product.terms:
                continue
            loading_variables.update(*(factor.expression.variables for factor in multipliers))
            for part in product.parts:
                if source.position in part.terms:
                    is_linear = part.function == "identity"
                else:
                    loading_variables.update(*(self.formula.terms[i].variables for i in part.terms))
        if loading_variables & changing or not is_linear:
            raise FormulaError(
                f"{source.term.name!r} cannot be forecast: an index must enter the predictor linearly, times "
                "something that changes with neither year nor cohort. Give the two their own terms."
            )
