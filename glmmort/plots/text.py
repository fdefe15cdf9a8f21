"""Words on figures. Users' labels are shown as they were typed, in any script."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache
from typing import Any


def literal(*texts: str) -> dict[str, Any]:
    """The text properties that show these as plain text, with installed fonts for the letters they need."""
    from matplotlib import rcParams

    families = list(rcParams["font.family"])
    letters = frozenset(ord(letter) for text in texts for letter in text if not letter.isascii())
    return {"parse_math": False, "usetex": False, "fontfamily": families + _fonts_for(letters, *families)}


def group_name(label: Hashable) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def axis_name(name: Hashable) -> str:
    """The label of an axis that shows an index. A user's own covariate keeps its spelling."""
    known = {"age": "Age", "year": "Year", "cohort": "Year of birth", "step": "Years ahead"}
    return "" if name is None else known.get(str(name), str(name))


@cache
def _fonts_for(letters: frozenset[int], *families: str) -> list[str]:
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    if not letters:
        return []
    missing = letters - get_font(findfont(FontProperties(family=list(families)))).get_charmap().keys()
    found = []
    for font in sorted(fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        if font.style != "normal" or font.name.startswith("Last Resort"):  # which draws only boxes
            continue
        try:
            covered = missing & get_font(font.fname).get_charmap().keys()
        except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
            continue
        if covered:
            found.append(font.name)
            missing -= covered
    return found
