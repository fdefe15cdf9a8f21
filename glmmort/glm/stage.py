"""One run of the loop: some terms fitted to some cells. Most models have a single stage."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmmort.data.cells import Cells
from glmmort.formula.bilinear import Scale, loading_terms, scales_of
from glmmort.formula.blocking import choose_blocks
from glmmort.formula.constraints import Constraints, matrix_of
from glmmort.formula.formula import Formula
from glmmort.formula.penalties import penalty_of
from glmmort.formula.predictor import Predictor
from glmmort.glm.identification import Identification, identify
from glmmort.glm.starting import LeastSquaresStart
from glmmort.irls.arrow import Layout
from glmmort.irls.likelihood import Likelihood
from glmmort.irls.loop import IRLS, Settings
from glmmort.irls.penalized import first_weights
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.solvers import few_threads, solver_for


class StagePlan(NamedTuple):
    """Fit ``terms`` to the cells marked in ``cells``, with the terms of earlier stages as an offset."""

    name: str
    terms: list[int]
    cells: np.ndarray


class Stage:
    """A plan made ready for the loop. ``predictor`` holds its terms and the earlier ones, on its cells."""

    def __init__(self, plan: StagePlan, formula: Formula, cells: Cells, predictor: Predictor) -> None:
        self.name, self.terms, self.cells = plan
        self.formula, self.predictor = formula, predictor
        self.columns = cells.columns if self.cells.all() else cells.columns.take(np.flatnonzero(self.cells))
        self.deaths, self.weights = cells.deaths[self.cells], cells.weight[self.cells]
        self.offset = np.log(cells.exposure[self.cells])
        self.support = {i: self.levels_with(i, self.weights) for i in self.terms}
        self.penalties = [penalty for i in self.terms if (penalty := penalty_of(formula.terms[i], i))]
        self.products = [product for product in formula.products if product.terms[0] in self.terms]
        self.owned = np.zeros(formula.n_coefficients + 1, dtype=bool)
        for i in self.terms:
            self.owned[formula.terms[i].own_columns] = True

    def levels_with(self, term: int, values: np.ndarray) -> np.ndarray:
        """For each coefficient of a term, whether ``values`` is positive in any cell of its level."""
        return self.formula.terms[term].spread(self.predictor.blocks[term].level_totals(values) > 0)

    def constrain(self, equalities: Constraints, inequalities: Constraints) -> None:
        self.given, self.inequalities = equalities.within(self.owned), inequalities.within(self.owned)
        self.layout = Layout(
            choose_blocks([self.formula.terms[i] for i in self.terms], self.inequalities.matrix)
        )
        tied = np.zeros(len(self.owned), dtype=bool)
        for columns in (self.inequalities.matrix.indices, *(penalty.columns for penalty in self.penalties)):
            tied[columns] = True
        self.scales: list[Scale] = []
        self._pinned_scales: list[Scale] = []
        for scale in scales_of(self.products, self.formula.terms, self.support):
            pinned = (
                tied[scale.loadings].any() or tied[scale.indices].any() or not scale.is_free_of(self.given)
            )
            (self._pinned_scales if pinned else self.scales).append(scale)

    def fit(
        self, earlier: np.ndarray, likelihood: Likelihood, settings: Settings
    ) -> tuple[Estimate, Identification]:
        """Maximise the likelihood, given the coefficients of the earlier stages."""
        with few_threads(self.layout):
            params = self._first_params(earlier)
            identification = self.identify(params)
            problem = self.problem(identification)
            start = self._start(problem, identification, Estimate(params, likelihood), not self.products)
            estimate = solver_for(problem, start, settings).run()
            if identification.arbitrary is not None and self.products:
                # The start may have been degenerate, in which case a pin would restrict the model.
                identification = self.identify(estimate.params)
                problem = self.problem(identification)
                estimate = solver_for(problem, estimate, settings).run()
            return self._finish(estimate, identification)

    def decompose(
        self, earlier: np.ndarray, likelihood: Likelihood, deaths: np.ndarray, weights: np.ndarray
    ) -> tuple[Estimate, Identification]:
        """Least squares on the log rates, and a singular value decomposition of what that leaves."""
        with few_threads(self.layout):
            params = self._least_squares(earlier, np.log(deaths) - self.offset, weights)
            identification = self.identify(params)
            problem = self.problem(identification)
            estimate = self._start(
                problem, identification, Estimate(params, likelihood, converged=True), False
            )
            mu = np.exp(self.predictor.at(estimate.params).eta + self.offset)
            for _ in range(3):
                estimate.likelihood = estimate.likelihood.retuned(
                    deaths, mu, self.weights, len(mu) - problem.rank
                )[0]
            return self._finish(estimate, identification)

    def identify_again(self, earlier: np.ndarray, estimate: Estimate) -> Identification:
        """The identification under which ``fit`` reached an estimate."""
        identification = self.identify(self._first_params(earlier))
        return self.identify(estimate.params) if identification.arbitrary is not None else identification

    def identify(self, params: np.ndarray) -> Identification:
        expansion = self.predictor.at(params)
        return identify(
            self.formula,
            expansion,
            params,
            self.support,
            self.layout,
            self.penalties,
            self.given,
            self.inequalities,
            self.scales,
            self._pinned_scales,
        )

    def problem(self, identification: Identification) -> Problem:
        return Problem(
            predictor=self.predictor,
            free=self.terms,
            loadings=[
                term for product in self.products for term in loading_terms(product, self.formula.terms)
            ],
            deaths=self.deaths,
            offset=self.offset,
            weights=self.weights,
            layout=self.layout,
            anchors=identification.anchors,
            equalities=identification.equalities,
            scales=identification.scales,
            penalties=[penalty.restricted(identification.equalities) for penalty in self.penalties],
            inequalities=self.inequalities,
            rank=int((self.owned & ~identification.empty).sum()) - len(identification.names),
        )

    @property
    def _guess(self) -> np.ndarray:
        """The deaths, kept away from zero."""
        return self.deaths + 0.5 * np.minimum(np.exp(self.offset), 1)

    def _first_params(self, earlier: np.ndarray) -> np.ndarray:
        if not self.products:
            return earlier
        guess, even = self._guess, all(product.is_bilinear for product in self.products)
        return self._least_squares(
            earlier, np.log(guess) - self.offset, np.ones(len(guess)) if even else guess
        )

    def _least_squares(self, earlier: np.ndarray, log_rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        start = LeastSquaresStart(self.formula, self.predictor, self.columns, self.layout)
        params = start(earlier, self.terms, log_rates, weights)
        for scale in self.scales + self._pinned_scales:
            scale.normalise(params)
        return params

    def _start(
        self, problem: Problem, identification: Identification, estimate: Estimate, from_data: bool
    ) -> Estimate:
        """Meet the equalities, with log rates as near as may be to the estimate's, or to the data's."""
        guess = self._guess
        problem = replace(problem, inequalities=Constraints.stack([], len(estimate.params)))
        plain = IRLS(problem, estimate, Settings())
        point, weights = plain.point(estimate.params), estimate.likelihood.information(guess)
        if problem.penalties:
            estimate.lam = first_weights(problem.penalties, plain.gram(point, weights).diagonal())
            # Not so stiff as to flatten a good start.
            for penalty, lam in zip(problem.penalties, estimate.lam):
                implied = penalty.ranks(lam) / np.maximum(penalty.roughness(point.params), 1e-300)
                np.minimum(lam, implied, out=lam, where=np.isnan(penalty.fixed))
        aim = np.log(guess) if from_data else point.log_mu
        shortfall = identification.targets - [row.at(point.params) for row in problem.equalities]
        if np.abs(shortfall).max(initial=0) > 1e-10:
            matrix = matrix_of(problem.equalities, len(point.params))
            point = plain.point(
                point.params + matrix.T @ np.linalg.solve((matrix @ matrix.T).toarray(), shortfall)
            )
        elif not from_data:
            return estimate
        system = solver_for(problem, estimate, Settings()).system(point, weights)
        step = system.solve(
            point.expansion.transposed(plain.weighted(weights * (aim - point.log_mu)), self.terms)
        )
        return replace(estimate, params=point.params + step)

    def _finish(self, estimate: Estimate, identification: Identification) -> tuple[Estimate, Identification]:
        for scale in self.scales:
            scale.normalise(estimate.params)
        estimate.params, estimate.converged = (
            identification.filling(estimate.params),
            bool(estimate.converged),
        )
        return estimate, identification
