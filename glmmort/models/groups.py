"""Formula text for the groups of a table."""

from __future__ import annotations

from collections.abc import Iterable


def category(column: str) -> str:
    """A column's name stays text, whatever it holds."""
    return f"C({column})" if column.isidentifier() else f"C(Q({column!r}))"


def crossed(columns: Iterable[str]) -> str:
    """What to append to a term to give each combination of these columns its own."""
    return "".join(f":{category(column)}" for column in columns)
