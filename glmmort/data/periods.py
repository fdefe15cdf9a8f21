"""Periods of several years. A period is labelled by its first year, and its rate belongs to its middle."""

from __future__ import annotations

import numpy as np

from glmmort.data.cells import Cells
from glmmort.data.layout import period_name
from glmmort.errors import Caution


def spans_of(cells: Cells) -> np.ndarray | None:
    """The years in the period that starts in each of ``cells.years``. None if all are single years."""
    if "span" not in cells.columns:
        return None
    spans = cells.columns.distinct(["year"])["span"]
    return spans if (spans > 1).any() else None


def period_cautions(cells: Cells) -> list[Caution]:
    """What the years of a forecast from periods mean, and how far unequal periods bend its drift."""
    spans = spans_of(cells)
    if spans is None:
        return []
    years = cells.years
    messages = []
    if spans[-1] > 1:
        example = years[-1] + spans[-1]
        messages.append(
            f"The data is by periods, so each year of the forecast stands for the {spans[-1]} years that "
            f"start with it: the rates and the period life table of {example} are those of "
            f"{period_name(example, spans[-1])}. Annuities and other cohort figures allow for this, and take "
            "calendar years."
        )
    if spans[0] != spans[-1]:
        assumed = years[-1] - years[0]
        true = assumed + (spans[-1] - spans[0]) / 2
        usual = years[spans == np.bincount(spans).argmax()]
        messages.append(
            f"The first and the last period differ in length. Their middles are {true:g} years apart, and "
            f"the drift takes them to be {assumed}, so it is about {abs(true / assumed - 1):.0%} too "
            f"{'slow' if true < assumed else 'fast'}. Select periods of one length, with "
            f"years=({usual[0]}, {usual[-1]})."
        )
    return [Caution(message) for message in messages]
