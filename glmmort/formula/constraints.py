"""Linear constraints on the coefficients, read from text such as ``"increasing(s(age))"``.

Nothing here is evaluated as Python: names are matched against those of the formula's own terms.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from glmmort.design.constraints import Constraints
from glmmort.errors import FormulaError, listing
from glmmort.formula.terms import Axis, Term

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SUMMARIES = {"sum": 0, "trend": 1, "curvature": 2}
_FUNCTIONS = (*_SUMMARIES, "first", "last", "diff")


def polynomials(points: np.ndarray, degree: int) -> np.ndarray:
    """Orthonormal polynomials on the points, a row for each degree from 0."""
    centred = (points - points.mean()) / max(np.ptp(points), 1)
    q, r = np.linalg.qr(centred[:, None] ** np.arange(min(degree + 1, len(points))))
    return (q * np.sign(np.diag(r))).T


def read_constraints(
    texts: Sequence[str], terms: Sequence[Term], support: Mapping[int, np.ndarray]
) -> tuple[Constraints, Constraints]:
    """The equalities and the inequalities. ``support`` marks the levels of each term that have data."""
    found: dict[bool, list[Constraints]] = {True: [], False: []}
    for text in texts:
        for is_equality, constraints in _Reader(text, terms, support).read():
            found[is_equality].append(constraints)
    width = terms[0].n_coefficients + 1
    return Constraints.stack(found[True], width), Constraints.stack(found[False], width)


@dataclass(frozen=True)
class _Lines:
    """Selected coefficients, as lines along a term's main axis, with the values that each line stands for."""

    columns: np.ndarray
    supported: np.ndarray
    labels: list[str]
    axis: Axis | None


@dataclass(frozen=True)
class _Values:
    """Linear functions of the coefficients: ``matrix @ params + constant``. A number has no matrix."""

    matrix: sparse.csr_array | None
    constant: float = 0.0
    labels: list[str] = field(default_factory=list)
    supported: np.ndarray = field(default_factory=lambda: np.ones(1, dtype=bool))

    def __mul__(self, factor: float) -> _Values:
        return replace(
            self,
            matrix=None if self.matrix is None else self.matrix * factor,
            constant=self.constant * factor,
        )


