"""What the models of several populations share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from glmmort.fitting.spec import Extras, Stage


def category(column: str) -> str:
    """A column's name stays text, whatever it holds."""
    return f"C({column})" if column.isidentifier() else f"C(Q({column!r}))"


def crossed(columns: Iterable[str]) -> str:
    """What to append to a term to give each combination of these columns its own."""
    return "".join(f":{category(column)}" for column in columns)


@dataclass(frozen=True)
class CommonThenOwn(Extras):
    """The terms of a model with a level for each age and population, a common trend, and an own factor.

    Fitted together, the last two would trade a trend along a ridge, and the common one would mean nothing.
    """

    level: str
    common: Sequence[str]
    own: Sequence[str]

    def common_stage(self) -> Stage:
        return Stage("the common part", [self.level, *self.common])

    def own_stage(self) -> Stage:
        """In maximum likelihood it fits the level again.

        Without the own factor, a Poisson level suits the years with the most deaths. Held there, it would
        turn the centring of the own index into a restriction.
        """
        return Stage("each one's own", [self.level, *self.own])

    def svd_stages(self) -> list[Stage]:
        """In least squares the level is the same mean either way."""
        return [self.common_stage(), Stage("each one's own", self.own)]
