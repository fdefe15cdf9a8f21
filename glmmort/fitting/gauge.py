"""Constraints for the coefficients that the data leaves free, and values for levels without data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import prod

import numpy as np
from scipy import sparse

from glmmort.design.constraints import Row
from glmmort.formula.constraints import polynomials
from glmmort.formula.terms import Axis, Term, time_rank

_NEGLIGIBLE = 1e-7
_SUMS = ("sum", "trend", "curvature", "cubic part")


def interpolation(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Weights on the known points: a line between neighbours, and past the ends the mean slope."""
    weights = np.zeros((len(wanted), len(known)))
    if len(known) == 1:
        return weights + 1
    right = np.searchsorted(known, wanted)
    outside = (right == 0) | (right == len(known))
    left, right = np.where(outside, 0, right - 1), np.where(outside, len(known) - 1, right)
    share = (wanted - known[left]) / (known[right] - known[left])
    weights[np.arange(len(wanted)), left], weights[np.arange(len(wanted)), right] = 1 - share, share
    return weights


@dataclass(frozen=True)
class NullSpace:
    """An orthonormal basis. Directions that lie within one block share the columns of ``local``.

    ``numbers`` says which direction each entry of ``local`` belongs to. The directions in ``shared`` come
    last.
    """

    local: np.ndarray
    numbers: np.ndarray
    shared: np.ndarray
    size: int

    def at(self, columns: np.ndarray) -> np.ndarray:
        """How these coefficients move along each direction."""
        moves = np.zeros((len(columns), self.size + 1))  # padding is numbered one past the last
        np.put_along_axis(moves, self.numbers[columns], self.local[columns], axis=1)
        moves[:, self.size - self.shared.shape[1] : -1] = self.shared[columns]
        return moves[:, :-1]

    def times(self, weights: np.ndarray) -> np.ndarray:
        local = (self.local * np.append(weights, 0)[self.numbers]).sum(axis=1)
        return local + self.shared @ weights[self.size - self.shared.shape[1] :]


