"""Every public attribute that statsmodels gives a model, its results, its influence and its predictions.

Each fit has a twin: statsmodels' own results on a dense design that is built here, with a covariance from
the textbook. An attribute agrees with the twin's, or has a check of its own, or is refused.
"""

import functools
import pickle
import warnings
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import interpolate, linalg, special, stats
from statsmodels.genmod.families import links
from statsmodels.genmod.generalized_linear_model import GLMResults

import glmmort as gm

DATA = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 78), years=(2005, 2012))
DATA = DATA.sample(frac=1, random_state=0).assign(x=np.random.default_rng(0).normal(size=len(DATA)))
EXPOSURE = DATA.exposure.to_numpy()
ONE = np.ones(len(DATA))
AGES = pd.get_dummies(DATA.age).to_numpy(float)
YEARS = pd.get_dummies(DATA.year).to_numpy(float)
LINE = np.column_stack([ONE, DATA.age - 74, DATA.year - 2008, DATA.x])
EXTRA = np.sin(DATA.age * DATA.year).to_numpy()[:, None]
TERMS = "I(age - 74) + I(year - 2008) + x"


class Kannisto(gm.Family):
    link = links.Logit()

    def loglike(self, deaths, mu, exposure):
        return special.xlogy(deaths, mu) - mu - special.gammaln(deaths + 1)

    def score(self, deaths, mu, exposure):
        return (deaths - mu) * (1 - mu / exposure)

    def curvature(self, deaths, mu, exposure):
        return (1 - mu / exposure) * (mu + (deaths - 2 * mu) * mu / exposure)

    def draw(self, rng, mu, exposure):
        return rng.poisson(mu)


class LogitOfRate(links.Link):
    def __call__(self, mu):
        return special.logit(mu / EXPOSURE)

    def inverse(self, eta):
        return (special.expit(eta).T * (EXPOSURE if len(eta) == len(EXPOSURE) else 1)).T

    def deriv(self, mu):
        return 1 / mu + 1 / (EXPOSURE - mu)

    def deriv2(self, mu):
        return 1 / (EXPOSURE - mu) ** 2 - 1 / mu**2


class Case(NamedTuple):
    name: str
    res: gm.MortalityResults
    twin: GLMResults
    #: a basis of the directions that the constraints leave free
    free: np.ndarray
    penalty: np.ndarray
    refused: set

    @property
    def full_rank(self):
        """statsmodels' own fit, on the free directions."""
        model = self.twin.model
        design = model.exog @ self.free
        offset = model.predict(self.twin.params, which="linear")
        scale = "X2" if self.name == "quasi" else None
        refit = sm.GLM(model.endog, design, model.family, offset, var_weights=model.var_weights)
        return refit.fit(np.full(design.shape[1], 1e-3), scale=scale, tol=1e-13)


REFITS = {"plot_added_variable", "plot_ceres_residuals"}
NOT_ORDINARY = {"get_margeff", *REFITS}


