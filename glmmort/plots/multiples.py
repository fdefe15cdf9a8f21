"""Small multiples: a panel for each of many populations, on common axes and under one legend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort.plots import style
from glmmort.plots.text import literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: So many groups can be told apart in one panel.
FEW_GROUPS = 4
_PANEL_INCHES = (2.3, 1.8)
_LEGEND_COLUMNS = 5


def panel_level(rows: pd.Index, ax: Any) -> int | None:
    """The level of ``rows`` whose labels get a panel each, or None to draw everything in one.

    It is the level with the most labels, so the two sexes of a population stay together. The caller's axes
    decide whether to split; without them, the number of groups does.
    """
    labels = pd.DataFrame({level: rows.get_level_values(level) for level in range(rows.nlevels)})
    labels = labels[[level for level in labels if rows.names[level] != "age"]]
    if labels.empty:
        return None
    is_split = len(labels.drop_duplicates()) > FEW_GROUPS if ax is None else np.size(ax) > 1
    return int(labels.nunique().idxmax()) if is_split else None


def panels(titles: Sequence[str], ax: Any) -> np.ndarray:
    """A titled panel for each population: the caller's axes, or those of a new figure."""
    axes = style.panels(len(titles), shared_axes(len(titles)) if ax is None else ax)
    for each, title in zip(axes, titles):
        each.set_title(title, fontsize="medium", **literal(title))
    return axes


def shared_axes(count: int) -> list[Axes]:
    """The small panels of a new figure. Only those at its left and at its foot have ticks."""
    import matplotlib.pyplot as plt

    most_columns = 3 if count <= 9 else 4
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES
    figure = plt.figure(figsize=(width * columns + 0.8, height * rows + 1), layout="constrained")
    axes: list[Axes] = []
    for number in range(count):
        first = axes[0] if axes else None
        ax = figure.add_subplot(rows, columns, number + 1, sharex=first, sharey=first)
        is_left = number % columns == 0
        is_foot = number + columns >= count
        ax.tick_params(which="both", left=is_left, labelleft=is_left, bottom=is_foot, labelbottom=is_foot)
        ax.tick_params(labelsize="small")
        axes.append(ax)
    return axes


def finish(axes: np.ndarray, ax: Any, x: str, y: str, entries: Sequence[tuple[Artist, str]] = ()) -> None:
    """Name the axes and the lines, once for a figure of our own. The caller's may hold other things too."""
    if ax is not None:
        for each in axes:
            style.label(each, x, y)
        style.legend(axes[0], entries)
        return
    figure = axes[0].figure
    figure.supxlabel(x, fontsize="medium", **literal(x))
    figure.supylabel(y, fontsize="medium", **literal(y))
    named = {name: artist for artist, name in entries if name}
    if named:
        box = figure.legend(
            list(named.values()),
            ["-"] * len(named),
            loc="outside upper center",
            ncols=len(named) if len(named) <= _LEGEND_COLUMNS + 2 else _LEGEND_COLUMNS,
            columnspacing=1.2,
            frameon=False,
            fontsize="small",
        )
        style.name_entries(box, list(named))
