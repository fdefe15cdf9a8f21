"""Tables of text with notes, for a console and for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 92
_STYLE = {"table_dec_above": "=", "table_dec_below": "", "header_dec_below": "-", "colsep": "  "}


class TextSummary(Summary):
    """A statsmodels ``Summary`` whose HTML escapes its text, in which users' labels appear."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title
        self.notes: list[str] = []
        #: The headers and the rows of each table, as text.
        self.parts: list[tuple[Sequence[str] | None, Sequence[Sequence[str]]]] = []

    def add_rows(self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None = None) -> None:
        """A table of text. Without headers it is pairs of a label and a value."""
        aligns = "lrlr" if headers is None else "l" + "r" * (len(headers) - 1)
        self.parts.append((headers, rows))
        style = {**_STYLE, "data_aligns": aligns, "header_align": "r"}
        self.tables.append(SimpleTable([list(row) for row in rows], headers, txt_fmt=style))

    def add_notes(self, notes: Sequence[str]) -> None:
        self.notes += notes
        self.extra_txt = "\n".join(
            textwrap.fill(note, _WIDTH, subsequent_indent="    ", break_long_words=False)
            for note in self.notes
        )

    def as_text(self) -> str:
        return "\n".join([self.title, *(table.as_text() for table in self.tables), "", self.extra_txt or ""])

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        tables = []
        for headers, rows in self.parts:
            head = row(headers, "th") if headers else ""
            body = "".join(row(cells, "td") for cells in rows)
            tables.append(f"<table class='simpletable'>{head}{body}</table>")
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<p><strong>{escape(self.title)}</strong></p>{''.join(tables)}{notes}"
