"""statsmodels' measures of influence, under constraints and penalties."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.outliers_influence import GLMInfluence

from glmmort.fitting.fit import Fit
from glmmort.fitting.leverage import EXACT, leverages, staged_leverages, weighted_system


def hat_diagonal(fit: Fit, observed: bool) -> np.ndarray:
    """Each cell's leverage, in the order of the user's table."""
    if len(fit.stages) > 1:
        return staged_leverages(fit.stages, fit.cells.used)[fit.cells.users_order]
    leverage = leverages(fit.main, *weighted_system(fit.main, _is_observed(fit, observed)))
    return leverage[fit.cells.users_order]


def _is_observed(fit: Fit, observed: bool) -> bool:
    """Leverages are to add up to the effective degrees of freedom, which go by the expected information."""
    return observed and not fit.smoothing and not len(fit.plan.inequalities)


class Influence(GLMInfluence):
    """The effect of leaving out each cell, by one step of the loop, with the smoothness held.

    ``k_vars`` is the fit's ``n_params``, by which Cook's distance is divided. A cell that has a coefficient
    to itself cannot be left out, and gets NaN.
    """

    def __init__(self, results: Any, stock: Any, fit: Fit, observed: bool) -> None:
        self._fit = fit
        self._labelled = results
        weights, self._system = weighted_system(fit.main, _is_observed(fit, observed))
        self._roots = np.sqrt(weights[fit.cells.users_order] / results.scale)
        super().__init__(
            stock,
            resid=results.resid_pearson.to_numpy() / np.sqrt(results.scale),
            endog=self._roots * results.model.endog,
            exog=self._roots[:, None] * results.model.exog,
            hat_matrix_diag=np.minimum(hat_diagonal(fit, observed), 1),
        )
        self.k_vars = self.k_params = fit.n_params

    @cached_property
    def _remaining(self) -> np.ndarray:
        """1 - h."""
        return np.where(self.hat_matrix_diag < EXACT, 1 - self.hat_matrix_diag, np.nan)

    @cached_property
    def _solved(self) -> np.ndarray:
        """scale (X'WX + S)^-1 X', as (coefficient, cell)."""
        fit = self._fit
        design = fit.main.point.expansion.matrix()[fit.cells.users_order]
        solved = fit.main.identification.filling(self._system.solve(design.T.toarray()))
        return self.scale * fit.centring.reported(solved)[:-1]

    @property
    def hat_matrix_exog_diag(self) -> np.ndarray:
        return self.hat_matrix_diag

    @cached_property
    def resid_studentized(self) -> np.ndarray:
        return self.resid / np.sqrt(self._remaining)

    @cached_property
    def cooks_distance(self) -> tuple[np.ndarray, np.ndarray]:
        """r^2 h / (p (1 - h)), for the studentised residual r and p parameters, and its p-value under F."""
        distance = self.resid_studentized**2 * self.hat_matrix_diag / self._remaining / self.k_vars
        return distance, stats.f.sf(distance, self.k_vars, self.results.df_resid)

    @cached_property
    def d_params(self) -> np.ndarray:
        """(X'WX + S)^-1 x_i sqrt(w_i) r_i / (1 - h_i) for Pearson's r_i, as (cell, coefficient)."""
        return (self._solved * self._roots * self.resid / self._remaining).T

    @cached_property
    def dfbetas(self) -> np.ndarray:
        bse = self._labelled.bse.to_numpy()
        return self.d_params / np.where(bse > 0, bse, np.nan)

    def resid_score_factor(self) -> np.ndarray:
        model = self.results.model
        params = self.results.params
        return model.score_factor(params) / np.sqrt(model.hessian_factor(params) * self._remaining)

    def resid_score(self, joint: bool = True, index: Any = None, studentize: bool = False) -> np.ndarray:
        """As in statsmodels. The joint statistic allows for constraints and penalties."""
        if not joint or index is not None:
            return super().resid_score(joint, index, studentize)
        score = self.results.model.score_factor(self.results.params)
        statistic = score * (self.score_obs * self._solved.T).sum(axis=1)
        return statistic / np.sqrt(self._remaining) if studentize else statistic

    @cached_property
    def _get_prediction(self) -> Any:
        """statsmodels' own would leave out the exposure."""
        return self._labelled.get_prediction()
