"""The two sides of a formula's bilinear terms: a loading, and an index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from glmmort.design.predictor import Part, Product
from glmmort.design.scale import Scale
from glmmort.formula.terms import Term


def sides(product: Product, terms: Sequence[Term]) -> tuple[Part, Part]:
    """The loading, then the index: the side that moves with time, or else the right one."""
    left, right = (any(terms[i].variables & {"year", "cohort"} for i in part.terms) for part in product.parts)
    return (
        (product.parts[1], product.parts[0]) if left and not right else (product.parts[0], product.parts[1])
    )


def loading_terms(product: Product, terms: Sequence[Term]) -> list[int]:
    """The terms that leave a product linear in the others, once they are known."""
    if product.is_bilinear:
        return list(sides(product, terms)[0].terms)
    return [term for part in product.parts if part.link != "identity" for term in part.terms]


def shared_factors(product: Product, terms: Sequence[Term]) -> list[str]:
    """The categories that every term of both sides is crossed with. Each level has a product of its own."""
    names = [[terms[i].axes[a].call.name for a in terms[i].level_axes] for i in product.terms]
    return [name for name in names[0] if all(name in others for others in names)]


def scales_of(
    products: Sequence[Product], terms: Sequence[Term], support: Mapping[int, np.ndarray]
) -> list[Scale]:
    families: dict[tuple[tuple[str, ...], ...], list[Product]] = {}
    for item in products:
        if item.is_bilinear:
            names = (
                tuple(terms[i].name.partition(":")[2] for i in part.terms) for part in sides(item, terms)
            )
            families.setdefault(tuple(names), []).append(item)
    # Beside another period term a loading is a deviation from it, and its sum may be near zero.
    leading = not any("year" in term.variables for term in terms if not term.prefix)
    scales = []
    for family in families.values():
        shared = shared_factors(family[0], terms)
        loadings, indices = (
            [_by_group(sides(item, terms)[side], terms, support, shared) for item in family]
            for side in (0, 1)
        )
        for group, (columns, totals) in loadings[0].items():
            if len(columns) and len(indices[0][group][0]):
                b, k = (np.stack([each[group][0] for each in side], axis=1) for side in (loadings, indices))
                first = [terms[sides(item, terms)[0].terms[0]].name for item in family]
                labels = [f"{name} for {' '.join(map(str, group))}" if group else name for name in first]
                scales.append(Scale(b, k, totals, leading and family[0].name == "mult", labels))
    return scales


def _by_group(
    part: Part, terms: Sequence[Term], support: Mapping[int, np.ndarray], shared: list[str]
) -> dict[tuple[object, ...], tuple[np.ndarray, np.ndarray]]:
    """The coefficients with data at each level of the shared factors, and the weights that add them up."""
    found: dict[tuple[object, ...], list[np.ndarray]] = {}
    for i in part.terms:
        term = terms[i]
        totals: np.ndarray = np.ones(())
        for axis in term.axes:
            totals = np.multiply.outer(
                totals, np.ones(axis.size) if axis.has_levels else axis.effects.sum(axis=0)
            )
        leading = [[axis.call.name for axis in term.axes].index(name) for name in shared]
        groups = list(product(*(term.axes[a].labels for a in leading)))
        columns, totals, supported = (
            np.moveaxis(array, leading, range(len(leading))).reshape(len(groups), -1)
            for array in (term.columns, totals, support[i] & (term.columns < term.n_coefficients))
        )
        for row, group in enumerate(groups):
            found.setdefault(group, []).append(np.stack([columns[row], totals[row]])[:, supported[row]])
    joined = {group: np.hstack(pieces) for group, pieces in found.items()}
    return {group: (both[0].astype(np.intp), both[1]) for group, both in joined.items()}
