"""Heat maps, on one colour scale for all the panels of a figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmmort.plots import style
from glmmort.plots.text import axis_name, literal

_SHOWN = 0.98  # the share of cells within the colour scale, so that a few wild ones do not bleach the rest


def heat_maps(
    axes: np.ndarray, tables: Mapping[str, pd.DataFrame], meaning: str, centred: bool = True
) -> None:
    """A titled panel for each table, with its index up and its columns across."""
    scale = colour_scale(np.concatenate([style.floats(table).ravel() for table in tables.values()]), centred)
    for ax, (title, table) in zip(axes, tables.items()):
        mesh = heat_map(ax, edges(table.columns), edges(table.index), style.floats(table), scale)
        style.whole_ticks(ax.xaxis, table.columns)
        style.whole_ticks(ax.yaxis, table.index)
        style.label(ax, axis_name(table.columns.name), axis_name(table.index.name), title)
        colour_bar(mesh, ax, meaning)


def heat_map(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: dict[str, Any]) -> Any:
    ax.grid(False)
    return ax.pcolormesh(x, y, np.ma.masked_invalid(values), rasterized=True, **scale)


def colour_scale(values: np.ndarray, centred: bool = True) -> dict[str, Any]:
    """Blue to red around zero, or else dark to light. Cells without a value are grey."""
    from matplotlib import colormaps

    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if centred:
        high = np.quantile(np.abs(values), _SHOWN) or np.abs(values).max() or 1.0
        low = -high
    else:
        low, high = np.quantile(values, [0, _SHOWN])
    colours = colormaps["RdBu_r" if centred else "viridis"].with_extremes(bad="#B0B0B0")
    return {"cmap": colours, "vmin": low, "vmax": high}


def colour_bar(mesh: Any, ax: Any, meaning: str) -> None:
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.02)
    bar.set_label(meaning, **literal(meaning))
    bar.outline.set_visible(False)


def edges(index: pd.Index) -> np.ndarray:
    """The borders of cells. An age group runs from its age to the next; other cells are centred."""
    values = style.floats(index)
    steps = np.diff(values) if len(values) > 1 else np.ones(1)
    if index.name == "age":
        return np.append(values, values[-1] + steps[-1]) - 0.5
    middles = (values[:-1] + values[1:]) / 2
    return np.concatenate([[values[0] - steps[0] / 2], middles, [values[-1] + steps[-1] / 2]])