@functools.cache
def case_of(name):
    family = sm.families.Poisson()
    design = LINE
    offset = None
    constraints = np.zeros((0, 4))
    refused = set()
    data = DATA
    if name == "plain":
        res = gm.glm(f"deaths ~ {TERMS}", data).fit()
    elif name == "quasi":
        data = DATA.assign(weight=1 + DATA.age % 2)
        res = gm.glm(f"deaths ~ {TERMS}", data, "quasipoisson").fit()
        refused = {"get_distribution"}
    elif name == "negative binomial":
        family = sm.families.NegativeBinomial(alpha=0.01)
        res = gm.glm(f"deaths ~ {TERMS} + offset(x ** 2 / 50)", data, family).fit()
        offset = DATA.x.to_numpy() ** 2 / 50
        refused = {"get_margeff"}
    elif name == "own family":
        res = gm.glm(f"deaths ~ {TERMS}", data, Kannisto()).fit()
        family = sm.families.Poisson(LogitOfRate(), check_link=False)
        refused = {"get_distribution", "resid_anscombe", "resid_anscombe_scaled", "resid_anscombe_unscaled"}
    elif name == "constrained":
        equal = "effect(year)[2005] = effect(year)[2006]"
        res = gm.glm("deaths ~ I(age - 74) + effect(year) + x", data, constraints=equal).fit()
        design = np.column_stack([LINE[:, :2], YEARS, DATA.x])
        constraints = np.array([[0, 0, *np.ones(8), 0], [0, 0, 1, -1, *np.zeros(7)]])
        refused = NOT_ORDINARY
    elif name == "penalised":
        res = gm.glm("deaths ~ s(year, n_splines=6, lam=3000) + I(age - 74) + x", data).fit()
        knots = 2005 + 7 / 3 * np.arange(-3, 7)
        splines = interpolate.BSpline.design_matrix(DATA.year, knots, 3, extrapolate=True).toarray()
        design = np.column_stack([ONE, splines, LINE[:, 1], DATA.x])
        constraints = np.array([[0, *splines.sum(axis=0), 0, 0]])
        refused = {"score_test", *NOT_ORDINARY}
    elif name == "bilinear":
        res = gm.glm("deaths ~ 0 + C(age) + x + mult(C(age), C(year))", data).fit()
        b = AGES @ res.params.to_numpy()[10:19]
        k = YEARS @ res.params.to_numpy()[19:]
        design = np.column_stack([AGES, DATA.x, AGES * k[:, None], YEARS * b[:, None]])
        offset = -b * k
        constraints = linalg.block_diag(np.zeros((0, 10)), np.ones((1, 9)), np.ones((1, 8)))
        refused = NOT_ORDINARY
    else:
        stages = [
            gm.Stage("first", ["Intercept", "I(age - 74)"]),
            gm.Stage("second", ["I(year - 2008)", "x"]),
        ]
        res = gm.glm(gm.Spec(f"deaths ~ {TERMS}", stages=stages), data).fit()
        refused = {"score_test", "get_influence", *REFITS}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the link's domain
        exposure = None if name == "own family" else EXPOSURE
        weights = data.weight.to_numpy() if "weight" in data else None
        exog = pd.DataFrame(design, DATA.index, res.params.index)
        model = sm.GLM(DATA.deaths, exog, family, offset, exposure, var_weights=weights)
    params = res.params.to_numpy()
    free = linalg.null_space(constraints) if len(constraints) else np.eye(4)
    penalty = np.zeros((len(params), len(params)))
    if name == "penalised":
        differences = np.diff(np.eye(6), 2, axis=0)
        penalty[1:7, 1:7] = 3000 * differences.T @ differences
    information = -model.hessian(params, scale=1.0, observed=False)
    if name == "staged":
        first = -model.hessian(params * [1, 1, 0, 0])
        information = linalg.block_diag(first[:2, :2], information[2:, 2:])
    covariance = free @ np.linalg.inv(free.T @ (information + penalty) @ free) @ free.T
    n_params = np.trace(covariance @ information)
    model.df_model = n_params - 1
    model.df_resid = len(DATA) - n_params
    model.scaletype = "X2" if name == "quasi" else None
    model.mu = model.predict(params)
    model.scale = model.estimate_scale(model.mu)
    return Case(name, res, GLMResults(model, params, covariance, model.scale), free, penalty, refused)


@pytest.fixture(
    params=[
        "plain",
        "quasi",
        "negative binomial",
        "own family",
        "constrained",
        "penalised",
        "bilinear",
        "staged",
    ]
)
def case(request):
    yield case_of(request.param)
    plt.close("all")


def close(actual, expected, name=""):
    expected = np.asarray(expected, dtype=float)
    tolerance = 1e-6 * np.abs(expected).max() + 1e-9
    np.testing.assert_allclose(
        np.asarray(actual, dtype=float), expected, rtol=0, atol=tolerance, err_msg=name
    )


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def check_all(ours, stock, plain, same, own, passed_over, refused=()):
    """``plain`` names values, ``same`` has calls that both must answer alike, and ``own`` other checks."""
    unclassed = (public(ours) & public(stock)) - {*plain.split(), *same, *own, *passed_over.split()}
    assert not unclassed, "statsmodels has more attributes: check or refuse each of them"
    for name in plain.split():
        same[name] = lambda thing, name=name: getattr(thing, name)
    for name, call in same.items():
        if name in refused:
            refuses(lambda call=call: call(ours))
        elif hasattr(stock, name):
            close(call(ours), call(stock), name)
    for name, check in own.items():
        refuses(check) if name in refused else check()


def refuses(call):
    """With a reason, and in a second sentence, the alternative."""
    with pytest.raises((NotImplementedError, TypeError), match=r"\. [A-Z]|: glm|by glm"):
        call()


def points(figure):
    return figure.axes[0].lines[0].get_xydata()


