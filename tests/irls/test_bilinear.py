import numpy as np
import pytest

import glmmort as gm

LEE_CARTER = "deaths ~ C(age) + mult(C(age), C(year))"


def two_factors(age, year):
    x = (age - 70) / 10
    t = (year - 2000) / 10
    return -4 + x - 0.3 * (1 - 0.4 * x) * t + 0.1 * x**2 * np.sin(3 * t)


@pytest.mark.parametrize("method", ["ml", "svd"])
def test_two_terms_recover_a_surface_of_rank_two(simulate, method):
    data = simulate(two_factors, seed=None)
    res = gm.glm(LEE_CARTER + " + mult(C(age), C(year))", data).fit(method)
    np.testing.assert_allclose(res.fittedvalues, data.deaths, rtol=1e-6)
    b1 = res.components["mult.left:C(age)"]
    k1 = res.components["mult.right:C(year)"]
    b2 = res.components["mult2.left:C(age)"]
    k2 = res.components["mult2.right:C(year)"]
    assert (b1.sum(), b2 @ b2) == pytest.approx((1, 1), abs=1e-7)
    assert (b1 @ b2, k1 @ k2, k1.sum(), k2.sum()) == pytest.approx((0, 0, 0, 0), abs=1e-7)
    assert res.n_params == np.linalg.matrix_rank(res.model.exog, tol=1e-8) == 20 + 2 * (20 + 20 - 1) - 4


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial"])
@pytest.mark.parametrize(
    "formula",
    [LEE_CARTER, "deaths ~ mult(C(year), C(age)) + s(age)", "deaths ~ s(age) + mult(s(age), C(year))"],
)
def test_the_index_is_at_its_maximum_in_every_family(men, formula, family):
    res = gm.glm(formula, men, family).fit()
    index = res.params.index.str.contains("C(year)", regex=False)
    score = res.model.exog[:, index].T @ (res.resid_response / (1 + res.mu / res.theta))
    assert np.abs(score).max() < 1e-3
    loading = next(
        series for name, series in res.components.items() if name.startswith("mult") and "age" in name
    )
    assert loading.sum() == pytest.approx(1)
    assert res.forecast(10).rates.loc[70, 2022] == pytest.approx(
        gm.LeeCarter(men).fit().forecast(10).rates.loc[70, 2022], rel=0.05
    )


@pytest.mark.parametrize(("preset", "rotation"), [(gm.LeeCarter, 0), (gm.RotationLC, 0.03)])
def test_standard_errors_are_the_spread_of_refits(simulate, preset, rotation):
    def truth(age, year):
        return -4 + (age - 65) / 10 - 0.03 * (year - 1995) + rotation * (age - 65) * np.sin(year / 2)

    fits = [preset(simulate(truth, range(60, 68), range(1990, 1998), 1e6, seed)).fit() for seed in range(200)]
    ratio = np.std([fit.params for fit in fits], axis=0) / fits[0].bse
    assert ratio.between(0.82, 1.18).all()
    assert ratio.mean() == pytest.approx(1, abs=0.05)


def test_a_product_by_category_equals_separate_fits():
    both = gm.select(gm.datasets.denmark(), ages=(60, 89))
    joint = gm.glm("deaths ~ 0 + C(age):C(sex) + mult(C(age), C(year)):C(sex)", both).fit()
    alone = [gm.LeeCarter(gm.select(both, sex=sex)).fit() for sex in ("female", "male")]
    assert (joint.llf, joint.n_params) == pytest.approx((alone[0].llf + alone[1].llf, 2 * alone[0].n_params))
    np.testing.assert_allclose(
        joint.components["mult.left:C(age):C(sex)"]["male"], alone[1].components["b"], atol=1e-7
    )
    np.testing.assert_allclose(
        joint.forecast(10).rates.loc["DNK", "male"], alone[1].forecast(10).rates, rtol=1e-6
    )


def test_a_logistic_curve_is_recovered(simulate):
    data = simulate(
        lambda age, year: np.log(0.8) - np.log1p(np.exp(11 - 0.12 * age + 0 * year)),
        range(80, 110),
        seed=None,
    )
    res = gm.glm("deaths ~ log_logistic(age)", data).fit()
    assert res.params.tolist() == pytest.approx([np.log(0.8), -11, 0.12], rel=1e-6)
