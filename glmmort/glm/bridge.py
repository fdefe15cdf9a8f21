"""Everything that leans on statsmodels' private hooks, so that a GLM can do without its dense matrix."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from glmmort import limits
from glmmort.errors import check_alpha
from glmmort.families.stock import to_statsmodels
from glmmort.fitting.fit import Fit
from glmmort.fitting.plan import Plan

Model = TypeVar("Model", bound="FactoredGLM")


class FactoredGLM(GLM):
    """A statsmodels ``GLM`` on a plan's cells, whose ``exog`` is built only when somebody asks for it.

    statsmodels reads a fit's family, scale and degrees of freedom through the model. So a model serves one
    fit: the first gets the model itself, and any later one a copy.
    """

    def __init__(self, plan: Plan) -> None:
        cells = plan.cells
        deaths = pd.Series(
            cells.deaths[cells.shown], cells.frame.index[cells.order[cells.shown]], name="deaths"
        )
        weights = cells.weight[cells.shown]
        family, exposure = to_statsmodels(plan.family, cells.exposure[cells.shown])
        self._planned = plan
        #: one token, which the first fit takes
        self._unclaimed = [True]
        self._design_params = np.zeros(plan.formula.n_coefficients + 1)
        self._building = True
        super().__init__(
            deaths, None, family, exposure=exposure, var_weights=None if (weights == 1).all() else weights
        )
        self._building = False
        self.data.xnames = plan.formula.names
        self.k_constant = 1

    def predict(
        self, params: np.ndarray, exog: np.ndarray | None = None, *args: Any, **kwargs: Any
    ) -> np.ndarray:
        """statsmodels' ``GLM.predict``. The results' own ``predict`` takes a table."""
        which = kwargs.get("which", "mean")
        if exog is not None or args or kwargs.keys() - {"which"} or which not in ("mean", "linear"):
            return super().predict(params, exog, *args, **kwargs)
        plan = self._planned
        eta = plan.predictor.at(np.append(params, 0)).eta[plan.cells.shown]
        linear = eta + self._offset_exposure
        return linear if which == "linear" else self.family.link.inverse(linear)

    def loglike(self, params: np.ndarray, scale: float | None = None) -> float:
        """The log-likelihood at ``params``."""
        mu = self.predict(params)
        return self.loglike_mu(mu, self.estimate_scale(mu) if scale is None else scale)

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A mortality model is made by glm(formula, data), or by a preset.")

    def fit_constrained(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("Give constraints to the model itself: glm(formula, data, constraints=...).")

    def initialize(self) -> None:
        """The rank comes from the fit, not from the dense matrix."""
        self.wnobs = len(self.endog)
        self.df_model = self.df_resid = np.nan

    @property
    def exog(self) -> np.ndarray | None:
        """The dense design. That of a non-linear term is its derivative at the fit."""
        if self._building:
            return None
        if self._exog is None:
            self._exog: np.ndarray | None = self._dense_design()
        return self._exog

    @exog.setter
    def exog(self, value: np.ndarray | None) -> None:
        self._exog = value

    def _dense_design(self) -> np.ndarray:
        plan = self._planned
        size = self.nobs * len(self._design_params)
        limits.check_memory("The dense design", size, "Fitting and predicting do not need it.")
        return plan.predictor.at(self._design_params).matrix()[plan.cells.shown][:, :-1].toarray()

    @property
    def _tmp_like_exog(self) -> np.ndarray:
        return np.empty_like(self.exog)

    @_tmp_like_exog.setter
    def _tmp_like_exog(self, value: object) -> None:
        """The inherited Hessian's workspace is made when it is needed."""


def _serving(model: Model, fit: Fit) -> Model:
    """The model, or a copy of it, with what statsmodels will read there about this fit."""
    if fit.cells is not model._planned.cells:  # shocks have taken some out of the likelihood
        model = _copied(model)
        FactoredGLM.__init__(model, fit.plan)
    try:
        model._unclaimed.pop()
    except IndexError:
        model = _copied(model)
    cells = fit.cells
    by_cell = fit.family.with_dispersion(fit.theta_of_cell[cells.users_order], fit.family.scale)
    model.family, _ = to_statsmodels(by_cell, cells.exposure[cells.shown])
    model.df_model = fit.n_params - 1
    model.df_resid = model.nobs - fit.n_params
    model.scaletype = "X2" if fit.family.estimates_scale else None
    model.scale = fit.family.scale
    model.mu = fit.mu[cells.users_order]
    model._design_params = fit.params
    model.exog = None
    return model


def _copied(model: Model) -> Model:
    """``copy.copy`` would make the model again from its table."""
    twin = object.__new__(type(model))
    twin.__dict__.update(vars(model))
    return twin


def _by_cell(name: str) -> Any:
    def get(self: LabelledResults) -> pd.Series:
        return pd.Series(np.asarray(getattr(self._stock_residuals, name)), index=self.model.data.row_labels)

    return property(
        get, doc=f"statsmodels' ``{name}``, for the cells in the likelihood, under the data's own labels."
    )