def test_the_estimate_is_that_of_statsmodels(case):
    if case.name == "staged":
        first = sm.GLM(DATA.deaths, LINE[:, :2], sm.families.Poisson(), exposure=EXPOSURE).fit()
        second = sm.GLM(DATA.deaths, LINE[:, 2:], sm.families.Poisson(), exposure=first.mu).fit()
        close(case.res.params, np.append(first.params, second.params))
    else:
        gradient = case.twin.model.score(case.twin.params, 1.0) - case.penalty @ case.twin.params
        assert gradient @ case.twin.normalized_cov_params @ gradient < 1e-8


def test_every_attribute_of_the_model(case):
    model = case.res.model
    twin = case.twin.model
    params = case.twin.params
    mu = twin.mu
    # Away from the fit, a bilinear model is not its linear twin.
    moved = params if case.name == "bilinear" else params * 1.001
    rates = {} if case.name == "own family" else {"exposure": EXPOSURE}

    def hessian():
        steps = 1e-6 * np.eye(len(params))
        differences = [model.score(params + step, 1.0) - model.score(params - step, 1.0) for step in steps]
        close(model.hessian(params, 1.0), np.array(differences) / 2e-6)

    def predict():
        offset = getattr(model, "offset", None)
        close(model.predict(params, model.exog, exposure=EXPOSURE, offset=offset), mu)
        close(model.predict(params, model.exog, offset=offset), mu / EXPOSURE)
        for which in ("mean", "linear", "var_unscaled"):
            close(model.predict(moved, which=which), twin.predict(moved, which=which), which)
        if case.name == "bilinear":
            refuses(lambda: model.predict(params, model.exog[:5]))
        else:
            some = None if offset is None else offset[:5]
            close(model.predict(params, model.exog[:5], EXPOSURE[:5], some), mu[:5])

    def score():
        steps = 1e-6 * np.eye(len(params))
        far = params * 1.01
        differences = [model.loglike(far + step, 1.0) - model.loglike(far - step, 1.0) for step in steps]
        close(model.score(far, 1.0), np.array(differences) / 2e-6)
        close(model.score_obs(far).sum(axis=0), model.score(far))

    def initialize():
        model.initialize()
        close(model.df_resid, twin.df_resid)

    def names():
        assert (model.endog_names, model.exog_names) == (twin.endog_names, twin.exog_names)

    def exposure():
        if rates:
            close(model.exposure, twin.exposure)

    def offset():
        if case.name == "negative binomial":
            close(model.offset, twin.offset)

    check_all(
        model,
        twin,
        "df_model df_resid endog exog freq_weights iweights mu n_trials nobs scale var_weights wnobs",
        same={
            "estimate_scale": lambda m: m.estimate_scale(mu * 1.01),
            "estimate_tweedie_power": lambda m: m.estimate_tweedie_power(
                np.geomspace(1, 1e6, len(mu)), low=0
            ),
            "family": lambda m: m.family.deviance(m.endog, mu),
            "hessian_factor": lambda m: [m.hessian_factor(moved, observed=each) for each in (False, True)],
            "information": lambda m: m.information(moved),
            "loglike": lambda m: m.loglike(moved),
            "loglike_mu": lambda m: m.loglike_mu(mu),
            "score_factor": lambda m: m.score_factor(moved),
            "score_obs": lambda m: m.score_obs(moved),
            "get_distribution": lambda m: m.get_distribution(params).var(),
        },
        own={
            "hessian": hessian,
            "predict": predict,
            "score": score,
            "initialize": initialize,
            "endog_names": names,
            "exog_names": names,
            "exposure": exposure,
            "offset": offset,
            "fit": lambda: close(model.fit().params, params),
            "fit_constrained": lambda: model.fit_constrained("x = 0"),
            "fit_regularized": lambda: model.fit_regularized(alpha=1),
            "from_formula": lambda: model.from_formula("deaths ~ age", DATA),
            "score_test": lambda: model.score_test(params, exog_extra=EXTRA),
        },
        passed_over="data k_constant scaletype exposure_name offset_name freq_weights_name var_weights_name",
        refused={"fit_constrained", "fit_regularized", "from_formula", "score_test"}
        | ({"get_distribution"} if case.name == "own family" else set()),
    )


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning", "ignore:weights are not")
@pytest.mark.filterwarnings(
    "ignore:score test has not", "ignore::statsmodels.tools.sm_exceptions.DomainWarning"
)
def test_every_attribute_of_the_results(case, tmp_path):
    res = case.res
    twin = case.twin
    x = list(res.params.index).index("x")
    pair = np.eye(len(res.params))[[1, x]]
    offset = getattr(res.model, "offset", None)
    null = sm.GLM(
        DATA.deaths,
        ONE,
        twin.family,
        offset,
        var_weights=twin.model.var_weights,
        exposure=None if case.name == "own family" else EXPOSURE,
    )
    null = null.fit([-3.0], tol=1e-13)
    llf = twin.llf_scaled(1)
    n_params = twin.df_model + 1

    def likelihoods():
        close([res.llf, res.llnull, res.null_deviance], [llf, null.llf, null.deviance])
        close(res.null, null.mu)
        close([res.aic, res.info_criteria("aic")], [-2 * llf + 2 * n_params] * 2)
        close([res.bic, res.bic_llf], [-2 * llf + np.log(len(DATA)) * n_params] * 2)
        close(res.pseudo_rsquared("mcf"), 1 - llf / null.llf)
        close(res.pseudo_rsquared(), 1 - np.exp((null.llf - llf) * 2 / len(DATA)))

    def hat():
        if case.name == "staged":
            spec = gm.Spec(
                res.model.formula,
                stages=[gm.Stage("a", ["Intercept", "I(age - 74)"]), gm.Stage("b", ["I(year - 2008)", "x"])],
            )
            nudged = gm.glm(spec, DATA.assign(deaths=DATA.deaths + 0.01 * np.eye(len(DATA))[3])).fit(
                tol=1e-14
            )
            assert res.get_hat_matrix_diag()[3] == pytest.approx((nudged.mu[3] - res.mu[3]) / 0.01, rel=1e-3)
        elif case.name == "penalised":
            design = twin.model.exog
            close(res.get_hat_matrix_diag(), twin.mu * (design @ twin.cov_params() * design).sum(axis=1))
        else:
            for observed in (False, True):
                close(res.get_hat_matrix_diag(observed), case.full_rank.get_hat_matrix_diag(observed))

    def score_test():
        ours = res.score_test(EXTRA)
        stock = case.full_rank.score_test(EXTRA)
        close([ours[0], ours[1]], [stock[0], stock[1]])

    def margins():
        ours = res.get_margeff().summary_frame()
        rate = twin.mu / EXPOSURE
        slope = rate * (1 - rate) if case.name == "own family" else rate
        close(ours["dy/dx"], slope.mean() * twin.params[1:])
        if case.name != "own family":
            close(ours, twin.get_margeff().summary_frame())

    def added_variable():
        ours = points(res.plot_added_variable("I(age - 74)"))
        close(ours, points(twin.plot_added_variable("I(age - 74)", fit_kwargs={"start_params": None})))

    def ceres():
        """Where the other columns do not bend with it, they are the partial residuals."""
        close(
            points(res.plot_ceres_residuals("x", cond_means=LINE[:, 3:])),
            points(twin.plot_partial_residuals("x")),
        )
        slope, _ = np.polyfit(*points(res.plot_ceres_residuals("I(age - 74)")).T, 1)
        assert slope == pytest.approx(res.params["I(age - 74)"], rel=0.05)

    def terms():
        table = res.wald_test_terms().table
        close(table.loc["x"], [twin.tvalues[x] ** 2, twin.pvalues[x], 1])

    def pairwise():
        if case.name == "constrained":
            frame = res.t_test_pairwise("effect(year)").result_frame
            stock = twin.t_test("effect(year)[2009] = effect(year)[2007]")
            close(frame.loc["2009-2007", ["coef", "std err"]], [stock.effect.item(), stock.sd.item()])
            assert np.isnan(frame.loc["2006-2005", "z"]) and frame["pvalue-hs"].notna().sum() == 27
        else:
            with pytest.raises(ValueError, match="use t_test"):
                res.t_test_pairwise("x")

    def load():
        path = tmp_path / "fit.pickle"
        path.write_bytes(pickle.dumps(res))
        with pytest.warns(UserWarning, match="runs any code.*glmmort.load"):
            close(type(res).load(path).bse, twin.bse)

    def summaries():
        assert f"{twin.bse[x]:.3g}" in str(res.summary())
        close(res.summary2().tables[1]["Std.Err."], twin.bse)
        assert ("constraints" in str(res.summary2())) == bool(res.constraints)

    def use_t():
        other = res.model.fit()
        other.use_t = True
        close(other.pvalues, 2 * stats.t.sf(np.abs(twin.tvalues), twin.df_resid))
        close(other.conf_int()[1], twin.params + stats.t.ppf(0.975, twin.df_resid) * twin.bse)
        close(other.wald_test(pair).pvalue, twin.f_test(pair).pvalue)

    def test_of(result):
        return [np.ravel(result.statistic), np.ravel(result.pvalue)]

    of_likelihood = "llf llnull null null_deviance aic bic bic_llf info_criteria pseudo_rsquared"
    check_all(
        res,
        twin,
        "bse tvalues pvalues params normalized_cov_params scale nobs df_model df_resid deviance "
        "pearson_chi2 mu bic_deviance fittedvalues resid_anscombe resid_anscombe_scaled "
        "resid_anscombe_unscaled resid_deviance resid_pearson resid_response resid_working",
        same={
            "conf_int": lambda r: r.conf_int(0.1),
            "cov_params": lambda r: r.cov_params(),
            "llf_scaled": lambda r: r.llf_scaled(2.0),
            "t_test": lambda r: test_of(r.t_test(pair)),
            "f_test": lambda r: test_of(r.f_test(pair)),
            "wald_test": lambda r: test_of(r.wald_test((pair, [0.1, 0]), scalar=True)),
            "plot_partial_residuals": lambda r: points(r.plot_partial_residuals("x")),
        },
        own={
            **dict.fromkeys(of_likelihood.split(), functools.cache(likelihoods)),
            **dict.fromkeys(["summary", "summary2"], functools.cache(summaries)),
            "get_hat_matrix_diag": hat,
            "get_influence": res.get_influence,
            "get_prediction": lambda: close(res.get_prediction(DATA.to_dict("list")).predicted, twin.mu),
            "predict": lambda: close(res.predict(DATA.iloc[0].to_dict()), twin.mu[:1]),
            "get_distribution": lambda: close(
                res.get_distribution(DATA).var(), twin.family.variance(twin.mu)
            ),
            "get_margeff": margins,
            "score_test": score_test,
            "plot_added_variable": added_variable,
            "plot_ceres_residuals": ceres,
            "wald_test_terms": terms,
            "t_test_pairwise": pairwise,
            "load": load,
            "use_t": use_t,
            "remove_data": res.remove_data,
        },
        # save has its own tests, and the rest only describe the fit.
        passed_over="save model family initialize k_constant cov_type cov_kwds",
        refused={"remove_data", *case.refused},
    )


