"""What the models of several populations share."""

from __future__ import annotations

from collections.abc import Iterable

from glmmort.data.cells import Cells
from glmmort.fitting.stage import StagePlan
from glmmort.formula.formula import Formula


def category(column: str) -> str:
    """A column's name stays text, whatever it holds."""
    return f"C({column})" if column.isidentifier() else f"C(Q({column!r}))"


def crossed(columns: Iterable[str]) -> str:
    """What to append to a term to give each combination of these columns its own."""
    return "".join(f":{category(column)}" for column in columns)


def common_then_own(formula: Formula, cells: Cells) -> list[StagePlan]:
    """Two stages: all but the last product, and then that, which is each population's own factor.

    Fitted together, the two would trade a trend along a ridge, and the common one would mean nothing.
    """
    own = list(formula.products[-1].terms)
    common = [term for term in range(len(formula.terms)) if term not in own]
    return [StagePlan("the common part", common, cells.used), StagePlan("each one's own", own, cells.used)]


def own_with_levels(formula: Formula, cells: Cells) -> StagePlan:
    """The second stage of maximum likelihood: each population's own factor, and ``a(x, i)`` again.

    Without the own factor, a Poisson ``a`` suits the years with the most deaths. Held there, it would turn
    the centring of the own index into a restriction. In least squares ``a`` is the same mean either way.
    """
    levels = [i for i, term in enumerate(formula.terms) if not term.prefix and "year" not in term.variables]
    return StagePlan("each one's own", [*levels, *formula.products[-1].terms], cells.used)