def _from_stock(name: str) -> Any:
    def method(self: LabelledResults, *args: Any, **kwargs: Any) -> Any:
        return getattr(self._stock, name)(*args, **kwargs)

    method.__name__ = name
    method.__doc__ = f"See ``{name}`` of statsmodels' ``GLMResults``."
    return method


class LabelledResults(GLMResults):
    """``GLMResults`` with labelled values, and a covariance that is computed when first asked for."""

    def __init__(self, model: FactoredGLM, fit: Fit, mu: np.ndarray) -> None:
        model = _serving(model, fit)
        self._fit = fit
        self._mu = mu
        super().__init__(
            model, pd.Series(fit.params[:-1], model.exog_names, copy=True), None, fit.family.scale
        )
        self.method = "IRLS" if fit.method == "ml" else "SVD"
        self.mle_settings = {"optimizer": self.method}
        self.fit_history = {"iteration": sum(stage.estimate.iterations for stage in fit.stages)}
        self.converged = fit.converged

    @property
    def normalized_cov_params(self) -> np.ndarray:
        return self._fit.covariance[:-1, :-1] / self.scale

    @normalized_cov_params.setter
    def normalized_cov_params(self, value: object) -> None:
        """It comes from the fit."""

    @property
    def mu(self) -> np.ndarray:
        return self._mu

    @cached_property
    def null(self) -> np.ndarray:
        """The fitted deaths of the model with one rate for all cells."""
        if getattr(self.model, "exposure", None) is not None:
            return self._stock_residuals.null
        # The exposure lies inside the link, where statsmodels would not see it.
        constant = np.ones((len(self._mu), 1))
        return GLM(self.model.endog, constant, self.family, var_weights=self.model.var_weights).fit().mu

    @cached_property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(self._fit.variances[:-1]), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """NaN for a coefficient that a constraint fixes, which has no test."""
        return self.params / self.bse.where(self.bse > 0)

    @property
    def pvalues(self) -> pd.Series:
        return 2 * special.ndtr(-self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients."""
        reach = special.ndtri(1 - check_alpha(alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    fittedvalues = _by_cell("fittedvalues")
    resid_response = _by_cell("resid_response")
    resid_pearson = _by_cell("resid_pearson")
    resid_deviance = _by_cell("resid_deviance")
    resid_working = _by_cell("resid_working")
    resid_anscombe = _by_cell("resid_anscombe")
    resid_anscombe_scaled = _by_cell("resid_anscombe_scaled")
    resid_anscombe_unscaled = _by_cell("resid_anscombe_unscaled")
    cov_params = _from_stock("cov_params")
    t_test = _from_stock("t_test")
    f_test = _from_stock("f_test")
    wald_test = _from_stock("wald_test")
    wald_test_terms = _from_stock("wald_test_terms")
    t_test_pairwise = _from_stock("t_test_pairwise")
    get_influence = _from_stock("get_influence")

    def get_hat_matrix_diag(self, observed: bool = True) -> np.ndarray:
        """Each cell's leverage. With penalties or bounds they add up to the effective degrees of freedom."""
        if not any(stage.problem.penalties or len(stage.problem.inequalities) for stage in self._fit.stages):
            return self._stock_residuals.get_hat_matrix_diag(observed)
        variances = ((self.model.exog @ self.normalized_cov_params) * self.model.exog).sum(axis=1)
        return variances * self.model.hessian_factor(self.params.to_numpy(), scale=1.0, observed=False)

    def _prediction(self, design: np.ndarray, eta: np.ndarray, exposure: np.ndarray, labels: pd.Index) -> Any:
        """statsmodels' prediction for cells at which the predictor ``eta`` has the derivative ``design``."""
        model = _copied(self.model)
        model.family, stock_exposure = to_statsmodels(self._fit.family, exposure)
        results = GLMResults(self.model, self.params.to_numpy(), self.normalized_cov_params, self.scale)
        results.model = model
        results.family = model.family
        offset = eta - design @ self.params.to_numpy()  # zero, unless a term is non-linear
        return results.get_prediction(design, stock_exposure, offset, transform=False, row_labels=labels)

    def _plain(self, covariance: np.ndarray | None) -> GLMResults:
        results = GLMResults(self.model, self.params.to_numpy(), covariance, self.scale)
        results._cache["mu"] = self._mu
        return results

    @cached_property
    def _stock_residuals(self) -> GLMResults:
        return self._plain(None)

    @cached_property
    def _stock(self) -> GLMResultsWrapper:
        data = self.model.data  # the description has one name before statsmodels 0.15, and another since
        data.design_info = data.model_spec = self._fit.formula.design_info()
        results = self._plain(self.normalized_cov_params)
        results.get_hat_matrix_diag = self.get_hat_matrix_diag
        return GLMResultsWrapper(results)
