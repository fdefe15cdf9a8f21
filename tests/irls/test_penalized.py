import numpy as np
import pytest
from scipy import optimize

import glmmort as gm


def wiggly(age, year):
    return -4 + 0.08 * (age - 60) + 0.1 * np.sin(age / 2) - 0.02 * (year - 2000) + 0.05 * np.cos(year / 3)


def penalty(lam, sizes):
    """S for second differences along both sides of a tensor product."""
    n_age, n_year = sizes
    along_age = np.kron(np.diff(np.eye(n_age), 2, axis=0), np.eye(n_year))
    along_year = np.kron(np.eye(n_age), np.diff(np.eye(n_year), 2, axis=0))
    return lam[0] * along_age.T @ along_age + lam[1] * along_year.T @ along_year


@pytest.mark.parametrize("criterion", ["reml", "bic", "aic"])
def test_the_chosen_smoothness_minimises_the_criterion_on_the_dense_design(simulate, criterion):
    data = simulate(wiggly)

    def score(log_lam):
        lam = np.exp(log_lam).tolist()
        res = gm.glm(f"deaths ~ 0 + te(age, year, n_splines=(10, 8), lam={lam})", data).fit()
        if criterion != "reml":
            return getattr(res, criterion) / 2
        x = res.model.exog
        s = penalty(lam, (10, 8))
        determinants = np.linalg.slogdet(x.T * res.mu @ x + s)[1] - np.log(np.linalg.eigvalsh(s)[4:]).sum()
        return -res.llf + (res.params @ s @ res.params + determinants) / 2

    chosen = np.log(
        gm.glm("deaths ~ 0 + te(age, year, n_splines=(10, 8))", data).fit(criterion=criterion).smoothing
    )
    best = optimize.minimize(
        score, chosen + 0.7, method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-3}
    )
    assert score(chosen.to_numpy()) < best.fun + 0.01
    np.testing.assert_allclose(chosen, best.x, atol=0.1)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial"])
def test_edf_and_bayesian_covariance_are_the_dense_ones(simulate, family):
    res = gm.glm("deaths ~ 0 + te(age, year, n_splines=(10, 8))", simulate(wiggly, theta=500), family).fit()
    information = res.model.exog.T * (res.mu / (1 + res.mu / res.theta)) @ res.model.exog
    inverse = np.linalg.inv(information + penalty(res.smoothing.to_numpy(), (10, 8)))
    np.testing.assert_allclose(res.cov_params(), inverse * res.scale, rtol=1e-6, atol=1e-12)
    assert res.n_params == pytest.approx(np.trace(inverse @ information))
    if family == "quasipoisson":
        assert res.scale == pytest.approx(res.pearson_chi2 / res.df_resid, rel=1e-3)


def test_smooths_recover_known_curves_within_their_bands(simulate):
    res = gm.glm("deaths ~ s(age) + s(year)", simulate(wiggly, theta=2000), "negative_binomial").fit()
    ages = res.components["s(age)"].index.to_numpy()
    truth = wiggly(ages, 2000) - wiggly(ages, 2000).mean()
    assert (np.abs(res.components["s(age)"] - truth) < 3 * res.component_errors["s(age)"]).all()
    assert res.theta == pytest.approx(2000, rel=0.35)
    assert res.edf.sum() == pytest.approx(res.n_params)


def test_a_straight_line_is_smoothed_to_one(simulate):
    data = simulate(lambda age, year: -10 + 0.09 * age + 0 * year, seed=None)
    res = gm.glm("deaths ~ s(age) + s(age):I(year - 2000)", data).fit()
    assert res.n_params == pytest.approx(4, abs=0.02)


def test_a_smooth_by_category_equals_separate_fits():
    both = gm.select(gm.datasets.denmark(), ages=(20, 89), years=(2010, 2012))
    joint = gm.glm("deaths ~ 0 + s(age, lam=5):C(sex)", both).fit()
    alone = gm.glm("deaths ~ s(age, lam=5)", gm.select(both, sex="male")).fit()
    np.testing.assert_allclose(joint.rates.loc["DNK", "male"], alone.rates, rtol=1e-7)
