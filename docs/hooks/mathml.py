"""Turn the TeX that arithmatex has marked into MathML, which a browser typesets with no script or network."""

from __future__ import annotations

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
FUNCTION = re.compile(r"<m[io]>(log|exp|min|max|logit)</m[io]>")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def typeset(marked: re.Match) -> str:
        tag = marked[1]
        tex = html.unescape(marked[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter passes on a command that it does not know
            raise PluginError(f"{page.file.src_uri}: cannot typeset {tex}")
        mathml = FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
        mathml = re.sub(r"<m[io]>(~|&#x0007E;)</m[io]>", "<mo>∼</mo>", mathml)  # \sim is a relation
        return f'<{tag} class="maths">{mathml}</{tag}>'

    return MARKED.sub(typeset, content)