def test_a_fit_by_statsmodels_has_no_further_attributes():
    """Some are set by ``fit``, which the twins do without."""
    fitted = sm.GLM(DATA.deaths, LINE, sm.families.Poisson(), exposure=EXPOSURE).fit()
    case = case_of("plain")
    further = (public(fitted._results) & public(case.res)) - public(case.twin)
    assert further == {"converged", "fit_history", "method", "mle_settings"}
    assert public(fitted.model) & public(case.res.model) <= public(case.twin.model)


def test_every_attribute_of_the_influence(case):
    if "get_influence" in case.refused:
        return
    ours = case.res.get_influence()
    twin = case.twin
    design = twin.model.exog
    if case.name == "penalised":  # a penalty is so many further cells, with nothing to explain
        weights = np.sqrt(twin.mu)
        values, vectors = np.linalg.eigh(case.penalty)
        stacked = np.vstack([weights[:, None] * design, (vectors * np.sqrt(np.abs(values))).T]) @ case.free
        solved = case.free @ np.linalg.pinv(stacked)[:, : len(DATA)]
        leverage = weights * (design * solved.T).sum(axis=1)
        studentized = twin.resid_pearson / np.sqrt(1 - leverage)
        d_params = (solved * twin.resid_pearson / (1 - leverage)).T
        cooks = studentized**2 * leverage / (1 - leverage) / leverage.sum()
        joint = twin.resid_pearson**2 * leverage
        stock = case_of("plain").full_rank.get_influence()
    else:
        stock = case.full_rank.get_influence()
        leverage = stock.hat_matrix_diag
        studentized = stock.resid_studentized
        d_params = stock.d_params @ case.free.T
        cooks, _ = stock.cooks_distance
        joint = stock.resid_score()
    d_linpred = (design * d_params).sum(axis=1)
    se = np.sqrt((design @ twin.cov_params() * design).sum(axis=1))
    weights = twin.model.hessian_factor(twin.params)
    expected = {
        "cooks_distance": [cooks, stats.f.sf(cooks, twin.df_model + 1, twin.df_resid)],
        "cov_params": twin.cov_params(),
        "d_fittedvalues": d_linpred / twin.family.link.deriv(twin.mu),
        "d_fittedvalues_scaled": d_linpred / se,
        "d_linpred": d_linpred,
        "d_linpred_scaled": d_linpred / se,
        "d_params": d_params,
        "dfbetas": d_params / twin.bse,
        "endog": np.sqrt(weights) * DATA.deaths,
        "exog": np.sqrt(weights)[:, None] * design,
        "hat_matrix_diag": leverage,
        "hat_matrix_exog_diag": leverage,
        "hessian": case.res.model.hessian(twin.params),
        "k_params": twin.df_model + 1,
        "k_vars": twin.df_model + 1,
        "nobs": len(DATA),
        "params_one": twin.params - d_params,
        "resid": twin.resid_pearson / np.sqrt(twin.scale),
        "resid_studentized": studentized,
        "scale": twin.scale,
        "score_obs": twin.model.score_obs(twin.params),
    }
    factor = twin.model.score_factor(twin.params) / np.sqrt(weights * (1 - leverage))
    own = {name: lambda name=name: close(getattr(ours, name), expected[name], name) for name in expected}
    own |= {
        "resid_score": lambda: close(ours.resid_score(), joint),
        "resid_score_factor": lambda: close(ours.resid_score_factor(), factor),
        "summary_frame": lambda: close(ours.summary_frame().cooks_d.loc[DATA.index], cooks),
        "plot_index": lambda: close(
            ours.plot_index(threshold=1).axes[0].collections[0].get_offsets()[:, 1], cooks
        ),
        "plot_influence": lambda: close(
            ours.plot_influence().axes[0].collections[0].get_offsets()[:, 0], leverage
        ),
    }
    check_all(ours, stock, "", {}, own, passed_over="results model_class")


