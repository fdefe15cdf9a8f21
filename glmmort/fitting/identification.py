"""Finds what the data leaves undetermined, and the constraints that settle it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmmort.design.constraints import Constraints, Row
from glmmort.design.penalty import Penalty
from glmmort.design.predictor import Expansion
from glmmort.design.scale import Scale
from glmmort.errors import FormulaError, listing
from glmmort.fitting.gauge import Filling, Gauge, NullSpace
from glmmort.formula.formula import Formula
from glmmort.irls.arrow import Arrow, Layout
from glmmort.irls.penalized import first_weights
from glmmort.irls.system import factorise


@dataclass
class Identification:
    """The ``equalities`` at their ``targets`` leave one maximum, once the ``scales`` are held too."""

    anchors: np.ndarray
    equalities: list[Row]
    targets: np.ndarray
    scales: list[Scale]
    #: every constraint in words, and the last coefficient that it touches
    names: list[str]
    last_columns: list[int]
    empty: np.ndarray
    filling: Filling
    interpolated: list[str]
    arbitrary: np.ndarray | None
    #: a change of the coefficients that leaves the fit as it is, and one that also keeps the given equalities
    any_shift: np.ndarray
    unstated_shift: np.ndarray


def identify(
    formula: Formula,
    expansion: Expansion,
    params: np.ndarray,
    support: Mapping[int, np.ndarray],
    layout: Layout,
    penalties: list[Penalty],
    given: Constraints,
    inequalities: Constraints,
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
    fixed = [*zip(given.rows, given.names)]
    sized = given.take(given.bounds != 0).matrix.indices  # the user has set these terms' scale
    for scale in pinned_scales:
        fixed += [] if np.isin(scale.loadings, sized).any() else scale.reported_rows(params)
    moving = [pair for scale in scales for pair in scale.reported_rows(params)]
    targets = [*given.bounds, *(row.at(params) for row, _ in fixed[len(given) :])]
    interpolated, arbitrary = [], None
    any_shift = unstated_shift = np.zeros(len(params))
    if len(anchors):
        null = _null_space(gram, anchors)
        _refuse_near_collinearity(formula, expansion, null, diagonal)
        gauge = Gauge(null)
        any_shift = gauge.free_direction()
        for row, _ in fixed + moving:
            gauge.hold(row)
        unstated_shift = gauge.free_direction()
        adrift = np.abs(inequalities.matrix @ unstated_shift) > 1e-7 if len(inequalities) else []
        gauge.complete(terms, support, formula.names)
        if any(adrift):
            raise FormulaError(
                f"{inequalities.names[np.argmax(adrift)]!r} bounds something that the data does not "
                "identify, so the fit would depend on an arbitrary choice. Add equalities that say what is "
                f"meant, such as {listing(map(repr, gauge.names))}."
            )
        fixed += zip(gauge.rows, gauge.names)
        targets += [0.0] * len(gauge.rows)
        interpolated, arbitrary = gauge.interpolated, gauge.arbitrary
        gram.hold(row for row, _ in fixed + moving)
        anchors = anchors if gram.held is None else gram.anchors()
    return Identification(
        anchors=anchors,
        equalities=[row for row, _ in fixed],
        targets=np.array(targets),
        scales=scales,
        names=[name for _, name in fixed + moving],
        last_columns=[row.columns.max() for row, _ in fixed + moving],
        empty=empty,
        filling=Filling(terms, support, empty),
        interpolated=interpolated,
        arbitrary=arbitrary,
        any_shift=any_shift,
        unstated_shift=unstated_shift,
    )


def _null_space(gram: Arrow, anchors: np.ndarray) -> NullSpace:
    """Pushing on an anchor moves the coefficients along a null direction. Blocks are pushed all at once."""
    layout = gram.layout
    anchors = anchors[np.argsort(layout.slots[anchors])]
    blocks = layout.slots[anchors][layout.slots[anchors] < layout.inner] // layout.size
    ranks = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
    width = ranks.max(initial=-1) + 1
    pushes = np.zeros((len(layout.slots), width + len(anchors) - len(blocks)))
    pushes[anchors, np.append(ranks, np.arange(width, pushes.shape[1]))] = 1
    moves = factorise(gram, anchors).solve(pushes)
    local, numbers = np.zeros((len(moves), width)), np.full((len(moves), width), len(anchors))
    shared = moves[:, width:]
    if width:
        by_block, inner = np.full((layout.count, width), len(anchors)), layout.coefficients[: layout.inner]
        by_block[blocks, ranks] = np.arange(len(blocks))
        bases = np.linalg.qr(layout.blocks_of(moves[:, :width]))[0] * (by_block < len(anchors))[:, None]
        local[inner], numbers[inner] = bases.reshape(-1, width), np.repeat(by_block, layout.size, axis=0)
        shared[inner] -= (bases @ (bases.swapaxes(1, 2) @ layout.blocks_of(shared))).reshape(
            shared[inner].shape
        )
    return NullSpace(local, numbers, np.linalg.qr(shared)[0] if shared.size else shared, len(anchors))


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
    formula: Formula, expansion: Expansion, null: NullSpace, diagonal: np.ndarray
) -> None:
    """X' X squares the design's condition, so check against X itself that its null space is one."""
    direction = null.times(np.cos(np.arange(null.size)))
    shares = np.abs(direction) * np.sqrt(diagonal)
    if np.linalg.norm(expansion.times(direction)) > 1e-7 * np.linalg.norm(shares):
        involved = np.flatnonzero(shares > 1e-3 * shares.max())
        raise FormulaError(
            f"{listing(formula.names[column] for column in involved)} are so nearly collinear that they "
            "cannot be told apart in floating point. Centre the variables, as in I(center(year) ** 3), or "
            "drop a term."
        )
