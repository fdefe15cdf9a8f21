import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.genmod.families import links

import glmmort as gm


class MyPoisson(gm.Family):
    def loglike(self, deaths, mu, exposure):
        return special.xlogy(deaths, mu) - mu - special.gammaln(deaths + 1)

    def score(self, deaths, mu, exposure):
        return deaths - mu

    def curvature(self, deaths, mu, exposure):
        return mu

    def draw(self, rng, mu, exposure):
        return rng.poisson(mu)


class Kannisto(MyPoisson):
    link = links.Logit()

    def score(self, deaths, mu, exposure):
        return (deaths - mu) * (1 - mu / exposure)

    def curvature(self, deaths, mu, exposure):
        rate = mu / exposure
        return (1 - rate) * (mu + (deaths - 2 * mu) * rate)


class Trials(gm.Family):
    """Binomial deaths, with the exposure as the number of trials."""

    link = links.Logit()

    def loglike(self, deaths, mu, exposure):
        lived = exposure - deaths
        ways = special.gammaln(exposure + 1) - special.gammaln(deaths + 1) - special.gammaln(lived + 1)
        return ways + special.xlogy(deaths, mu / exposure) + special.xlog1py(lived, -mu / exposure)

    def score(self, deaths, mu, exposure):
        return deaths - mu

    def curvature(self, deaths, mu, exposure):
        return mu * (1 - mu / exposure)

    def draw(self, rng, mu, exposure):
        return rng.binomial(exposure.astype(int), mu / exposure)


@pytest.mark.parametrize("model", [gm.LeeCarter, gm.APCI, gm.PSpline])
def test_a_users_poisson_is_the_built_in_one(men, model):
    mine = model(men, family=MyPoisson()).fit()
    theirs = model(men, family="poisson").fit()
    for name in ("llf", "aic", "deviance", "null_deviance", "pearson_chi2", "bse", "resid_deviance", "rates"):
        np.testing.assert_allclose(getattr(mine, name), getattr(theirs, name), 1e-5, 1e-6, err_msg=name)
    pairs = [
        (each.get_prediction().summary_frame(), each.forecast(5).summary_frame()) for each in (mine, theirs)
    ]
    for ours, expected in zip(*pairs):
        np.testing.assert_allclose(ours, expected, rtol=1e-5)
    counts = [each.forecast(2).summary_frame(observed=True) for each in (mine, theirs)]
    np.testing.assert_allclose(*counts, rtol=0.03)


def test_a_binomial_family_agrees_with_statsmodels(men):
    data = men.assign(exposure=men.exposure.round())
    res = gm.glm("deaths ~ age + C(year)", data, Trials()).fit()
    stock = smf.glm(
        "deaths + I(exposure - deaths) ~ age + C(year)", data, family=sm.families.Binomial()
    ).fit()
    np.testing.assert_allclose(res.params, stock.params[res.params.index], atol=1e-7)
    np.testing.assert_allclose(res.bse, stock.bse[res.params.index], rtol=1e-6)
    for name in ("llf", "deviance", "null_deviance", "pearson_chi2"):
        assert getattr(res, name) == pytest.approx(getattr(stock, name), rel=1e-7), name
    new = pd.DataFrame({"age": [70, 100], "year": 2000, "exposure": 1000})
    np.testing.assert_allclose(res.predict(new), 1000 * stock.predict(new), rtol=1e-7)
    np.testing.assert_allclose(
        res.get_prediction(new).summary_frame(), 1000 * stock.get_prediction(new).summary_frame(), rtol=1e-6
    )
    np.testing.assert_allclose(gm.bootstrap(res, 400, "parametric", seed=1).bse, res.bse, rtol=0.15)


def test_rates_beyond_the_link_are_fitted(simulate):
    data = simulate(lambda x, t: np.log(special.expit(0.15 * (x - 95))), range(90, 125), exposure=6, seed=3)
    assert (data.deaths > data.exposure).any()
    res = gm.glm("deaths ~ I(age - 95)", data, Kannisto()).fit()

    def loss(b):
        return -stats.poisson.logpmf(data.deaths, 6 * special.expit(b[0] + b[1] * (data.age - 95))).sum()

    best = optimize.minimize(loss, [0, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-11})
    np.testing.assert_allclose(res.params, best.x, atol=1e-5)
    assert res.llf == pytest.approx(-best.fun)
    with pytest.warns(gm.DataWarning, match="a rate beyond the link"):
        assert res.forecast(2, jump_off="observed").rates.max(axis=None) < 1


def test_a_forecast_is_a_random_walk_on_the_scale_of_the_link(men):
    res = gm.LeeCarter(men, family=Kannisto()).fit()
    a, b, k = (res.components[name].to_numpy() for name in "abk")
    steps = np.diff(k)
    centre = k[-1] + 10 * steps.mean()
    reach = stats.norm.ppf(0.975) * steps.std(ddof=1) * np.sqrt(10)
    last = res.forecast(10).summary_frame().query("year == 2022")
    for column, index in (("rate", centre), ("lower", centre - reach), ("upper", centre + reach)):
        np.testing.assert_allclose(last[column], special.expit(a + b * index), rtol=1e-9)
    paths = res.simulate(10, 4000, seed=1).rates[:, :, -1]
    np.testing.assert_allclose(np.quantile(paths, 0.975, axis=0), last["upper"], rtol=0.02)
    first = res.forecast(1, jump_off="observed").rates[2013]
    np.testing.assert_allclose(
        special.logit(first), special.logit(res.observed_rates[2012]) + b * steps.mean()
    )


def test_it_can_be_pickled_and_reported_but_not_saved(men, tmp_path):
    res = gm.LeeCarter(men, family=Kannisto()).fit(method="svd")
    assert pickle.loads(pickle.dumps(res)).llf == res.llf
    res.report(tmp_path / "page.html", steps=3)
    assert "Kannisto" in (tmp_path / "page.html").read_text()
    with pytest.raises(TypeError, match="Kannisto.*pickle"):
        res.save(tmp_path / "fit")
    with pytest.raises(ValueError, match="expert= is an opinion on the log rate"):
        res.forecast(3, expert=gm.ExpertOpinion())


def test_wrong_derivatives_are_refused(men):
    class ByMu(MyPoisson):
        def score(self, deaths, mu, exposure):
            return deaths / mu - 1

    class Flat(Kannisto):
        curvature = MyPoisson.curvature

    class Falling(MyPoisson):
        link = links.InversePower()

    for family, message in ((ByMu(), "ByMu.score"), (Flat(), "Flat.curvature"), (Falling(), "must rise")):
        with pytest.raises(ValueError, match=message):
            gm.Gompertz(men, family)
    with pytest.raises(TypeError, match="with the brackets"):
        gm.Gompertz(men, Kannisto)
