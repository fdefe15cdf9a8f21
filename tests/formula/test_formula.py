import numpy as np
import pandas as pd
import pygam
import pytest

import glmmort as gm


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rate ~ age", "starts with 'deaths ~'"),
        ("age + year", "starts with 'deaths ~'"),
        ("deaths ~ age +", "Cannot read the formula"),
        ("deaths ~ C(age", "Cannot read the formula"),
        ("deaths ~ 0", "no terms"),
        ("deaths ~ Age", "'Age' is not defined. The columns are population, sex, year, age"),
        ("deaths ~ s(age, knots=3)", "unexpected keyword argument 'knots'"),
        ("deaths ~ s(age, lam=-1)", "lam must be a positive number"),
        ("deaths ~ s(sex)", "one column of numbers"),
        ("deaths ~ s(age):s(year)", r"Use te\(x, y\)"),
        ("deaths ~ mult(C(age))", "takes 2"),
        ("deaths ~ mult(C(age), C(year)", "never closed"),
        ("deaths ~ hermite(age, 'HS5')", "kind must be one of"),
        ("deaths ~ hermite(age, x1=80)", "outside the Hermite curve"),
        ("deaths ~ s(age, n_splines=900):C(year):C(cohort)", "the limits are"),
    ],
)
def test_a_bad_formula_says_what_is_wrong(men, formula, message):
    with pytest.raises(gm.FormulaError, match=message):
        gm.glm(formula, men)


def test_a_missing_covariate_is_not_dropped_in_silence(men):
    men["income"] = np.where((men.age == 70) & (men.year == 2000), np.nan, men.year)
    with pytest.raises(gm.DataError, match="'income'.*age 70, year 2000"):
        gm.glm("deaths ~ age + income", men)
    with pytest.raises(gm.DataError, match=r"np.log\(age - 60\).*age 60"):
        gm.glm("deaths ~ np.log(age - 60)", men)


def test_near_collinearity_is_refused_rather_than_dropped(men):
    with pytest.raises(gm.FormulaError, match="nearly collinear.*Centre"):
        gm.glm("deaths ~ age + year + I(year ** 2.0) + I(year ** 3.0)", men).fit()


def test_the_callers_names_are_visible_but_do_not_hide_the_formulas_own(men):
    hermite, C, pivot = None, None, 75  # noqa: F841

    def hinge(x):
        return np.maximum(x - pivot, 0)

    own = gm.glm("deaths ~ 0 + hermite(age, 'HS1') + hinge(age) + C(year, Sum)", men).fit()
    assert own.llf == pytest.approx(
        gm.glm("deaths ~ 0 + hermite(age, 'HS1') + np.maximum(age - 75, 0) + C(year)", men).fit().llf
    )


@pytest.mark.parametrize("term", ["I(age - age.mean())", "gm.hermite(age)"])
def test_a_term_that_depends_on_the_whole_table_is_never_rescaled(men, term):
    res = gm.glm(f"deaths ~ 0 + C(year) + {term}:C(year)", men).fit()
    some = men[men.age < 65]
    np.testing.assert_allclose(res.predict(some), res.fittedvalues[some.index])
    assert res.forecast(3).rates.shape == (30, 3)
    with pytest.raises(gm.FormulaError, match="depends on the whole fitted table"):
        res.predict(some.assign(age=some.age + 0.5))


def test_smooths_are_pygams(men):
    term = pygam.te(0, 1, n_splines=[6, 5]).compile(points := men[["age", "year"]].to_numpy(float))
    model = gm.glm("deaths ~ 0 + te(age, year, n_splines=(6, 5), lam=(3, 40))", men)
    res = model.fit()
    np.testing.assert_allclose(model.exog, term.build_columns(points).toarray(), atol=1e-12)
    penalty = pygam.te(0, 1, n_splines=[6, 5], lam=[3, 40]).compile(points).build_penalties().toarray()
    np.testing.assert_allclose(model.exog.T @ res.resid_response, penalty @ res.params, atol=1e-5)


def test_a_smooth_goes_on_as_a_straight_line(men):
    res = gm.glm("deaths ~ s(age) + year", men).fit()
    beyond = np.log(
        res.predict(pd.DataFrame({"age": [88.999, 89, 99, 109], "year": 2000, "exposure": 1})).to_numpy()
    )
    np.testing.assert_allclose(np.diff(beyond) / [0.001, 10, 10], (beyond[3] - beyond[2]) / 10, rtol=1e-3)


@pytest.mark.parametrize("term", ["band", "C(band)", "C(band, Treatment)"])
def test_a_categorical_column_keeps_its_order_of_levels(men, term):
    men["band"] = pd.Categorical(np.where(men.age < 70, "young", "old"), ["young", "unused", "old"])
    res = gm.glm(f"deaths ~ {term} + C(year)", men).fit()
    assert res.params[f"{term}[T.old]"] > 0 and res.n_params == len(res.params)
    np.testing.assert_allclose(res.predict(men.astype({"band": str})), res.fittedvalues)


@pytest.mark.parametrize(
    "term", ["z", "I(z * year)", "C(men.age)", "I(deaths.shift(1).fillna(0))", "I(held['z'])"]
)
def test_values_by_row_from_outside_the_table_are_never_misaligned(men, term):
    z = (men.age - 75).to_numpy()
    held = {"z": z}  # noqa: F841
    with pytest.raises(gm.FormulaError, match="Add them to the table as a column"):
        gm.glm(f"deaths ~ year + {term}", men)


def test_equations_that_overflow_get_a_remedy():
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(55, 89))
    with pytest.raises(gm.FormulaError, match="Centre"):
        gm.glm("deaths ~ s(age) + mult(s(age), exp(s(age):year))", data).fit()


def test_a_smooth_whose_edges_end_before_the_data_is_forecast_from_its_fit(men):
    res = gm.glm("deaths ~ age + s(year, n_splines=6, edges=(1990, 2004))", men).fit()
    before, last = np.log(res.rates.loc[70, [2011, 2012]])
    line = last + (last - before) * np.arange(1, 6)
    np.testing.assert_allclose(np.log(res.forecast(5).rates.loc[70]), line)
