"""The log rate as a function of the coefficients: a sum of products of sums of terms."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from glmmort.design.block import Block, Entries, multiply


class Part(NamedTuple):
    """``link`` of the sum of these terms, which are positions in the formula's list of terms."""

    terms: tuple[int, ...]
    link: str = "identity"


class Product(NamedTuple):
    """A non-linear term: the product of its parts."""

    name: str
    parts: tuple[Part, ...]

    @property
    def terms(self) -> tuple[int, ...]:
        return tuple(term for part in self.parts for term in part.terms)

    @property
    def is_bilinear(self) -> bool:
        return [part.link for part in self.parts] == ["identity", "identity"]


@dataclass(eq=False)
class Predictor:
    """A formula on a set of cells. ``scales`` multiplies each product by known numbers, or by none."""

    blocks: dict[int, Block]
    products: list[Product]
    scales: list[np.ndarray | None]
    size: int

    def __post_init__(self) -> None:
        inner = {term for product in self.products for term in product.terms}
        self.linear = [term for term in self.blocks if term not in inner]

    def take(self, cells: np.ndarray) -> Predictor:
        """The same terms on the cells marked True."""
        if cells.all():
            return self
        blocks = {term: block.take(cells) for term, block in self.blocks.items()}
        scales = [None if scale is None else scale[cells] for scale in self.scales]
        return Predictor(blocks, self.products, scales, int(cells.sum()))

    def only(self, terms: Collection[int]) -> Predictor:
        """Some of the terms on the same cells."""
        kept = [i for i, product in enumerate(self.products) if product.terms[0] in terms]
        blocks = {term: block for term, block in self.blocks.items() if term in terms}
        return Predictor(blocks, [self.products[i] for i in kept], [self.scales[i] for i in kept], self.size)

    def total(self, terms: Collection[int], params: np.ndarray) -> np.ndarray:
        if not terms:
            return np.zeros((self.size, *params.shape[1:]))
        return reduce(np.ndarray.__iadd__, (self.blocks[term].times(params) for term in terms))

    def at(self, params: np.ndarray) -> Expansion:
        return Expansion(self, params)


class Expansion:
    """The predictor at some coefficients: its value ``eta``, and the design of its derivatives.

    The derivative with respect to a term's coefficients is the term's columns times its entry in ``slopes``.
    """

    def __init__(self, predictor: Predictor, params: np.ndarray) -> None:
        self.blocks, self._products = predictor.blocks, predictor.products
        self._shape = params.shape
        self.eta = predictor.total(predictor.linear, params)
        self.slopes: dict[int, np.ndarray | None] = dict.fromkeys(predictor.linear)
        self._derivatives = []
        for product, scale in zip(predictor.products, predictor.scales):
            parts = [_LINKS[part.link](predictor.total(part.terms, params)) for part in product.parts]
            self._derivatives.append((parts, scale))
            self.eta += _product([part[0] for part in parts], scale)
            for i, part in enumerate(product.parts):
                self.slopes.update(dict.fromkeys(part.terms, _derivative(parts, scale, i)))

    def transposed(self, residuals: np.ndarray, terms: Collection[int]) -> np.ndarray:
        """X' r, over the columns of these terms."""
        out = np.zeros((self._shape[0], *residuals.shape[1:]))
        for term in terms:
            self.blocks[term].add_transposed(multiply(residuals, self.slopes[term]), out)
        out[-1] = 0
        return out

    def times(self, direction: np.ndarray) -> np.ndarray:
        """X b."""
        pieces = (multiply(self.blocks[term].times(direction), slope) for term, slope in self.slopes.items())
        return sum(pieces, np.zeros(len(self.eta)))

    def gram(
        self, weights: np.ndarray, terms: Collection[int], score: np.ndarray | None = None
    ) -> Iterator[Entries]:
        """X' W X. Given each cell's ``score``, the predictor's own curvature makes it the exact Hessian."""
        bends = {} if score is None else self._bends(score)
        weighted = {term: multiply(weights, self.slopes[term]) for term in terms}
        for a, b in combinations_with_replacement(sorted(terms), 2):
            both = multiply(weighted[a], self.slopes[b])
            yield self.blocks[a].cross(self.blocks[b], both - bends[a, b] if (a, b) in bends else both)

    def matrix(self) -> sparse.csr_array:
        """X itself."""
        scaled = (
            self.blocks[term].matrix if slope is None else self.blocks[term].matrix.multiply(slope[:, None])
            for term, slope in self.slopes.items()
        )
        return sparse.csr_array(sum(scaled, sparse.csr_array((len(self.eta), self._shape[0]))))

    def _bends(self, score: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
        bends = {}
        for product, (parts, scale) in zip(self._products, self._derivatives):
            for i, j in combinations_with_replacement(range(len(parts)), 2):
                if i != j or product.parts[i].link != "identity":
                    bend = multiply(score, _derivative(parts, scale, i, j))
                    bends.update(
                        {(a, b): bend for a in product.parts[i].terms for b in product.parts[j].terms}
                    )
        return bends


#: A link's value and first two derivatives. None stands for a derivative of one.
_Derivatives = tuple[np.ndarray | None, ...]


def _identity(x: np.ndarray) -> _Derivatives:
    return x, None


def _exp(x: np.ndarray) -> _Derivatives:
    return (np.exp(np.minimum(x, 300)),) * 3


def _log_logistic(x: np.ndarray) -> _Derivatives:
    rest = special.expit(-x)
    return special.log_expit(x), rest, rest * (rest - 1)


_LINKS = {"identity": _identity, "exp": _exp, "log_logistic": _log_logistic}


def _derivative(
    parts: list[_Derivatives], scale: np.ndarray | None, *with_respect_to: int
) -> np.ndarray | None:
    return _product([part[with_respect_to.count(i)] for i, part in enumerate(parts)], scale)


def _product(factors: list[np.ndarray | None], scale: np.ndarray | None) -> np.ndarray | None:
    present = [factor for factor in [*factors, scale] if factor is not None]
    return reduce(multiply, present) if present else None