@dataclass
class Gauge:
    """Picks constraints until no direction of ``null`` is left free.

    Trends leave cohort terms first, then period terms, then the others. A level with too few cells follows
    its neighbours. Whatever is left is pinned at zero, last coefficient first.
    """

    null: NullSpace
    rows: list[Row] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    interpolated: list[str] = field(default_factory=list)
    #: a direction that only a pin holds, so that rates that move along it mean nothing
    arbitrary: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._held = np.zeros((0, self.null.size))

    @property
    def is_complete(self) -> bool:
        return len(self._held) == self.null.size

    def hold(self, row: Row) -> bool:
        """Record a constraint, and say whether it holds a direction that was still free."""
        reach = self._still_free(
            self._still_free(row.weights @ self.null.at(row.columns))
        )  # twice, for rounding
        if self.is_complete or np.linalg.norm(reach) <= _NEGLIGIBLE * np.linalg.norm(row.weights):
            return False
        self._held = np.vstack([self._held, reach / np.linalg.norm(reach)])
        return True

    def free_direction(self) -> np.ndarray:
        """A mixture of all the directions that no constraint holds yet."""
        return self.null.times(self._still_free(np.cos(np.arange(1, self.null.size + 1))))

    def complete(
        self, terms: Mapping[int, Term], support: Mapping[int, np.ndarray], names: list[str]
    ) -> None:
        curves = [
            (i, term, term.main_axis) for i, term in list(terms.items())[::-1] if term.main_axis is not None
        ]
        curves.sort(key=lambda curve: time_rank(curve[1].axes[curve[2]].variables))
        for candidates in (self._sums, self._neighbours):
            for i, term, axis in curves:
                if not self.is_complete:
                    for columns, weights, name in candidates(term, axis, support[i]):
                        if self._try(columns, weights, name) and candidates == self._neighbours:
                            self.interpolated.append(name)
        if not self.is_complete:
            self.arbitrary = self.free_direction()
            for column in np.flatnonzero(np.abs(self.arbitrary) > _NEGLIGIBLE / 10)[::-1]:
                self._try(np.array([column]), np.ones(1), f"{names[column]} = 0")

    def _try(self, columns: np.ndarray, weights: np.ndarray, name: str) -> bool:
        row = Row(columns, weights).where((weights != 0) & (columns < len(self.null.shared) - 1))
        if not self.hold(row):
            return False
        self.rows.append(row)
        self.names.append(name)
        return True

    def _still_free(self, moves: np.ndarray) -> np.ndarray:
        return moves - moves @ self._held.T @ self._held

    def _sums(
        self, term: Term, along: int, support: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
        axis = term.axes[along]
        if len(axis.call.margins) > 1:
            yield from _surface_sums(term, axis)
            return
        points = np.asarray(axis.points)
        for columns, supported, name in zip(
            term.lines(term.columns, along), term.lines(support, along), term.line_names(along)
        ):
            seen = supported if axis.has_levels else np.ones(len(points), dtype=bool)
            if self.is_complete or not seen.any():
                continue
            moves = self.null.at(columns)
            if not (moving := np.abs(moves).max(axis=0) > _NEGLIGIBLE).any():
                continue
            effects = axis.effects[seen]
            basis = polynomials(points[seen], len(_SUMS) - 1)
            moves = effects @ moves
            for degree, polynomial in enumerate(basis):
                if np.abs(self._still_free(polynomial @ moves)).max() < _NEGLIGIBLE / 10:
                    continue
                # A sum may fix only a shift of that very shape, or it would spread a local gap over all
                # levels.
                if not _spans(np.hstack([moves[:, moving], basis[:degree].T]), polynomial):
                    continue
                if degree == 0 and (reference := columns == term.n_coefficients).any():
                    weights = reference * 1.0
                    weights[seen] = -interpolation(points[seen], points[reference])[0]
                    yield columns, weights, f"{name}[{points[reference][0]}] follows its neighbours"
                else:
                    yield columns, polynomial @ effects, f"{_SUMS[degree]}({name}) = 0"

    def _neighbours(
        self, term: Term, along: int, support: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
        if not term.axes[along].has_levels:
            return
        points = np.asarray(term.axes[along].points)
        lines = zip(term.lines(term.columns, along), term.lines(support, along), term.line_names(along))
        for columns, supported, name in reversed(list(lines)):
            loose = np.abs(self._still_free(self.null.at(columns))).max(axis=1) > _NEGLIGIBLE
            firm = supported & ~loose
            if firm.sum() > loose.sum():
                for level in np.flatnonzero(loose):
                    weights = np.zeros(len(points))
                    weights[firm], weights[level] = -interpolation(points[firm], points[[level]])[0], 1
                    yield columns, weights, f"{name}[{points[level]}] follows its neighbours"


def _surface_sums(term: Term, axis: Axis) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """The level and the tilts of a tensor smooth."""
    margins = [i for i, other in enumerate(term.axes) if other.call is axis.call]
    surfaces = np.moveaxis(term.columns, margins, (-2, -1)).reshape(
        -1, prod(term.axes[i].size for i in margins)
    )
    first, second = (polynomials(np.asarray(term.axes[i].points), 1) @ term.axes[i].effects for i in margins)
    for (i, j), word in {
        (0, 0): "sum",
        (1, 0): "first trend",
        (0, 1): "second trend",
        (1, 1): "twist",
    }.items():
        for number, columns in enumerate(surfaces):
            yield (
                columns,
                np.kron(first[i], second[j]),
                f"{word}({term.name}) = 0" + f" at level {number}" * (len(surfaces) > 1),
            )


def _spans(matrix: np.ndarray, vector: np.ndarray) -> bool:
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    left = left[:, singular > _NEGLIGIBLE]
    return bool(np.linalg.norm(vector - left @ (vector @ left)) < 1e-4)


class Filling:
    """Gives each level without data the value that its neighbours suggest.

    ``empty`` marks the coefficients that no cell and no penalty touches. ``unfilled`` marks those of them
    that have no neighbours.
    """

    def __init__(
        self, terms: Mapping[int, Term], support: Mapping[int, np.ndarray], empty: np.ndarray
    ) -> None:
        self.names: list[str] = []
        self.unfilled = empty.copy()
        pieces = []
        for i, term in terms.items():
            along = term.main_axis
            if along is None or not term.axes[along].has_levels or not empty[term.columns].any():
                continue
            points = np.asarray(term.axes[along].points)
            for columns, supported in zip(term.lines(term.columns, along), term.lines(support[i], along)):
                wanted, known = empty[columns], supported & ~empty[columns]
                if wanted.any() and known.any():
                    weights = interpolation(points[known], points[wanted])
                    rows, sources = np.nonzero(weights)
                    pieces.append((weights[rows, sources], columns[wanted][rows], columns[known][sources]))
                    self.unfilled[columns[wanted]] = False
                    self.names += [f"{term.axes[along].index.name} {point}" for point in points[wanted]]
        self.names = list(dict.fromkeys(self.names))
        self.filled = empty & ~self.unfilled
        self.matrix = None
        if pieces:
            values, rows, sources = map(np.concatenate, zip(*pieces))
            self.matrix = sparse.csr_array((values, (rows, sources)), shape=(len(empty), len(empty)))

    def __call__(self, params: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            return params
        params = params.copy()
        params[self.filled] = (self.matrix @ params)[self.filled]
        return params
