"""Finds what the data leaves undetermined, and the constraints that settle it.

Three things can be undetermined, and each has a module:

- the scale of a bilinear term (``design.scale``);
- a combination of coefficients that changes no cell's predictor (``null_space``), which takes a constraint
  (``identifying_constraints``);
- the coefficient of a level without data (``filling``).
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from glmmort.design.constraints import Constraints, Row
from glmmort.design.penalty import Penalty
from glmmort.design.predictor import Expansion
from glmmort.design.scale import Scale
from glmmort.errors import FormulaError, listing
from glmmort.fitting.filling import Filling
from glmmort.fitting.identifying_constraints import IdentifyingConstraints
from glmmort.fitting.null_space import NullSpace, null_space
from glmmort.formula.formula import Formula
from glmmort.irls.arrow import Arrow
from glmmort.irls.layout import Layout
from glmmort.irls.penalized import first_weights


@dataclass
class Identification:
    """The ``equalities`` at their ``targets`` leave one maximum, once the ``scales`` are held too."""

    #: the coefficients at which the loop stiffens a singular Hessian, to factorise it
    anchors: np.ndarray
    #: C and c in C b = c: the given equalities, then the pinned scales, then those that were chosen
    equalities: list[Row]
    targets: np.ndarray
    #: the bilinear terms whose scale is free in the loop, and normalised after it
    scales: list[Scale]
    #: the equalities and then the scales' rules, in words, and the last coefficient that each touches
    names: list[str]
    last_columns: list[int]
    #: marks the coefficients that no cell and no penalty touches
    empty: np.ndarray
    filling: Filling
    #: the names of the equalities that make a level with too few cells follow its neighbours
    interpolated: list[str]
    #: a direction that only a pin holds, so that rates that move along it mean nothing
    arbitrary: np.ndarray | None
    #: a change of the coefficients that leaves the fit as it is, and one that also keeps the given equalities
    any_shift: np.ndarray
    unstated_shift: np.ndarray
    #: all the changes that leave the fit as it is
    null: NullSpace
    #: the equalities that make an effect of labels, such as ``effect(sex)``, sum to zero
    label_sums: list[Row]

    @property
    def restricts(self) -> bool:
        """Whether the equalities do more than identify the coefficients."""
        return len(self.names) > self.null.size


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
    sums_labels: bool,
) -> Identification:
    """Complete the ``given`` equalities, so that they identify the terms in ``support``.

    ``expansion`` is the predictor at ``params``, and ``support`` marks the levels of each term that have
    data. ``pinned_scales`` become true constraints, because a penalty or a bound on a term depends on its
    scale. Without ``sums_labels``, an effect of labels has its last level pinned.
    """
    terms = {i: formula.terms[i] for i in support}

    # What is stated already.
    given = _independent(given)
    pinned = _pinned_rows(pinned_scales, given, params)
    stated = [*zip(given.rows, given.names), *pinned]
    scale_rules = [rule for scale in scales for rule in scale.reported_rows(params)]

    # What the data and the penalties leave free.
    gram = _unweighted_gram(expansion, terms, layout, penalties)
    diagonal = gram.diagonal()
    empty = (layout.slots >= 0) & (diagonal == 0)
    anchors = gram.anchors()
    null = null_space(gram, anchors)
    _refuse_near_collinearity(formula, expansion, null, diagonal)

    # The constraints that make up the difference.
    chosen = IdentifyingConstraints(null)
    any_shift = chosen.free_direction()
    for row, _ in stated + scale_rules:
        chosen.hold(row)
    unstated_shift = chosen.free_direction()
    chosen.complete(terms, support, formula.names, sums_labels)
    _refuse_unidentified_bounds(inequalities, unstated_shift, chosen.names)

    equalities = [*stated, *zip(chosen.rows, chosen.names)]
    targets = [*given.bounds, *(row.at(params) for row, _ in pinned), *np.zeros(len(chosen.rows))]
    every_row = [row for row, _ in equalities + scale_rules]
    return Identification(
        anchors=_anchors_still_needed(gram, anchors, every_row),
        equalities=[row for row, _ in equalities],
        targets=np.array(targets),
        scales=scales,
        names=[name for _, name in equalities + scale_rules],
        last_columns=[row.columns.max() for row in every_row],
        empty=empty,
        filling=Filling(terms, support, empty),
        interpolated=chosen.interpolated,
        arbitrary=chosen.arbitrary,
        any_shift=any_shift,
        unstated_shift=unstated_shift,
        null=null,
        label_sums=chosen.label_sums,
    )


def _independent(given: Constraints) -> Constraints:
    """Drop the equalities that earlier ones imply, by Gram-Schmidt, and refuse those that they contradict."""
    if not len(given):
        return given
    touched = np.unique(given.matrix.indices)
    matrix = given.matrix[:, touched].toarray()
    kept = np.zeros(len(given), dtype=bool)
    basis = np.zeros((0, len(touched)))  # orthonormal, for the rows kept so far
    for i, row in enumerate(matrix):
        residual = row - (basis @ row) @ basis
        length = np.linalg.norm(residual)
        if length > 1e-8 * np.linalg.norm(row):
            kept[i] = True
            basis = np.vstack([basis, residual / length])
        else:
            _refuse_contradiction(given, matrix, np.flatnonzero(kept), i)
    return given.take(kept)


def _refuse_contradiction(given: Constraints, matrix: np.ndarray, earlier: np.ndarray, i: int) -> None:
    """Row ``i`` is a combination of the ``earlier`` rows, so its bound must be that combination of theirs."""
    shares = np.linalg.lstsq(matrix[earlier].T, matrix[i], rcond=None)[0]
    if np.isclose(shares @ given.bounds[earlier], given.bounds[i], atol=1e-10):
        return
    involved = [*earlier[np.abs(shares) > 1e-8], i]
    names = [repr(given.names[j]) for j in involved]
    raise FormulaError(f"These constraints cannot all hold: {listing(names, separator='; ')}. Drop one.")


def _pinned_rows(scales: list[Scale], given: Constraints, params: np.ndarray) -> list[tuple[Row, str]]:
    """The constraints that hold these scales as they are in ``params``, with their names.

    A given equality with a bound other than zero, such as ``sum(b) = 2``, sets its loading's scale itself.
    """
    if not scales:
        return []
    sized = given.take(given.bounds != 0).matrix.indices
    rows: list[tuple[Row, str]] = []
    for scale in scales:
        if not np.isin(scale.loadings, sized).any():
            rows += scale.reported_rows(params)
    return rows


def _unweighted_gram(
    expansion: Expansion, terms: Collection[int], layout: Layout, penalties: list[Penalty]
) -> Arrow:
    """G = X'X + S, with mild smoothing parameters in S.

    Any positive weights give the same null space. These keep the computed rank a property of the design,
    whatever the deaths and the smoothing.
    """
    ones = np.ones(len(expansion.eta))
    gram = Arrow(layout, expansion.gram(ones, terms))
    mild = first_weights(penalties, gram.diagonal(), estimate_all=True)
    for penalty, lam in zip(penalties, mild):
        gram.add(penalty.entries(lam))
    return gram


def _refuse_near_collinearity(
    formula: Formula, expansion: Expansion, null: NullSpace, diagonal: np.ndarray
) -> None:
    """X'X squares the design's condition number, so check that X v = 0 for a mixture v of null directions.

    X v is compared with the lengths of the columns that go into it, |v_j| sqrt(G_jj).
    """
    if not null.size:
        return
    direction = null.times(np.cos(np.arange(null.size)))
    lengths = np.abs(direction) * np.sqrt(diagonal)
    if np.linalg.norm(expansion.times(direction)) > 1e-7 * np.linalg.norm(lengths):
        involved = np.flatnonzero(lengths > 1e-3 * lengths.max())
        raise FormulaError(
            f"{listing(formula.names[column] for column in involved)} are so nearly collinear that they "
            "cannot be told apart in floating point. Centre the variables, as in I(center(year) ** 3), or "
            "drop a term."
        )


def _refuse_unidentified_bounds(inequalities: Constraints, shift: np.ndarray, chosen: list[str]) -> None:
    """An inequality must not move under a ``shift`` that the data and the user both leave free."""
    if not len(inequalities):
        return
    moved = np.abs(inequalities.matrix @ shift) > 1e-7
    if moved.any():
        raise FormulaError(
            f"{inequalities.names[np.argmax(moved)]!r} bounds something that the data does not "
            "identify, so the fit would depend on an arbitrary choice. Add equalities that say what is "
            f"meant, such as {listing(map(repr, chosen))}."
        )


def _anchors_still_needed(gram: Arrow, anchors: np.ndarray, constraints: list[Row]) -> np.ndarray:
    """A constraint within one block is met there, and its direction needs no anchor. This alters ``gram``."""
    if not len(anchors):
        return anchors
    gram.hold(constraints)
    return anchors if gram.held is None else gram.anchors()
