"""Offsets, groups, effects of labels and raw polynomials."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import glmmort as gm
from glmmort.glm.model import remade

BOTH = gm.select(gm.datasets.denmark(), ages=(60, 75), years=(2003, 2012))
MEN = gm.select(BOTH, sex="male").sample(frac=1, random_state=0)
MEN = MEN.assign(standard=np.exp(-10 + 0.09 * MEN.age + 0.05 * np.sin(MEN.age * MEN.year)))
REGIONS = BOTH.assign(
    region=BOTH.sex.map({"male": "north", "female": "south"}),
    smoking=0.3 + 0.1 * (BOTH.sex == "male") + 0.02 * np.sin(BOTH.year),
).drop(columns=["sex", "population"])


def fit(terms, data=MEN, *args, **kwargs):
    return gm.glm(f"deaths ~ {terms}", data, *args, **kwargs).fit()


@pytest.mark.parametrize(
    "terms", ["1", "age + year", "s(age) + effect(year)", "C(age) + mult(C(age), C(year))"]
)
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_an_offset_is_a_factor_on_the_exposure(terms, family):
    res = fit(f"offset(log(standard)) + {terms}", MEN, family)
    expected = fit(terms, MEN.assign(exposure=MEN.exposure * MEN.standard * 50), family)
    assert res.llf == pytest.approx(expected.llf, abs=1e-4)
    np.testing.assert_allclose(res.predict(MEN), expected.fittedvalues, rtol=1e-5)
    np.testing.assert_allclose(
        res.rates.stack(), (res.fittedvalues / MEN.exposure).sort_index().groupby([MEN.age, MEN.year]).sum()
    )


def test_an_offset_of_age_and_year_needs_no_table_to_be_forecast():
    res = fit("C(age) + offset(-0.01 * year) + offset(-0.02 * year)")
    np.testing.assert_allclose(np.diff(np.log(res.forecast(3).rates), axis=1), -0.03)


@pytest.mark.parametrize(
    "terms, message",
    [
        ("age + offset(log(exposure))", "exposure twice"),
        ("age + offset(log(exposure * standard))", "exposure twice"),
        ("age:offset(standard)", "cannot be crossed"),
        ("mult(C(age), offset(standard))", "cannot be crossed"),
        ("offset(sex)", "one column of numbers"),
        ("offset(age, year)", "takes one value"),
        ("0 + offset(standard)", "nothing to estimate"),
        ("age + age^2", r"write I\(age \*\* 2\)"),
        ("I((age - 70)^2)", r"write I\(\(age - 70\) \*\* 2\)"),
        ("s(age^2)", r"\*\* 2"),
        ("(age + year)^2", r"\*\* 2"),
    ],
)
def test_what_an_r_user_may_mistype_is_refused(terms, message):
    with pytest.raises(gm.FormulaError, match=message):
        fit(terms)


def test_an_exclusive_or_of_conditions_and_a_function_called_offset_keep_their_meaning():
    def offset(x):
        return x - 70

    assert gm.glm("deaths ~ offset(age)", MEN).fit().llf == pytest.approx(fit("age").llf)
    assert fit("I((age > 70) ^ (year > 2005))").llf == pytest.approx(
        fit("I((age > 70) != (year > 2005))").llf
    )


@pytest.mark.parametrize(
    "terms", list(itertools.permutations(["age", "smoking", "region"])) + [("age", "smoking")]
)
def test_labels_name_the_rows_in_any_order_of_terms(terms):
    rates = fit(" + ".join(terms), REGIONS).rates
    assert rates.index.names == ["region", "age"] and rates.shape == (32, 10)


def test_numbers_name_rows_where_they_are_categories_or_nothing_else_does():
    coded = REGIONS.assign(
        region=np.where(REGIONS.region == "north", 1.0, 2.0), dose=(REGIONS.region == "north") * 5
    )
    assert fit("age + dose + C(region)", coded, constraints="dose = 0").rates.index.names == ["region", "age"]
    assert fit("age + dose", coded).rates.index.names == ["dose", "age"]


def test_stated_groups_are_kept_in_files_pickles_and_bootstraps(tmp_path):
    data = REGIONS.assign(code=(REGIONS.region == "north") * 7, sex="male")
    res = fit("age + year + region", data, groups="code")
    assert res.rates.index.names == ["code", "age"]
    res.save(tmp_path / "fit")
    for again in (gm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(again.forecast(3).rates, res.forecast(3).rates)
    np.testing.assert_allclose(gm.bootstrap(res, 20, seed=1).params.mean(), res.params, rtol=0.05)
    for groups, message in [(["county"], "columns are"), (["year"], "not 'year'"), ([], "duplicate cells")]:
        with pytest.raises(gm.DataError, match=message):
            fit("age + region", data, groups=groups)


def test_a_model_that_was_kept_without_its_groups_has_the_rows_that_it_had():
    data = REGIONS.assign(smoking=0.3 + 0.1 * (REGIONS.region == "north"))
    model = remade(gm.MortalityGLM, {"formula": "deaths ~ age + smoking + region:age", "data": data})
    assert pickle.loads(pickle.dumps(model.fit())).rates.index.names == ["smoking", "age"]


@pytest.mark.parametrize(
    "terms", ["age + effect(sex)", "0 + C(age) + effect(sex) + effect(year)", "0 + s(age) + effect(sex)"]
)
def test_an_effect_of_labels_sums_to_zero(terms):
    res = fit(terms, BOTH)
    expected = fit(terms.replace("0 + ", "").replace("effect(sex)", "C(sex, Sum)"), BOTH)
    female = "C(sex, Sum)[S.female]"
    np.testing.assert_allclose(
        res.components["effect(sex)"], np.array([1, -1]) * expected.params[female], rtol=1e-5
    )
    np.testing.assert_allclose(res.component_errors["effect(sex)"], expected.bse[female], rtol=1e-5)


@settings(max_examples=8)
@given(
    st.sampled_from(["age + {}", "0 + C(age) + {}", "age + sex * ({})"]),
    st.integers(1974, 2005),
    st.sampled_from([4, 8, 30]),
)
def test_the_year_and_its_square_fit_as_if_centred(terms, first, span):
    data = gm.select(gm.datasets.denmark(), ages=(70, 72), years=(first, min(first + span, 2012)))
    data = data if "sex" in terms else gm.select(data, sex="male")
    res = fit(terms.format("year + I(year ** 2)"), data)
    centred = fit(terms.format(f"I(year - {first}) + I((year - {first}) ** 2)"), data)
    np.testing.assert_allclose(
        [res.params.iloc[-1], res.bse.iloc[-1]], [centred.params.iloc[-1], centred.bse.iloc[-1]], rtol=1e-5
    )
    np.testing.assert_allclose(res.get_prediction().se, centred.get_prediction().se, rtol=1e-5)
    bounds = [each.forecast(3).summary_frame()[["lower", "upper"]] for each in (res, centred)]
    np.testing.assert_allclose(*bounds, rtol=1e-5)


def test_the_year_and_its_square_have_the_coefficients_of_statsmodels(tmp_path):
    formula = "deaths ~ age + year + I(year ** 2)"
    res = gm.glm(formula, MEN).fit()
    stock = smf.glm(formula, MEN, family=sm.families.Poisson(), exposure=MEN.exposure).fit()
    res.save(tmp_path / "fit")
    for ours in (res, gm.load(tmp_path / "fit")):
        np.testing.assert_allclose(ours.params, stock.params, rtol=1e-6)
        np.testing.assert_allclose(ours.cov_params(), stock.cov_params(), rtol=1e-5)
    np.testing.assert_allclose(gm.anova(res).statistic, stock.tvalues**2, rtol=1e-5)
    np.testing.assert_allclose(res.get_influence().dfbetas, stock.get_influence().dfbetas, atol=1e-5)
    np.testing.assert_allclose(gm.bootstrap(res, 200, seed=1).bse, stock.bse, rtol=0.2)