class _Reader:
    """A recursive-descent reader of one constraint."""

    def __init__(self, text: str, terms: Sequence[Term], support: Mapping[int, np.ndarray]) -> None:
        if not isinstance(text, str):
            raise FormulaError(f"A constraint is text, such as 'age >= 0', not {text!r}.")
        self.text, self.rest = text, text.strip()
        self.terms, self.support, self.width = terms, support, terms[0].n_coefficients + 1

    def read(self) -> list[tuple[bool, Constraints]]:
        found = []
        if direction := self._accept("increasing(", "decreasing("):
            steps = self._steps(self._selection())
            self._expect(")")
            found.append((False, self._constraints(steps * (1 if direction == "increasing(" else -1))))
        else:
            left = self._sum()
            while relation := self._accept(">=", "<=", "==", "=", ">", "<"):
                right = self._sum()
                difference = self._add(left, right * -1) * (-1 if relation[0] == "<" else 1)
                found.append((relation[0] == "=", self._constraints(difference)))
                left = right
        if self.rest or not found:
            raise self._error("expected '=', '>=' or '<='")
        return found

    def _constraints(self, values: _Values) -> Constraints:
        if values.matrix is None:
            raise self._error("it compares two numbers")
        matrix = sparse.csr_array(values.matrix)
        matrix.data[matrix.indices == self.width - 1] = 0  # a reference level is zero
        matrix.eliminate_zeros()
        names = [f"{self.text} at {label}" if label else self.text for label in values.labels]
        constraints = Constraints(matrix, np.full(len(names), -values.constant), names)
        if not values.supported.any():
            raise self._error("no fitted cell has these levels")
        return constraints.take(values.supported & ((np.diff(matrix.indptr) > 0) | (values.constant != 0)))

    def _sum(self) -> _Values:
        total = self._product(self._accept("-", "+"))
        while sign := self._accept("-", "+"):
            total = self._add(total, self._product(sign))
        return total

    def _product(self, sign: str) -> _Values:
        factor = -1.0 if sign == "-" else 1.0
        if number := _NUMBER.match(self.rest):
            self._accept(number.group())
            factor *= float(number.group())
            if not self._accept("*"):
                return _Values(None, factor)
        if function := self._accept(*(name + "(" for name in _FUNCTIONS)):
            return self._function(function[:-1]) * factor
        lines = self._selection()
        return self._coefficients(lines, lines.columns, lines.supported) * factor

    def _add(self, a: _Values, b: _Values) -> _Values:
        if a.matrix is None or b.matrix is None:
            return replace(b if a.matrix is None else a, constant=a.constant + b.constant)
        if len(a.labels) < len(b.labels):
            return self._add(b, a)
        if len(b.labels) not in (1, len(a.labels)):
            raise self._error(f"one side has {len(a.labels)} coefficients and the other {len(b.labels)}")
        repeated = b.matrix[np.arange(len(a.labels)) % len(b.labels)]
        return _Values(a.matrix + repeated, a.constant + b.constant, a.labels, a.supported & b.supported)

    def _function(self, name: str) -> _Values:
        differences = int(name == "diff")
        while self._accept("diff("):
            differences += 1
        lines = self._selection()
        for _ in range(differences + (name != "diff")):
            self._expect(")")
        if lines.axis is None:
            if name != "sum" or differences:
                raise self._error(f"{name}() needs a term that runs along age, year or cohort")
            return _Values(self._rows([lines.columns.ravel()], [np.ones((1, lines.columns.size))]), 0.0, [""])
        weights, labels = [], []
        for label, supported in zip(lines.labels, lines.supported):
            points, effects = np.asarray(lines.axis.points), lines.axis.effects
            if lines.axis.has_levels:
                points, effects = points[supported], effects[supported]
            points, effects = points[differences:], np.diff(effects, differences, axis=0)
            if name in _SUMMARIES and len(points) > _SUMMARIES[name]:
                effects = polynomials(points, _SUMMARIES[name])[-1:] @ effects * np.sqrt(len(points))
            elif name != "diff":
                effects = effects[{"first": slice(1), "last": slice(-1, None)}.get(name, slice(0))]
            weights.append(effects)
            labels += (
                [f"{label} {point}".strip() for point in points] if name == "diff" else [label] * len(effects)
            )
        return _Values(
            self._rows(list(lines.columns), weights), 0.0, labels, np.ones(len(labels) or 1, dtype=bool)
        )

    def _steps(self, lines: _Lines) -> _Values:
        """Differences of neighbouring coefficients. A spline rises wherever its coefficients do."""
        if lines.axis is None or lines.axis.contrast is not None:
            raise self._error("it needs a smooth, or levels of age, year or cohort with the default coding")
        columns = [line[supported] for line, supported in zip(lines.columns, lines.supported)]
        labels = [
            f"{label} {point}".strip()
            for label, supported in zip(lines.labels, lines.supported)
            for point in np.array(lines.axis.labels)[supported][1:]
        ]
        matrix = self._rows(columns, [np.diff(np.eye(len(line)), axis=0) for line in columns])
        return _Values(matrix, 0.0, labels, np.ones(len(labels), dtype=bool))

    def _coefficients(self, lines: _Lines, columns: np.ndarray, supported: np.ndarray) -> _Values:
        along = [""] if lines.axis is None else lines.axis.labels
        labels = [f"{label} {point}".strip() for label in lines.labels for point in along]
        n = columns.size
        matrix = sparse.csr_array((np.ones(n), columns.ravel(), np.arange(n + 1)), shape=(n, self.width))
        return _Values(matrix, 0.0, labels, supported.ravel())

    def _rows(self, columns: list[np.ndarray], weights: list[np.ndarray]) -> sparse.csr_array:
        values = np.concatenate([block.ravel() for block in weights])
        positions = np.concatenate([np.tile(line, len(block)) for line, block in zip(columns, weights)])
        starts = np.cumsum([0, *(block.shape[1] for block in weights for _ in block)])
        return sparse.csr_array((values, positions, starts), shape=(len(starts) - 1, self.width))

    def _selection(self) -> _Lines:
        """The term whose name comes next, at the labels given in square brackets."""
        start, matches = self.rest, []
        for position, term in enumerate(self.terms):
            self.rest = start
            if (chosen := self._match(term)) is not None and not re.match(r"[\w:\[(]", self.rest):
                matches.append((len(self.rest), position, chosen, self.rest))
        self.rest = start
        if not matches:
            names = listing(dict.fromkeys(repr(term.name) for term in self.terms), shown=12)
            raise self._error(
                f"expected a number or a term, with known levels in brackets. The terms are {names}"
            )
        _, position, chosen, self.rest = min(matches, key=lambda match: match[:2])
        term = self.terms[position]
        picks = tuple(chosen.get(i, slice(None)) for i in range(len(term.axes)))
        free = [i for i in range(len(term.axes)) if i not in chosen]
        columns, supported = np.asarray(term.columns[picks]), np.asarray(self.support[position][picks])
        labels, axis = [""], term.axes[term.main_axis] if term.main_axis in free else None
        for i in free:
            if term.axes[i] is not axis and term.axes[i].size > 1:
                labels = [f"{label} {level}".strip() for label in labels for level in term.axes[i].labels]
        if axis is not None:
            along = free.index(term.axes.index(axis))
            columns, supported = np.moveaxis(columns, along, -1), np.moveaxis(supported, along, -1)
        return _Lines(columns.reshape(len(labels), -1), supported.reshape(len(labels), -1), labels, axis)

    def _match(self, term: Term) -> dict[int, int] | None:
        if not term.axes or term.prefix:
            head = f"{term.prefix}:" * bool(term.prefix) + ("" if term.axes else "Intercept")
            if not self._accept(head):
                return None
        chosen = {}
        for i, axis in enumerate(term.axes):
            same_call = i > 0 and axis.call is term.axes[i - 1].call
            if not same_call and not ((i == 0 or self._accept(":")) and self._accept_code(axis.call.name)):
                return None
            if self.rest.startswith("["):
                spellings = {f"[{k}]": k for k in range(axis.size) if not axis.has_levels}
                spellings |= {f"[{t}{label}]": k for k, label in enumerate(axis.labels) for t in ("T.", "")}
                if not (label := self._accept(*sorted(spellings, key=len, reverse=True))):
                    return None
                chosen[i] = spellings[label]
        return chosen

    def _accept_code(self, code: str) -> bool:
        """Accept a factor's code, whatever its spaces and its kind of quotes."""
        letters = ("['\"]" if letter in "'\"" else re.escape(letter) for letter in code if letter != " ")
        match = re.match(r"\s*".join(letters), self.rest)
        return bool(match and self._accept(match.group()))

    def _accept(self, *words: str) -> str:
        for word in words:
            if self.rest.startswith(word):
                self.rest = self.rest[len(word) :].lstrip()
                return word
        return ""

    def _expect(self, word: str) -> None:
        if not self._accept(word):
            raise self._error(f"expected {word!r}")

    def _error(self, reason: str) -> FormulaError:
        place = f" at {self.rest!r}" if self.rest else ""
        return FormulaError(f"Cannot read the constraint {self.text!r}{place}: {reason}.")
