"""Figures marked R are from R 4.2.2, mgcv 1.8-41 and sandwich 3.0-2, on the same cells."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import glmmort as gm
from glmmort.fitting.chi_squares import weighted_tail

MEN = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1983, 2012))
MEN = MEN.assign(noise=(7 * MEN.age + 13 * MEN.year) % 17)
FEW = gm.select(MEN, ages=(70, 81), years=(2001, 2012))
ADDITIVE = "s(age, n_splines=10) + s(year, n_splines=10)"


def fit(terms, data=FEW, *args, **kwargs):
    return gm.glm(f"deaths ~ {terms}", data, *args, **kwargs).fit()


@pytest.mark.parametrize(
    "family, statistic, pvalue",
    [("poisson", 0.6360883101, 0.4251308365), ("quasipoisson", 0.1470975912, 0.7014155628)],
)
def test_nested_fits_agree_with_r(family, statistic, pvalue):
    fits = [fit(terms, MEN, family) for terms in ("age + year", "age + year + I(age ** 2)")]
    table = gm.anova(*fits)
    assert list(table) == ["df_resid", "deviance", "df", "statistic", "pvalue"]
    np.testing.assert_allclose(table.iloc[1], [896, 3912.53439, 1, statistic, pvalue], rtol=1e-6)
    assert gm.anova(*fits[::-1]).pvalue[1] == table.pvalue[1]


@pytest.mark.parametrize(
    "options, family, pvalue",
    [("", "poisson", 0.09848), (", order=1", "poisson", 0.05195), ("", "quasipoisson", 0.58949)],
)
def test_smooths_agree_with_summary_gam_in_r(options, family, pvalue):
    res = fit(f"{ADDITIVE} + s(noise, n_splines=10{options})", MEN, family)
    found = gm.anova(res).pvalue.iloc[-1]
    assert found == pytest.approx(pvalue, abs=1e-3)
    line = next(line for line in str(res.summary()).splitlines() if line.startswith("s(noise"))
    assert f" {res.edf.iloc[-1]:.2f} " in line and line.endswith(f"{found:.3f}")


def test_reference_degrees_of_freedom_agree_with_r():
    table = gm.anova(fit(ADDITIVE, MEN)).iloc[1:]
    np.testing.assert_allclose(table.df, [4.99916, 7.61487], rtol=5e-3)
    np.testing.assert_allclose(table.statistic, [355872.17, 14699.92], rtol=1e-4)


def test_a_smooth_of_nothing_has_uniform_p_values():
    rng = np.random.default_rng(1)
    data = FEW.assign(x=rng.uniform(size=len(FEW)))
    mean = fit("age").mu
    pvalues = [
        gm.anova(fit("age + s(x, n_splines=8)", data.assign(deaths=rng.poisson(mean)))).pvalue.iloc[-1]
        for _ in range(40)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05


@given(st.floats(0.01, 300), st.integers(1, 60), st.sampled_from([3, 40, 5000, np.inf]))
def test_equal_weights_give_the_chi_square_and_f(x, df, df_resid):
    expected = stats.chi2.sf(x, df) if df_resid == np.inf else stats.f.sf(x / df, df, df_resid)
    assert weighted_tail(3 * x, np.full(df, 3.0), df_resid) == pytest.approx(expected, rel=1e-6, abs=0)


def test_unequal_weights_give_a_sum_of_exponentials():
    expected = (3 * np.exp(-20 / 6) - np.exp(-20 / 2)) / 2
    assert weighted_tail(20, np.array([3.0, 3, 1, 1])) == pytest.approx(expected, rel=1e-8)


def test_an_effect_is_tested_on_its_free_coefficients():
    data = gm.select(MEN, years=(2000, 2002))
    stock = smf.glm(
        "deaths ~ age + C(year)", data, family=sm.families.Poisson(), exposure=data.exposure
    ).fit()
    expected = stock.wald_test_terms(scalar=True).table.loc["C(year)"]
    res = fit("age + effect(year)", data)
    np.testing.assert_allclose(res.wald_test_terms().table.loc["effect(year)"], expected.astype(float))
    assert gm.anova(res).loc["effect(year)", "df"] == 2


def test_interactions_and_options_are_those_of_statsmodels():
    data = gm.select(gm.datasets.denmark(), ages=(70, 75), years=(2009, 2012))
    formula = "deaths ~ C(year):sex + I(age - 72) + I((age - 72) ** 2)"
    stock = smf.glm(formula, data, family=sm.families.Poisson(), exposure=data.exposure).fit()
    options = {"combine_terms": ["age"], "extra_constraints": [("two", np.eye(10)[1:3])], "scalar": True}
    for skip in (False, True):
        ours = gm.glm(formula, data).fit().wald_test_terms(skip, **options).table
        expected = stock.wald_test_terms(skip, **options).table
        assert list(ours.index) == list(expected.index)
        np.testing.assert_allclose(ours, expected.astype(float), rtol=1e-5)


def test_a_test_does_not_depend_on_the_identification():
    terms = "C(age) + effect(year) + effect(cohort)"
    usual, other = (
        gm.anova(fit(terms, constraints=each)).iloc[1:] for each in ([], "trend(effect(year)) = 0")
    )
    np.testing.assert_allclose(usual, other, rtol=1e-6)
    dropped = gm.anova(fit("C(age) + effect(cohort)"), fit(terms)).iloc[1]
    assert usual.loc["effect(year)", "df"] == dropped.df == 10
    assert usual.loc["effect(year)", "statistic"] == pytest.approx(dropped.statistic, rel=0.01)


def test_a_year_without_data_is_not_counted():
    res = fit("age + effect(year)", FEW.assign(weight=FEW.year != 2005))
    expected = gm.anova(fit("age + C(year)", FEW[FEW.year != 2005])).loc["C(year)"]
    np.testing.assert_allclose(gm.anova(res).loc["effect(year)"], expected)
    assert res.wald_test(np.eye(14)[2:]).df_denom == 10


def test_terms_that_cannot_be_zero_have_no_test():
    with pytest.warns(ValueWarning, match="no test of b or k"):
        assert gm.anova(gm.LeeCarter(FEW).fit()).pvalue.isna().tolist() == [False, True, True]
    with pytest.warns(ValueWarning, match="do not allow it to be zero"):
        assert np.isnan(gm.anova(fit("age + year", constraints="age = 0.1")).pvalue["age"])


@pytest.mark.parametrize(
    "small, large",
    [
        ("age + year", "C(age) + bs(year, df=4)"),
        ("age + year + I(year ** 2)", "age + C(year)"),
        ("age + offset(-0.02 * year)", "age + year"),
        ("s(age) + year", "s(age) + year + noise"),
        ("C(age) + C(year)", "C(age) + mult(C(age), C(year))"),
        ("C(age) + mult(C(age), C(year))", "C(age) + mult(C(age), C(year)) + noise"),
    ],
)
def test_nesting_is_seen_under_any_spelling(small, large):
    with warnings.catch_warnings():
        warnings.simplefilter("error", gm.DataWarning)
        assert gm.anova(fit(small), fit(large, FEW.sample(frac=1, random_state=0))).statistic[1] > 0


@pytest.mark.parametrize(
    "small, large",
    [
        ("age + noise", "age + year + I(age ** 2)"),
        ("age + year", "age + noise"),
        ("age + offset(noise / 100)", "age + year"),
        ("age + noise", "C(age) + mult(C(age), C(year))"),
    ],
)
def test_models_that_are_not_nested_get_a_warning(small, large):
    with pytest.warns(gm.DataWarning, match="not nested"):
        gm.anova(fit(small), fit(large))


def test_a_restriction_is_nested_in_its_model_but_not_in_another():
    tied = fit("age + year", constraints="age = 0.11")
    assert gm.anova(tied, fit("age + year")).df[1] == 1
    with pytest.warns(gm.DataWarning, match="not nested"):
        gm.anova(tied, fit("age + year + noise", constraints="age = 0.112"))


def test_overdispersion_is_tested_on_its_boundary():
    poisson = fit("age + year", MEN[MEN.year > 2005])
    negative_binomial = fit("age + year", MEN[MEN.year > 2005], "negative_binomial")
    with pytest.warns(gm.DataWarning, match="boundary"):
        pvalue = gm.anova(poisson, negative_binomial).pvalue[1]
    gain = 2 * (negative_binomial.llf - poisson.llf)
    assert gain > 0 and pvalue == pytest.approx(stats.chi2.sf(gain, 1) / 2)


def test_negative_binomials_are_compared_by_their_likelihoods():
    small, large = (fit(terms, FEW, "negative_binomial") for terms in ("age", "age + year"))
    assert gm.anova(small, large).statistic[1] == pytest.approx(2 * (large.llf - small.llf))


@pytest.mark.parametrize(
    "small, large, constraints",
    [
        ("age", "age + s(year)", []),
        ("C(age)", "C(age) + mult(C(age), C(year))", []),
        ("age", "age + year", "year >= 0"),
    ],
)
def test_other_boundaries_get_a_warning(small, large, constraints):
    with pytest.warns(gm.DataWarning, match="boundary"):
        gm.anova(fit(small), fit(large, constraints=constraints))


def test_fits_that_do_not_compare_are_refused():
    res = fit("age")
    for other in (fit("age + year", clip=1), gm.glm("deaths ~ age + year", FEW).fit(shocks=[2005])):
        with pytest.raises(gm.DataError, match="same cells"):
            gm.anova(res, other)
    with pytest.raises(ValueError, match="one family"):
        gm.anova(res, fit("age + year", FEW, "quasipoisson"))
    with pytest.raises(ValueError, match="SVD"):
        gm.anova(res, gm.LeeCarter(FEW).fit("svd"))
    with pytest.raises(TypeError, match="Call .fit"):
        gm.anova(res.model)
