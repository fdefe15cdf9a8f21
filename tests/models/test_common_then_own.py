"""The two stages of maximum likelihood in the models of several populations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmmort as gm

both_models = pytest.mark.parametrize("model", [gm.CoherentRotationLC, gm.LiLee])


@pytest.fixture
def data():
    return gm.select(gm.datasets.denmark(), ages=(60, 74), years=(1993, 2012))


def indicators(data, *columns):
    return np.eye(data.groupby(list(columns)).ngroups)[data.groupby(list(columns)).ngroup()]


def centred_years(data):
    """The design of an index that sums to zero for each sex."""
    contrasts = np.eye(20)[:, 1:] - np.eye(20)[:, :1]
    return indicators(data, "sex", "year") @ np.kron(np.eye(2), contrasts)


def by_cell(component, data):
    levels = component.index.names
    return data.join(component.rename("value"), on=levels)["value"].to_numpy()


def common_and_own(res, data):
    """The common trend, the own loading and the own index of each cell."""
    cell = {name: by_cell(component, data) for name, component in res.components.items()}
    if "tau1" in cell:
        return cell["tau1"], cell["c"], cell["tau2"]
    return cell["B"] * cell["K"], cell["b"], cell["k"]


@both_models
def test_the_second_stage_is_at_statsmodels_maximum(model, data):
    res = model(data).fit()
    common, loading, index = common_and_own(res, data)
    levels = indicators(data, "sex", "age")
    for factor in (centred_years(data) * loading[:, None], levels * index[:, None]):
        design = np.hstack([levels, factor])
        stock = sm.GLM(data.deaths, design, sm.families.Poisson(), common, data.exposure).fit()
        assert res.llf == pytest.approx(stock.llf, abs=1e-6)
        np.testing.assert_allclose(by_cell(res.components["a"], data), levels @ stock.params[:30], atol=1e-6)


@both_models
def test_the_errors_of_a_are_those_of_the_second_stage_alone(model, data):
    res = model(data).fit()
    _, loading, index = common_and_own(res, data)
    levels = indicators(data, "sex", "age")
    jacobian = np.hstack([levels, levels * index[:, None], centred_years(data) * loading[:, None]])
    information = jacobian.T @ (jacobian * res.fittedvalues.to_numpy()[:, None])
    errors = np.sqrt(np.linalg.pinv(information, 1e-12).diagonal()[:30])
    np.testing.assert_allclose(by_cell(res.component_errors["a"], data), levels @ errors, rtol=1e-6)
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2, rtol=1e-6)


@both_models
def test_a_term_fitted_twice_counts_once(model, data):
    res = model(data).fit()
    once = model(data).fit("svd")
    assert res.n_params == once.n_params == len(res.params) - len(res.constraints)
    assert res.constraints == once.constraints
    pd.testing.assert_series_equal(res.edf, once.edf)


@both_models
def test_a_refit_is_the_fit_of_the_other_deaths(model, data):
    res = model(data).fit()
    other = model(data.assign(deaths=np.random.default_rng(0).poisson(data.deaths))).fit()
    params, converged = res._fit.refit(other._fit.cells.deaths[:, None])
    assert converged.all()
    np.testing.assert_allclose(res._fit.plan.predictor.at(params[:, 0]).eta, other._fit.log_rates, atol=1e-5)


@both_models
@pytest.mark.parametrize("method", ["ml", "svd"])
def test_results_open_with_the_stages_that_fitted_them(model, method, data, tmp_path):
    res = model(data).fit(method)
    res.save(tmp_path / "fit.glmmort")
    for opened in (gm.load(tmp_path / "fit.glmmort"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_series_equal(opened.bse, res.bse)
        assert opened.constraints == res.constraints


def test_tau1_is_the_mean_decline_over_the_ages(simulate):
    """The young improve fastest, and have few of the deaths."""

    def log_rate(age, year):
        return -9 + 0.08 * age - (0.04 - 0.0004 * age) * (year - 2000)

    data = pd.concat(simulate(log_rate, range(0, 101, 5), seed=None, sex=sex) for sex in ("female", "male"))
    res = gm.CoherentRotationLC(data.reset_index(drop=True)).fit()
    np.testing.assert_allclose(res.components["tau1"].diff().dropna(), -0.02, atol=1e-6)
    assert res.deviance == pytest.approx(0, abs=1e-5)


def test_a_single_age_has_a_common_trend(data):
    data = data[data.age == 70]
    assert gm.CoherentRotationLC(data).fit().deviance == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("code", ["JPN", "ITA", "GBRTENW"])
def test_maximum_likelihood_fits_a_whole_life_span_better_than_svd(hmd, code):
    model = gm.CoherentRotationLC(hmd(code, None, (0, 100), (1950, 2010)))
    res = model.fit()
    assert res.converged
    assert res.llf > model.fit("svd").llf


def test_japan_is_fitted_and_rotates_as_each_sex_does_alone(hmd):
    rotations = {"male": gm.Rotation(0.00085, 88), "female": gm.Rotation(0.00072, 92)}
    res = gm.CoherentRotationLC(hmd("JPN", None, (0, 100), (1950, 2010))).fit()
    assert (res.rates / res.observed_rates).xs(0, level="age")[2010].between(1 / 1.5, 1.5).all()
    joint = res.forecast(50, rotation=rotations)
    for sex, rotation in rotations.items():
        alone = gm.RotationLC(hmd("JPN", sex, (0, 100), (1950, 2010))).fit().forecast(50, rotation=rotation)
        for age in (0, 65):
            expected = alone.life_expectancy(age)[2060]
            assert joint.life_expectancy(age, sex=sex)[2060] == pytest.approx(expected, abs=1)
