"""The look that all figures share. It is set on each axes, and never on matplotlib's global settings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmmort.plots.text import literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#666666"
RATE_LABEL = "Deaths per person-year"

_LEGEND_INSIDE = 6
_LEGEND_ROWS = 22


def pen(number: int) -> dict[str, Any]:
    """The colour and dashes of the n-th line. The dashes change each time the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


def panels(count: int, ax: Any) -> np.ndarray:
    """A flat array of ``count`` styled axes: the caller's, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        most_columns = 3 if count <= 9 else 4
        columns = 2 if count == 4 else min(count, most_columns)
        rows = math.ceil(count / columns)
        size = (7.5, 4.5) if count == 1 else (4.4 * columns, 3.3 * rows)
        figure = plt.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(
            f"This figure needs {count} axes, and ax= has {len(axes)}. Leave it out for a new figure."
        )
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="#E8E8E8", linewidth=0.6)
        each.set_axisbelow(True)
    return axes


def panel(ax: Axes | None) -> Axes:
    return panels(1, ax)[0]


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(x, **literal(x))
    ax.set_ylabel(y, **literal(y))
    if title:
        ax.set_title(title, fontsize="medium", **literal(title))


def whole_ticks(axis: Any, values: pd.Index | np.ndarray) -> None:
    """Keep an axis of years or ages from showing 2012.5."""
    from matplotlib.ticker import MaxNLocator

    if (np.asarray(values, dtype=float) % 1 == 0).all():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def named_ticks(axis: Any, names: Sequence[str], **options: Any) -> None:
    axis.set_ticks(range(len(names)), names, **literal(*names), **options)


def log_scale(*axes: Axes) -> None:
    """Log y axes in plain decimals. Call it after drawing: a narrow range gets more ticks."""
    from matplotlib.ticker import AutoLocator, FormatStrFormatter, LogLocator, NullFormatter, NullLocator

    for ax in axes:
        if ax is axes[0] or not ax.get_shared_y_axes().joined(ax, axes[0]):
            ax.set_yscale("log", nonpositive="mask")
    for ax in axes:
        decades = np.ptp(np.log10(ax.get_ylim()))
        multiples = (1,) if decades > 3 else (1, 2, 5)
        ax.yaxis.set_major_locator(LogLocator(subs=multiples) if decades > 1 else AutoLocator())
        ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.yaxis.set_minor_formatter(NullFormatter())
        if len(axes) > 1:  # small panels have no room for them
            ax.yaxis.set_minor_locator(NullLocator())


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], beside: bool = False) -> None:
    """A legend of the named entries, beside the axes when it is long."""
    entries = [(artist, name) for artist, name in entries if name]
    if not entries:
        return
    outside = beside or len(entries) > _LEGEND_INSIDE
    box = ax.legend(
        [artist for artist, _ in entries],
        ["-"] * len(entries),
        loc="upper left" if outside else "best",
        bbox_to_anchor=(1.01, 1) if outside else None,
        ncols=math.ceil(len(entries) / _LEGEND_ROWS),
        frameon=False,
        fontsize="small",
    )
    name_entries(box, [name for _, name in entries])


def name_entries(box: Legend, names: Sequence[str]) -> None:
    """A legend is named after it is made, since matplotlib drops a name that starts with "_"."""
    for text, name in zip(box.get_texts(), names):
        text.set(text=name, **literal(name))


def key(**look: Any) -> Artist:
    """A legend's sample of a line or a marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **{"color": GREY, **look})


def band_keys(coverages: Iterable[float], colour: str, opacity: float) -> list[tuple[Artist, str]]:
    """A legend's entries for bands that lie on top of each other, the widest first."""
    from matplotlib.patches import Patch

    return [
        (Patch(color=colour, alpha=1 - (1 - opacity) ** depth, linewidth=0), f"{100 * coverage:g}% interval")
        for depth, coverage in enumerate(coverages, start=1)
    ]


def line(ax: Axes, values: pd.Series, **look: Any) -> Artist:
    """A Series against its index. A value without neighbours, which a line would not show, gets a dot."""
    y = floats(values)
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": "o", "markersize": 4, "markevery": alone.tolist()} if alone.any() else {}
    return ax.plot(floats(values.index), y, **{"linewidth": 1.6, **dots, **look})[0]


def points(ax: Axes, values: pd.Series, **look: Any) -> Artist:
    dots = {"linestyle": "none", "marker": "o", "markersize": 3.5, "markeredgewidth": 0, "alpha": 0.6}
    return ax.plot(floats(values.index), floats(values), **{**dots, **look})[0]


def band(ax: Axes, lower: pd.Series, upper: pd.Series, colour: str, opacity: float = 0.2) -> None:
    x = floats(lower.index)
    if len(x) == 1:
        ax.vlines(x, floats(lower), floats(upper), color=colour, alpha=opacity, linewidth=8)
    else:
        ax.fill_between(x, floats(lower), floats(upper), color=colour, alpha=opacity, linewidth=0)


def floats(values: pd.Series | pd.Index | pd.DataFrame) -> np.ndarray:
    return values.to_numpy(dtype=float, na_value=np.nan)
