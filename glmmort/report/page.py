"""Pieces of an HTML page. Each takes plain text and escapes it, so users' labels stay text."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from html import escape
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

#: The page runs no script and fetches nothing, whatever got into it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PANEL_INCHES = (5.6, 3.7)
_DPI = 130


def page(title: str, subtitle: str, cautions: Iterable[str], sections: Mapping[str, list[str]]) -> str:
    """A whole document. ``sections`` holds pieces of HTML under their headings."""
    css = resources.files("glmmort.report").joinpath("report.css").read_text("utf-8")
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{anchor}">{heading}</a>' for heading, anchor in anchors.items())
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>\n<style>\n{css}</style>\n</head>\n<body>",
        f"<header><h1>{escape(title)}</h1>{paragraph(subtitle)}<nav>{links}</nav></header>\n<main>",
        *(f'<p class="caution"><strong>Caution.</strong> {escape(caution)}</p>' for caution in cautions),
    ]
    for heading, pieces in sections.items():
        lines += [f'<section id="{anchors[heading]}"><h2>{heading}</h2>', *pieces, "</section>"]
    return "\n".join([*lines, "</main>\n</body>\n</html>\n"])


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def code(text: str) -> str:
    return f"<pre><code>{escape(text)}</code></pre>"


def folded(label: str, piece: str, is_open: bool = False) -> str:
    opening = "<details open>" if is_open else "<details>"
    return f"{opening}<summary>{escape(label)}</summary>{piece}</details>"


def scrolling(piece: str) -> str:
    """What is wider than a phone scrolls by itself, and leaves the page as it is."""
    return f'<div class="scroll" tabindex="0">{piece}</div>'


def table(frame: pd.DataFrame, formats: str | Mapping[str, str] = ".5g") -> str:
    """The columns of a table. ``formats`` is for those of fractions: one for all, or one by name."""
    header = []
    columns = []
    for name, column in frame.items():
        kind = "" if pd.api.types.is_numeric_dtype(column) else ' class="text"'
        spec = formats if isinstance(formats, str) else formats.get(str(name), ".5g")
        texts = (format(value, spec) if isinstance(value, float) else str(value) for value in column)
        header.append(f'<th scope="col"{kind}>{escape(str(name))}</th>')
        columns.append([f"<td{kind}>{escape(text)}</td>" for text in texts])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns))
    return scrolling(f"<table><thead><tr>{''.join(header)}</tr></thead><tbody>\n{rows}\n</tbody></table>")


def figures(drawings: Mapping[str, Callable[[], Any]]) -> str:
    """A grid of figures. Under each caption is a function that draws on a new figure and returns the axes."""
    pieces = "".join(_figure(caption, draw) for caption, draw in drawings.items())
    return f'<div class="figures">{pieces}</div>'


def _figure(caption: str, draw: Callable[[], Any]) -> str:
    import matplotlib.pyplot as plt

    before = set(plt.get_fignums())
    buffer = io.BytesIO()
    try:
        with plt.ioff():
            axes = np.ravel(draw())
            figure = axes[0].figure
            legend = axes[0].get_legend()
            is_wide = len(axes) > 1 or (legend is not None and len(legend.get_texts()) > 12)
            if not is_wide:
                figure.set_size_inches(_PANEL_INCHES)
            elif len(axes) == 1:
                figure.set_size_inches(2 * _PANEL_INCHES[0], 5)
            figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white", metadata={"Software": None})
    finally:
        for number in set(plt.get_fignums()) - before:  # or a notebook would show them all
            plt.close(number)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    image = f'<img src="{source}" alt="{escape(caption)}">'
    text = f"<figcaption>{escape(caption)}</figcaption>"
    if is_wide:
        return f'<figure class="wide">{scrolling(image)}{text}</figure>'
    return f"<figure>{image}{text}</figure>"
