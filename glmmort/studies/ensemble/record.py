"""An ensemble's results as plain values and back, for saved files and for pickles."""

from __future__ import annotations

import copyreg
from dataclasses import asdict
from typing import Any

import numpy as np

from glmmort.data.cells import cells_again
from glmmort.saving import file
from glmmort.studies.ensemble.departures import JumpOff
from glmmort.studies.ensemble.learnt import GroupFit, Learnt, cells_by_group
from glmmort.studies.ensemble.projection import EnsembleProjection
from glmmort.studies.ensemble.results import EnsembleResults, parts_of


def to_state(results: EnsembleResults) -> dict[str, Any]:
    cells, groups, found_shocks = parts_of(results)
    return {
        "data": cells.frame,
        "groups": [{"learnt": asdict(group.learnt), "start": asdict(group.start)} for group in groups],
        "shocks": cells.shock_years if cells.shock_years.any() else None,
        "found_shocks": found_shocks,
    }


def from_state(state: dict[str, Any]) -> EnsembleResults:
    """Pickles name this function. In format 1 the state is itself that of the one group."""
    cells = cells_again(state["data"], shock_years=state.get("shocks"))
    groups = [
        GroupFit(own, Learnt(**group["learnt"]), JumpOff(**group["start"]))
        for own, group in zip(cells_by_group(cells), state.get("groups", [state]), strict=True)
    ]
    lower, upper = EnsembleProjection(cells, groups, steps=1).distribution.bounds(0.5)
    if not np.isfinite(upper - lower).all():
        raise ValueError("its forecast is not finite")
    return EnsembleResults(cells, groups, state.get("found_shocks") is True)


def _to_record(results: EnsembleResults) -> dict[str, Any]:
    return {"class": "EnsembleResults", "state": to_state(results)}


def _from_record(record: dict[str, Any]) -> EnsembleResults:
    if record["class"] != "EnsembleResults":
        raise file.Disagreement(f"there is no model {str(record['class'])[:40]!r}")
    return from_state(record["state"])


file.register(
    file.Kind("results", EnsembleResults, _to_record, _from_record, lambda results: np.log(results.rates))
)
copyreg.pickle(EnsembleResults, lambda results: (from_state, (to_state(results),)))
