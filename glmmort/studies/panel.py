"""Several populations of one sex, as the studies across countries need them."""

from __future__ import annotations

from glmmort.data.cells import Cells
from glmmort.errors import DataError, listing


def populations_of(cells: Cells, study: str) -> list[object]:
    """The name of each group. Sexes differ far more than countries do, so they are never mixed."""
    if "sex" in cells.varying_strata:
        sexes = sorted(set(cells.sexes))
        raise DataError(
            f"{study} takes one sex at a time, and the data has {listing(sexes)}. "
            f"Choose one with select(data, sex={sexes[0]!r})."
        )
    return [group[0] for group in cells.groups] if "population" in cells.strata else ["all"]
