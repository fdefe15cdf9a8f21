"""What people write for a sex, an age group or a year."""

from __future__ import annotations

import math
import re
import unicodedata

from glmmort.data.parsing.grid import Field, text_of

# The first age of an open group that starts wherever the other ages end, as Eurostat's Y_OPEN does.
AFTER_THE_LAST = -1

_SEXES = {
    "female": "f female females w woman women girls",
    "male": "m male males man men boys",
    "total": "t b total all both persons people unisex",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}
_TOTAL = re.compile(r"(grand |sub ?-?)?totals?\b.*|.* total|sum|all|all (ages|years|persons)")
_UNKNOWN = re.compile(r"(age )?(unk|unknown|ns|not stated|not specified|unspecified)( age)?")
_AGE_WORDS = re.compile(
    r"^(aged?|ages|from|y_?|x)(?= ?\d|lt|ge|open)|(?<![a-z])(years?|yrs?|y)( old| of age)?\b"
)
_NUMBER = r"(\d{1,9})(?:[.,]0+)?"
_OPEN_AGE = re.compile(
    rf"{_NUMBER}(?:\+|-|plus|(?:and|or|&)(?:over|older|above|more|up))|(?:>=|≥|ge){_NUMBER}"
)
_YEAR = re.compile(rf"[xy]?{_NUMBER}([+-]?) ?(?:\*+|[pr]|\([a-z ]+\)|\[[a-z0-9 ]+\])?")
_MONTHS = "jan|feb|mar|mär|mrz|apr|avr|abr|ma[yij]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}\b.*|\d+[-/. ]+({_MONTHS}).*|({_MONTHS})[a-z]*[-/. ]+\d+|4\d{{4}}"
)


def plain(field: Field) -> str:
    """A keyword without its letter case, odd spaces, odd dashes and full stop. Prose is cut short."""
    text = unicodedata.normalize("NFKC", text_of(field)[:200]).casefold()
    return re.sub("[‐-―−]", "-", " ".join(text.split())).removesuffix(".")


def _without_gloss(field: Field) -> str:
    """Eurostat can write a code with its meaning, as in ``F:Females``."""
    return re.sub(r"^([fmt]|y[\w-]+|unk|total):.+", r"\1", plain(field))


def is_total(field: Field) -> bool:
    return bool(_TOTAL.fullmatch(_without_gloss(field)))


def is_unknown(field: Field) -> bool:
    return bool(_UNKNOWN.fullmatch(_without_gloss(field)))


def is_date(field: Field) -> bool:
    """Whether this is what a spreadsheet makes of ``1-4``: a date, or the serial number of one."""
    return bool(_DATE.fullmatch(plain(field)))


def parse_sex(field: Field) -> str | None:
    """``female``, ``male`` or ``total``."""
    return _SEX_OF.get(_without_gloss(field).removesuffix(" sexes"))


def parse_age(field: Field) -> tuple[int, float] | None:
    """The first age of a group and its width, which is NaN where a bare number leaves it unsaid."""
    text = _AGE_WORDS.sub("", _without_gloss(field))
    if re.search(r"\d +\d", text):
        return None
    text = text.replace(" ", "")
    if match := re.fullmatch(_NUMBER, text):
        return int(match[1]), math.nan
    if match := _OPEN_AGE.fullmatch(text):
        return int(match[1] or match[2]), math.inf
    if match := re.fullmatch(rf"(?:<|lt|under|lessthan){_NUMBER}", text):
        return _age_group(0, int(match[1]))
    if match := re.fullmatch(rf"{_NUMBER}(?:-|to|_){_NUMBER}", text):
        return _age_group(int(match[1]), int(match[2]) + 1)
    if match := re.fullmatch(r"\[(\d{1,3}),(\d{1,3})\)", text):
        return _age_group(int(match[1]), int(match[2]))
    return (AFTER_THE_LAST, math.inf) if text in ("open", "open-endedageclass") else None


def _age_group(first: int, end: int) -> tuple[int, float] | None:
    """The group from ``first`` up to, but not including, ``end``."""
    return (first, float(end - first)) if end > first else None


def parse_year(field: Field) -> tuple[int, int] | None:
    """A year, and -1 or 1 for the territory before or after a change (``1925-``, ``1925+``), else 0."""
    match = _YEAR.fullmatch(plain(field))
    if match is None:
        return None
    territory = {"-": -1, "": 0, "+": 1}[match[2]]
    return int(match[1]), territory
