"""Finds what the data leaves undetermined, and the constraints that settle it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmmort.errors import FormulaError, listing
from glmmort.formula.bilinear import Scale
from glmmort.formula.constraints import Constraints
from glmmort.formula.formula import Formula
from glmmort.formula.gauge import Filling, Gauge
from glmmort.formula.penalties import Penalty
from glmmort.formula.predictor import Expansion
from glmmort.irls.arrow import Arrow, Layout
from glmmort.irls.penalized import first_weights
from glmmort.irls.system import factorise, unit_columns


@dataclass
class Identification:
    """``equalities @ params == targets`` leaves one maximum, once the bilinear ``scales`` are held too."""

    anchors: np.ndarray
    equalities: np.ndarray
    targets: np.ndarray
    scales: list[Scale]
    #: every constraint in words, and its row
    names: list[str]
    rows: np.ndarray
    empty: np.ndarray
    filling: Filling
    interpolated: list[str]
    arbitrary: np.ndarray | None


def identify(
    formula: Formula,
    expansion: Expansion,
    params: np.ndarray,
    support: Mapping[int, np.ndarray],
    layout: Layout,
    penalties: list[Penalty],
    given: Constraints,
    scales: list[Scale],
    pinned_scales: list[Scale],
) -> Identification:
    """Complete the ``given`` equalities, for the terms in ``support``.

    Unit weights keep the rank a property of the design, whatever the deaths. ``pinned_scales`` become true
    constraints, because a penalty or a bound on a term depends on its scale.
    """
    terms = {i: formula.terms[i] for i in support}
    gram = Arrow(layout, expansion.gram(np.ones(len(expansion.eta)), terms))
    for penalty, lam in zip(penalties, first_weights(penalties, gram.diagonal(), estimate_all=True)):
        gram.add(penalty.entries(lam))
    diagonal, anchors = gram.diagonal(), gram.anchors()
    empty = (layout.slots >= 0) & (diagonal == 0)
    given = _independent(given)
    fixed = [*zip(given.matrix.toarray(), given.names)] if len(given) else []
    fixed += [pair for scale in pinned_scales for pair in scale.reported_rows(params)]
    moving = [pair for scale in scales for pair in scale.reported_rows(params)]
    targets = [*given.bounds, *(row @ params for row, _ in fixed[len(given) :])]
    interpolated, arbitrary = [], None
    if len(anchors):
        null = factorise(gram, anchors).solve(unit_columns(anchors, len(params)))
        _refuse_near_collinearity(formula, expansion, null, diagonal, anchors)
        gauge = Gauge(null)
        for row, _ in fixed + moving:
            gauge.hold(slice(None), row)
        gauge.complete(terms, support, formula.names)
        fixed += zip(gauge.rows, gauge.names)
        targets += [0.0] * len(gauge.rows)
        interpolated, arbitrary = gauge.interpolated, gauge.arbitrary
    rows = np.array([row for row, _ in fixed + moving]).reshape(-1, len(params))
    names = [name for _, name in fixed + moving]
    filling = Filling(terms, support, empty)
    return Identification(
        anchors,
        rows[: len(fixed)],
        np.array(targets),
        scales,
        names,
        rows,
        empty,
        filling,
        interpolated,
        arbitrary,
    )


def _independent(given: Constraints) -> Constraints:
    """Drop the equalities that earlier ones imply, and refuse those that they contradict."""
    if not len(given):
        return given
    matrix = given.matrix[:, np.unique(given.matrix.indices)].toarray()
    kept, basis = np.zeros(len(given), dtype=bool), np.zeros((0, matrix.shape[1]))
    for i, row in enumerate(matrix):
        rest = row - (basis @ row) @ basis
        kept[i] = np.linalg.norm(rest) > 1e-8 * np.linalg.norm(row)
        if kept[i]:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            continue
        shares = np.linalg.lstsq(matrix[kept].T, row, rcond=None)[0]
        if not np.isclose(shares @ given.bounds[kept], given.bounds[i], atol=1e-10):
            names = [given.names[j] for j in [*np.flatnonzero(kept)[np.abs(shares) > 1e-8], i]]
            raise FormulaError(
                f"These constraints cannot all hold: {listing(map(repr, names), separator='; ')}. Drop one."
            )
    return given.take(kept)


def _refuse_near_collinearity(
    formula: Formula, expansion: Expansion, null: np.ndarray, diagonal: np.ndarray, anchors: np.ndarray
) -> None:
    """X' X squares the design's condition, so check against X itself that its null space is one."""
    null = null / np.sqrt(diagonal @ null**2)
    if np.linalg.norm(expansion.times(null @ np.cos(np.arange(len(anchors))))) > 1e-7 * np.sqrt(len(anchors)):
        worst = max(range(len(anchors)), key=lambda i: np.linalg.norm(expansion.times(null[:, i])))
        involved = np.flatnonzero(np.abs(null[:, worst]) * np.sqrt(diagonal) > 1e-3)
        raise FormulaError(
            f"{listing(formula.names[column] for column in involved)} are so nearly collinear that they cannot be told "
            "apart in floating point. Centre the variables, as in I(center(year) ** 3), or drop a term."
        )