def test_every_attribute_of_a_prediction(case):
    ours = case.res.get_prediction(DATA)
    model = case.twin.model
    exposure = None if case.name == "own family" else EXPOSURE
    stock = case.twin.get_prediction(model.exog, exposure, getattr(model, "offset", None), transform=False)
    values = "df predicted predicted_mean se se_mean var_pred var_pred_mean var_resid"
    calls = {"conf_int": lambda p: p.conf_int(alpha=0.1), "summary_frame": lambda p: p.summary_frame()}
    labels = {"row_labels": lambda: close(ours.row_labels, DATA.index)}
    check_all(ours.linpred, stock.linpred, f"{values} se_obs", dict(calls), labels, "dist dist_args")
    calls["t_test"] = lambda p: p.t_test(500)
    check_all(ours, stock, f"{values} tvalues", calls, labels, "dist dist_args link linpred")


def test_influence_is_that_of_mgcv():
    """From cooks.distance in mgcv 1.8-41, for the same smooths with bs="ps", k=12 and REML."""
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 81), years=(2001, 2012))
    distance, _ = gm.glm("deaths ~ s(age) + s(year)", data).fit().get_influence().cooks_distance
    assert distance.max() == pytest.approx(0.055848, rel=2e-3)


def test_dfbetas_are_near_the_effect_of_leaving_a_cell_out():
    case = case_of("penalised")
    without = gm.glm(case.res.model.formula, DATA.assign(weight=np.arange(len(DATA)) != 5)).fit()
    change = (case.res.params - without.params) / case.res.bse
    np.testing.assert_allclose(case.res.get_influence().dfbetas[5], change, atol=0.01 * change.abs().max())


def test_a_cell_with_a_coefficient_to_itself_has_no_influence_to_measure():
    distance, _ = gm.APC(DATA).fit().get_influence().cooks_distance
    assert set((DATA.year - DATA.age)[np.isnan(distance)]) == {2005 - 78, 2012 - 70}


def test_a_saved_file_is_not_for_the_method_that_unpickles(tmp_path):
    case_of("plain").res.save(tmp_path / "fit")
    with pytest.raises(gm.DataError, match="Use glmmort.load"):
        gm.MortalityResults.load(tmp_path / "fit")


def test_wald_tests_count_only_what_the_constraints_leave_free():
    case = case_of("constrained")
    years = np.eye(11)[2:10]
    ours = case.res.wald_test(years)
    design = np.column_stack([LINE[:, [0, 1, 3]], YEARS[:, 2:]])
    stock = sm.GLM(DATA.deaths, design, sm.families.Poisson(), exposure=EXPOSURE).fit()
    close([ours.statistic, ours.df_denom], [stock.wald_test(np.eye(9)[3:], scalar=True).statistic, 6])
    with pytest.raises(ValueError, match="constraints decide it"):
        case.res.wald_test((years, np.ones(8)))
