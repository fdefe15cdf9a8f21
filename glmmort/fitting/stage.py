"""One run of the loop: some terms fitted to some cells. Most models have a single stage."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmmort.data.cells import Cells
from glmmort.design.constraints import Constraints, matrix_of
from glmmort.design.predictor import Predictor
from glmmort.design.scale import Scale
from glmmort.families.base import Family
from glmmort.fitting.identification import Identification, identify
from glmmort.fitting.starting import LeastSquaresStart
from glmmort.formula.bilinear import loading_terms, scales_of
from glmmort.formula.blocking import choose_blocks
from glmmort.formula.constraints import read_constraints
from glmmort.formula.formula import Formula
from glmmort.formula.penalties import penalty_of
from glmmort.irls.arrow import Layout
from glmmort.irls.loop import IRLS, Settings
from glmmort.irls.penalized import first_weights
from glmmort.irls.problem import Estimate, Problem
from glmmort.irls.solvers import few_threads, solver_for


class StagePlan(NamedTuple):
    """Fit ``terms`` to the cells marked in ``cells``, with the other terms of earlier stages as an offset.

    A term that a later stage fits again is a nuisance here: only its last estimate is reported and counted.
    ``constraints`` are equalities on such terms, and hold in this stage alone.
    """

    name: str
    terms: list[int]
    cells: np.ndarray
    constraints: tuple[str, ...] = ()


class Stage:
    """A plan made ready for the loop. ``predictor`` holds its terms and the earlier ones, on its cells.

    ``later`` lists the terms of the later stages. ``owned`` marks the coefficients that this stage fits, and
    ``kept`` those of them that no later stage fits again.
    """

    def __init__(
        self, plan: StagePlan, formula: Formula, cells: Cells, predictor: Predictor, later: list[int]
    ) -> None:
        self.name = plan.name
        self.terms = plan.terms
        self.cells = plan.cells
        self.nuisance_terms = [i for i in self.terms if i in later]
        self.formula, self.predictor = formula, predictor
        self.columns = cells.columns if self.cells.all() else cells.columns.take(np.flatnonzero(self.cells))
        self.deaths, self.weights = cells.deaths[self.cells], cells.weight[self.cells]
        self.exposure = cells.exposure[self.cells]
        self.offset = np.log(cells.exposure[self.cells])
        self.support = {i: self.levels_with(i, self.weights) for i in self.terms}
        self._own_equalities, _ = read_constraints(plan.constraints, formula.terms, self.support)
        self.penalties = [penalty for i in self.terms if (penalty := penalty_of(formula.terms[i], i))]
        self.products = [product for product in formula.products if product.terms[0] in self.terms]
        self.owned = np.zeros(formula.n_coefficients + 1, dtype=bool)
        for i in self.terms:
            self.owned[formula.terms[i].own_columns] = True
        self.kept = self.owned.copy()
        for i in self.nuisance_terms:
            self.kept[formula.terms[i].own_columns] = False

    def levels_with(self, term: int, values: np.ndarray) -> np.ndarray:
        """For each coefficient of a term, whether ``values`` is positive in any cell of its level."""
        return self.formula.terms[term].spread(self.predictor.blocks[term].level_totals(values) > 0)

    def constrain(self, equalities: Constraints, inequalities: Constraints) -> None:
        """Take those of the model's constraints that concern this stage, and the plan's own."""
        if len(self._own_equalities):
            equalities = Constraints.stack([equalities, self._own_equalities], len(self.owned))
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
        self, earlier: np.ndarray, likelihood: Family, settings: Settings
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
        self, earlier: np.ndarray, likelihood: Family, deaths: np.ndarray, weights: np.ndarray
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
                family, _ = estimate.family.retuned(
                    deaths, mu, self.exposure, self.weights, len(mu) - problem.rank
                )
                estimate = replace(estimate, family=family)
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
            exposure=self.exposure,
            weights=self.weights,
            layout=self.layout,
            anchors=self._anchors(identification),
            equalities=identification.equalities,
            scales=identification.scales,
            penalties=[penalty.restricted(identification.equalities) for penalty in self.penalties],
            inequalities=self.inequalities,
            rank=int((self.owned & ~identification.empty).sum()) - len(identification.names),
        )

    def _anchors(self, identification: Identification) -> np.ndarray:
        """Those of the null space, and the coefficients in the plan's own constraints.

        Where constraints hold the fit off a ridge, the exact Hessian is definite only within them. Anchors
        let it be factorised, and change no step. Gauss-Newton alone may never settle there.
        """
        anchors = identification.anchors
        for row in self._own_equalities.rows:
            blocks = self.layout.slots[row.columns] // self.layout.size
            if np.ptp(blocks) > 0:  # a block meets a constraint within it by itself
                anchors = np.union1d(anchors, row.columns)
        return anchors

    @property
    def _guess(self) -> np.ndarray:
        """The deaths, kept away from zero."""
        return self.deaths + 0.5 * np.minimum(np.exp(self.offset), 1)

    def _first_params(self, earlier: np.ndarray) -> np.ndarray:
        earlier = np.where(self.owned, 0.0, earlier)  # a term that is fitted again starts afresh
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
        point, weights = plain.point(estimate.params), estimate.family.information(guess, self.exposure)
        if problem.penalties:
            first = first_weights(problem.penalties, plain.gram(point, weights).diagonal())
            # Not so stiff as to flatten a good start.
            for penalty, lam in zip(problem.penalties, first):
                implied = penalty.ranks(lam) / np.maximum(penalty.roughness(point.params), 1e-300)
                np.minimum(lam, implied, out=lam, where=np.isnan(penalty.fixed))
            estimate = replace(estimate, lam=first)
        aim = np.log(guess) - self.offset if from_data else point.eta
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
            point.expansion.transposed(plain.weighted(weights * (aim - point.eta)), self.terms)
        )
        return replace(estimate, params=point.params + step)

    def _finish(self, estimate: Estimate, identification: Identification) -> tuple[Estimate, Identification]:
        params = estimate.params.copy()
        for scale in self.scales:
            scale.normalise(params)
        estimate = replace(
            estimate, params=identification.filling(params), converged=bool(estimate.converged)
        )
        return estimate, identification
