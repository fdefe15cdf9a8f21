"""Deterministic starting values for non-linear terms, and the estimates by singular value decomposition."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy import linalg, special

from glmmort.data.columns import Columns
from glmmort.design.predictor import Part, Predictor, Product
from glmmort.formula.bilinear import shared_factors, sides
from glmmort.formula.formula import Formula
from glmmort.irls.arrow import Arrow, Layout
from glmmort.irls.system import factorise


class LeastSquaresStart:
    """Fits the terms to log rates one after another: the linear ones, then each product to what is left."""

    def __init__(self, formula: Formula, predictor: Predictor, columns: Columns, layout: Layout) -> None:
        self.formula, self.predictor, self.columns, self.layout = formula, predictor, columns, layout

    def __call__(
        self, params: np.ndarray, free: Collection[int], log_rates: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """``params`` with its ``free`` terms, which are zero, filled in."""
        predictor, terms = self.predictor, self.formula.terms
        products = [
            (p, scale) for p, scale in zip(predictor.products, predictor.scales) if p.terms[0] in free
        ]
        known = predictor.only([term for term in predictor.blocks if term not in free]).at(params).eta
        params = params.copy()
        for product, scale in products:
            acting = weights if scale is None else weights * (scale != 0)
            if product.parts[0].link == "log_logistic":
                params += self._fit(
                    product.terms, special.logit(np.minimum(np.exp(log_rates - known) / 2, 0.9)), acting
                )
            elif not product.is_bilinear:
                for part in product.parts:  # a small level, so that the exponent has a slope
                    params += self._fit(part.terms, np.full(len(weights), 0.1), acting) * (
                        part.link == "identity"
                    )
        # A random walk is there for the residuals, and would take the level too.
        linear = [
            i
            for i in predictor.linear
            if i in free and not any(a.has_levels and a.call.lam for a in terms[i].axes)
        ]
        if any(product.is_bilinear for product, _ in products):
            # A cohort term would take the trend that a bilinear period term is there to carry.
            linear = [term for term in linear if "cohort" not in terms[term].variables]
        params += self._fit(linear, log_rates - predictor.at(params).eta, weights)
        for product, scale in products:
            if product.is_bilinear:
                rest = log_rates - predictor.at(params).eta
                if scale is not None:
                    rest = np.divide(rest, scale, out=np.zeros(len(rest)), where=scale != 0)
                params += self._leading_pair(product, rest)
        return params

    def _leading_pair(self, product: Product, rest: np.ndarray) -> np.ndarray:
        parts = sides(product, self.formula.terms)
        shared = shared_factors(product, self.formula.terms)
        groups = self.columns.key(
            sorted({v for n in shared for v in self.formula.calls[n].margins[0].expression.variables})
        )
        keys = [self.columns.key(self._variables(part)) for part in parts]
        loading, index = np.zeros(len(rest)), np.zeros(len(rest))
        order = np.argsort(groups.codes, kind="stable")
        for cells in np.split(order, np.cumsum(np.bincount(groups.codes))[:-1]):
            rows, across = (
                np.cumsum(np.bincount(key.codes[cells]) > 0)[key.codes[cells]] - 1 for key in keys
            )
            shape = (rows.max() + 1, across.max() + 1)
            places, size = rows * shape[1] + across, shape[0] * shape[1]
            means = (
                np.bincount(places, rest[cells], size) / np.maximum(np.bincount(places, None, size), 1)
            ).reshape(shape)
            right = linalg.eigh(means.T @ means, subset_by_index=[shape[1] - 1] * 2, check_finite=False)[1][
                :, 0
            ]
            left = means @ right
            length = np.linalg.norm(left)
            loading[cells], index[cells] = (
                (left / length if length else left + 1)[rows],
                length * right[across],
            )
        ones = np.ones(len(rest))
        return self._fit(parts[0].terms, loading, ones) + self._fit(parts[1].terms, index, ones)

    def _variables(self, part: Part) -> list[str]:
        return sorted({name for term in part.terms for name in self.formula.terms[term].variables})

    def _are_orthogonal_levels(self, terms: Sequence[int]) -> bool:
        """One term of plain levels; or one that time leaves alone and one of years, on a complete grid."""
        blocks, found = [self.predictor.blocks[i] for i in terms], [self.formula.terms[i] for i in terms]
        if any(block.margins or block.scale is not None for block in blocks):
            return False
        in_time = [term.variables & {"year", "cohort"} for term in found]
        keep_all = all(len(term.own_columns) == term.columns.size for term in found)
        return len(terms) == 1 or (
            keep_all and in_time == [set(), {"year"}] and found[1].variables == {"year"}
        )

    def _fit(self, terms: Sequence[int], target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weighted least squares. A ridge stands in for constraints, and a second step undoes its bias."""
        params = np.zeros(self.formula.n_coefficients + 1)
        if not terms:
            return params
        design = Predictor({term: self.predictor.blocks[term] for term in terms}, [], [], len(target)).at(
            params
        )
        if self._are_orthogonal_levels(terms):  # a mean at each level, one term after the other
            for term in terms:
                totals = design.transposed(weights, [term])
                rest = target - design.times(params) if params.any() else target
                params += design.transposed(weights * rest, [term]) / np.where(totals > 0, totals, 1)
            return params
        gram = Arrow(self.layout, design.gram(weights, terms))
        cholesky = factorise(gram, np.zeros(0, dtype=np.intp), (1e-8, 1e-5, 1e-2))
        for _ in range(2):
            params += cholesky.solve(design.transposed(weights * (target - design.times(params)), terms))
        return params
