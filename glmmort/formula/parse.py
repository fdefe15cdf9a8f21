"""A formula's text as lists of terms: one for the linear part, and one for each side of a non-linear term."""

from __future__ import annotations

import ast
import re
from collections import Counter
from contextvars import ContextVar
from functools import lru_cache
from typing import NamedTuple, Protocol

import patsy

from glmmort.errors import FormulaError
from glmmort.formula.factors import names_in

#: A term, as the code of its factors. The intercept has none.
TermCode = tuple[str, ...]

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKENS = re.compile(rf"{_STRING}|[\w.]+\s*\(|[()\[\]{{}},]")
_NONLINEAR = ("mult", "log_logistic")


class ParsedProduct(NamedTuple):
    """A non-linear term: each part's label, link and terms, and the factors that it is crossed with."""

    name: str
    parts: list[tuple[str, str, list[TermCode]]]
    crossed_with: TermCode


class ParsedFormula(NamedTuple):
    linear: list[TermCode]
    products: list[ParsedProduct]

    @property
    def factors(self) -> list[str]:
        """The code of every factor: all the Python that evaluating the formula runs."""
        terms = list(self.linear)
        for product in self.products:
            terms += [product.crossed_with, *(term for _, _, part in product.parts for term in part)]
        return list(dict.fromkeys(code for term in terms for code in term))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for code in self.factors for name in names_in(code)))


class Guard(Protocol):
    """May refuse a formula before patsy expands its text, and before any of its code is run."""

    def check_text(self, text: str) -> None: ...

    def check_code(self, parsed: ParsedFormula) -> None: ...


#: Set while a saved file is opened, so that even a formula that a preset builds is checked.
GUARD: ContextVar[Guard | None] = ContextVar("guard", default=None)


def parse(formula: str) -> ParsedFormula:
    """Read a formula without evaluating any of it."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"A formula is text, such as 'deaths ~ age + C(year)', not {type(formula).__name__}."
        )
    text, calls = _set_aside(formula)
    description = _describe(text)
    if [term.name() for term in description.lhs_termlist] != ["deaths"]:
        raise FormulaError(f"A formula starts with 'deaths ~', and {formula!r} does not. Rename the column.")
    linear, products, seen = [], [], Counter[str]()
    for term in _codes(description):
        inner = [code for code in term if code in calls]
        if len(inner) > 1:
            raise FormulaError(
                f"{formula!r} crosses two non-linear terms. Put the factors inside one mult()."
            )
        if not inner:
            linear.append(term)
            continue
        function, arguments = calls[inner[0]]
        seen[function] += 1
        name = function + (str(seen[function]) if seen[function] > 1 else "")
        products.append(
            ParsedProduct(name, _parts(name, function, arguments), tuple(c for c in term if c != inner[0]))
        )
    if not linear and not products:
        raise FormulaError(f"{formula!r} has no terms. Add one, such as C(age).")
    parsed = ParsedFormula(linear, products)
    for code in parsed.factors:
        try:
            ast.parse(code, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise FormulaError(f"Cannot read {code!r} in the formula: {error}.") from error
    if guard := GUARD.get():
        guard.check_code(parsed)
    return parsed


def _parts(name: str, function: str, arguments: list[str]) -> list[tuple[str, str, list[TermCode]]]:
    expected = 2 if function == "mult" else 1
    if len(arguments) != expected:
        raise FormulaError(f"{function}() takes {expected} argument(s), as in mult(C(age), C(year)).")
    if function == "log_logistic":
        return [(name, function, _codes(_describe(arguments[0])))]
    parts = []
    for side, argument in zip(("left", "right"), arguments):
        text, calls = _set_aside(argument, ("exp",))
        link = "exp" if text.strip() in calls else "identity"
        inner = calls[text.strip()][1][0] if link == "exp" else argument
        terms = _codes(_describe("0 + " + inner))
        if not terms:
            raise FormulaError(f"The {side} side of {name}() has no terms. Add one, such as C(age).")
        parts.append((f"{name}.{side}", link, terms))
    return parts


def _set_aside(
    text: str, functions: tuple[str, ...] = _NONLINEAR
) -> tuple[str, dict[str, tuple[str, list[str]]]]:
    """Replace each call of ``functions`` with a name of its own: patsy would merge two equal calls."""
    calls: dict[str, tuple[str, list[str]]] = {}
    pieces, copied, depth = [], 0, 0
    function, arguments, start = "", list[str](), 0
    for token in _TOKENS.finditer(text):
        word = token.group()
        if word[0] in "'\"":
            continue
        if not depth:
            if word[:-1].strip() in functions:
                pieces.append(text[copied : token.start()])
                function, arguments, start, depth = word[:-1].strip(), [], token.end(), 1
            continue
        depth += (word[-1] in "([{") - (word in ")]}")
        if not depth or (depth == 1 and word == ","):
            arguments.append(text[start : token.start()])
            start = copied = token.end()
        if not depth:
            pieces.append(f"_{function}_{len(calls)}")
            calls[pieces[-1]] = (function, arguments)
    if depth:
        raise FormulaError(f"{function}( is never closed in {text!r}. Add the bracket.")
    return "".join(pieces) + text[copied:], calls


#: patsy reads slowly, and a study reads the same formula for every fit.
_read = lru_cache(maxsize=64)(patsy.ModelDesc.from_formula)


def _describe(text: str) -> patsy.ModelDesc:
    try:
        if guard := GUARD.get():
            guard.check_text(text)
        return _read(text)
    except Exception as error:  # patsy lets errors of Python's tokenizer through
        raise FormulaError(f"Cannot read the formula: {error}") from error


def _codes(description: patsy.ModelDesc) -> list[TermCode]:
    return [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
