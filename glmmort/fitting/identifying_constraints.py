"""Chooses the constraints that identify the coefficients, in the forms that a demographer would choose.

With N a basis of the null space, the coefficients b and b + N w fit equally well, for any w. Constraints
C b = 0 identify b when C N has full column rank. If they are no more than N has columns, they do not restrict
the fit. So each candidate row c is taken only if c N is independent of the rows that C N already has.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import prod

import numpy as np

from glmmort.design.constraints import Row
from glmmort.fitting.filling import interpolation
from glmmort.fitting.null_space import NullSpace
from glmmort.formula.factors import Categorical
from glmmort.formula.functionals import polynomials
from glmmort.formula.terms import Axis, Term, time_rank

#: A move along a direction of length one that is put down to rounding.
_NEGLIGIBLE = 1e-7
#: What a curve's sum against a polynomial is called, by the polynomial's degree.
_CURVE_SUMS = ("sum", "trend", "curvature", "cubic part")
#: The same for a surface, by the degree in each margin.
_SURFACE_SUMS = {(0, 0): "sum", (1, 0): "first trend", (0, 1): "second trend", (1, 1): "twist"}

#: A constraint that may be chosen, c b = 0, as its row c and its name.
_Candidate = tuple[Row, str]


class IdentifyingConstraints:
    """Takes constraints one at a time, until no direction of ``null`` is left free.

    Attributes
    ----------
    rows, names : list
        The constraints that ``complete`` chose. Each sets its row to zero.
    interpolated : list of str
        The names of those that make a level with too few cells follow its neighbours.
    label_sums : list of Row
        Those that make an effect of labels sum to zero.
    arbitrary : ndarray or None
        A direction that only a pin holds, as (coefficient,). Rates that move along it mean nothing.
    """

    def __init__(self, null: NullSpace) -> None:
        self.null = null
        self.rows: list[Row] = []
        self.names: list[str] = []
        self.interpolated: list[str] = []
        self.label_sums: list[Row] = []
        self.arbitrary: np.ndarray | None = None
        # H, an orthonormal basis for the rows of C N, as (constraint, direction).
        self._held = np.zeros((0, null.size))

    @property
    def is_complete(self) -> bool:
        return len(self._held) == self.null.size

    def hold(self, row: Row) -> bool:
        """Take account of a constraint, and say whether it holds a direction that was still free."""
        if self.is_complete:
            return False
        moves = row.weights @ self.null.at(row.columns)
        free = self._still_free(self._still_free(moves))  # twice, for rounding
        length = np.linalg.norm(free)
        if length <= _NEGLIGIBLE * np.linalg.norm(row.weights):
            return False
        self._held = np.vstack([self._held, free / length])
        return True

    def free_direction(self) -> np.ndarray:
        """A mixture of all the directions that no constraint holds yet, as (coefficient,)."""
        if not self.null.size:
            return np.zeros(len(self.null.shared))
        mixture = np.cos(np.arange(1, self.null.size + 1))  # as good as random, and the same every time
        return self.null.times(self._still_free(mixture))

    def complete(
        self,
        terms: Mapping[int, Term],
        support: Mapping[int, np.ndarray],
        names: list[str],
        sums_labels: bool,
    ) -> None:
        """Choose a constraint for each direction that is still free. ``names`` are the coefficients'.

        1. A curve sums to zero, or has no trend, no curvature or no cubic part. Trends leave cohort terms
           first, then period terms, then the others. An effect of labels, such as ``effect(sex)``, sums to
           zero before those others, and before any curve if it is crossed with one.
        2. A level with too few cells follows its neighbours.
        3. Whatever is left is pinned at zero, last coefficient first.
        """
        if self.is_complete:
            return
        curves = _curves_in_order(terms)
        in_time = [(i, along) for i, along in curves if time_rank(terms[i].axes[along].variables) < 2]
        effects = [i for i in reversed(list(terms)) if sums_labels and _label_axes(terms[i])]
        self._sum_labels([i for i in effects if terms[i].main_axis is not None], terms, support)
        self._sum_curves(in_time, terms, support)
        self._sum_labels([i for i in effects if terms[i].main_axis is None], terms, support)
        self._sum_curves(curves[len(in_time) :], terms, support)
        for i, along in curves:
            if self.is_complete:
                return
            for row, name in self._loose_levels(terms[i], along, support[i]):
                if self._choose_if_needed(row, name):
                    self.interpolated.append(name)
        if not self.is_complete:
            self._pin_the_rest(names)

    def _sum_curves(
        self, curves: list[tuple[int, int]], terms: Mapping[int, Term], support: Mapping[int, np.ndarray]
    ) -> None:
        for i, along in curves:
            if self.is_complete:
                return
            for row, name in self._sums(terms[i], along, support[i]):
                self._choose_if_needed(row, name)

    def _sum_labels(
        self, effects: list[int], terms: Mapping[int, Term], support: Mapping[int, np.ndarray]
    ) -> None:
        for i in effects:
            if self.is_complete:
                return
            for row, name in self._sums_over_labels(terms[i], support[i]):
                if self._choose_if_needed(row, name):
                    self.label_sums.append(self.rows[-1])

    def _still_free(self, moves: np.ndarray) -> np.ndarray:
        """m (I - H'H): the part of ``moves``, as (..., direction), that no constraint holds yet."""
        return moves - moves @ self._held.T @ self._held

    def _choose_if_needed(self, row: Row, name: str) -> bool:
        reference = len(self.null.shared) - 1  # the zero at which reference levels point
        row = row.where((row.weights != 0) & (row.columns < reference))
        if not self.hold(row):
            return False
        self.rows.append(row)
        self.names.append(name)
        return True

    # The candidates come one at a time, because each depends on which of those before it were chosen.

    def _sums(self, term: Term, along: int, support: np.ndarray) -> Iterator[_Candidate]:
        """Sums against polynomials, for each of a term's curves along an axis, or for its surfaces."""
        axis = term.axes[along]
        if len(axis.call.margins) > 1:
            yield from _surface_sums(term, axis)
            return
        points = np.asarray(axis.points)
        for columns, supported, name in _lines(term, along, support):
            seen = supported if axis.has_levels else np.ones(len(points), dtype=bool)
            if self.is_complete or not seen.any():
                continue
            is_reference = columns == term.n_coefficients
            for degree, weights in self._free_polynomials(axis, columns, seen):
                if degree == 0 and is_reference.any():
                    # A reference level would hold the curve's height, if it had any data.
                    level = int(np.argmax(is_reference))
                    yield _following_neighbours(columns, points, level, seen, name)
                else:
                    yield Row(columns, weights), f"{_CURVE_SUMS[degree]}({name}) = 0"

    def _sums_over_labels(self, term: Term, support: np.ndarray) -> Iterator[_Candidate]:
        """The sum of each line of labels that is free to shift as a whole, with the term's others still."""
        shapes = _basis_of(self._still_free(self.null.at(term.own_columns)))
        for along in _label_axes(term):
            for columns, supported, name in _lines(term, along, support):
                shift = np.isin(term.own_columns, columns[supported]).astype(float)
                if shift.any() and np.linalg.norm(shift - shapes @ (shift @ shapes)) < 1e-4:
                    yield Row(columns, supported.astype(float)), f"sum({name}) = 0"

    def _free_polynomials(
        self, axis: Axis, columns: np.ndarray, seen: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The degree of each polynomial p by which a curve is free to shift, and the weights p' E.

        The curve is E b[columns], at the points that are ``seen``. So p' E b[columns] = 0 holds that shift.
        """
        coefficient_moves = self.null.at(columns)
        moving = np.abs(coefficient_moves).max(axis=0) > _NEGLIGIBLE
        if not moving.any():
            return
        effects = axis.effects[seen]  # (point, coefficient)
        curve_moves = effects @ coefficient_moves  # (point, direction)
        basis = polynomials(np.asarray(axis.points)[seen], len(_CURVE_SUMS) - 1)  # (degree, point)
        for degree, polynomial in enumerate(basis):
            if np.abs(self._still_free(polynomial @ curve_moves)).max() < _NEGLIGIBLE / 10:
                continue
            # A sum may hold only a shift of that very shape, or it would spread a local gap over all levels.
            shapes = np.hstack([curve_moves[:, moving], basis[:degree].T])
            if _spans(shapes, polynomial):
                yield degree, polynomial @ effects

    def _loose_levels(self, term: Term, along: int, support: np.ndarray) -> Iterator[_Candidate]:
        """Ties to their neighbours for the levels that are still free, in curves that are mostly firm."""
        axis = term.axes[along]
        if not axis.has_levels:
            return
        points = np.asarray(axis.points)
        for columns, supported, name in reversed(_lines(term, along, support)):
            free_moves = self._still_free(self.null.at(columns))
            loose = np.abs(free_moves).max(axis=1) > _NEGLIGIBLE
            firm = supported & ~loose
            if firm.sum() > loose.sum():
                for level in np.flatnonzero(loose):
                    yield _following_neighbours(columns, points, int(level), firm, name)

    def _pin_the_rest(self, names: list[str]) -> None:
        self.arbitrary = self.free_direction()
        moving = np.flatnonzero(np.abs(self.arbitrary) > _NEGLIGIBLE / 10)
        for column in moving[::-1]:
            self._choose_if_needed(Row(np.array([column]), np.ones(1)), f"{names[column]} = 0")


def _curves_in_order(terms: Mapping[int, Term]) -> list[tuple[int, int]]:
    """The terms that are curves, each with its main axis: cohort, period, others, and later terms first."""
    curves = []
    for i, term in reversed(list(terms.items())):
        if term.main_axis is not None:
            curves.append((i, term.main_axis))

    def rank(curve: tuple[int, int]) -> int:
        i, along = curve
        return time_rank(terms[i].axes[along].variables)

    return sorted(curves, key=rank)


def _label_axes(term: Term) -> list[int]:
    """The axes of an unpenalised term that are an ``effect()`` of something other than numbers."""
    if any(axis.call.lam for axis in term.axes):
        return []
    effects = [
        i
        for i, axis in enumerate(term.axes)
        if isinstance(axis.factor, Categorical) and axis.factor.keeps_all
    ]
    return [i for i in effects if term.axes[i].points is None]


def _lines(term: Term, along: int, support: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, str]]:
    """Each of a term's curves along an axis: its columns, which of them have data, and its name."""
    return list(zip(term.lines(term.columns, along), term.lines(support, along), term.line_names(along)))


def _following_neighbours(
    columns: np.ndarray, points: np.ndarray, level: int, known: np.ndarray, name: str
) -> _Candidate:
    """One level of a curve, less its interpolation from the ``known`` levels, is zero."""
    weights = np.zeros(len(points))
    weights[level] = 1
    weights[known] = -interpolation(points[known], points[[level]])[0]
    return Row(columns, weights), f"{name}[{points[level]}] follows its neighbours"


def _surface_sums(term: Term, axis: Axis) -> Iterator[_Candidate]:
    """The height, the two tilts and the twist of a tensor smooth, at each level that it is crossed with."""
    margins = [i for i, other in enumerate(term.axes) if other.call is axis.call]
    size = prod(term.axes[i].size for i in margins)
    surfaces = np.moveaxis(term.columns, margins, (-2, -1)).reshape(-1, size)
    first = _sum_and_trend(term.axes[margins[0]])
    second = _sum_and_trend(term.axes[margins[1]])
    for (first_degree, second_degree), word in _SURFACE_SUMS.items():
        weights = np.kron(first[first_degree], second[second_degree])
        for number, columns in enumerate(surfaces):
            where = f" at level {number}" if len(surfaces) > 1 else ""
            yield Row(columns, weights), f"{word}({term.name}) = 0{where}"


def _sum_and_trend(axis: Axis) -> np.ndarray:
    """The weights that give a curve's sum and its trend from its coefficients, as (2, coefficient)."""
    return polynomials(np.asarray(axis.points), 1) @ axis.effects


def _basis_of(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span those of a matrix."""
    left, singular_values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, singular_values > _NEGLIGIBLE]


def _spans(matrix: np.ndarray, vector: np.ndarray) -> bool:
    """Whether a vector of length one is a combination of the columns of a matrix."""
    basis = _basis_of(matrix)
    residual = vector - basis @ (vector @ basis)
    return bool(np.linalg.norm(residual) < 1e-4)
