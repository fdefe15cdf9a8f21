import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import glmmort as gm

APC = "deaths ~ 0 + C(age) + effect(year) + effect(cohort)"
LC = "deaths ~ 0 + C(age) + mult(C(age), C(year))"


def test_default_processes_are_those_that_a_forecast_could_be_given(men):
    processes = {"period": gm.ARIMA(0, 1, 1), "cohort": gm.ARIMA(1, 1, 0, drift=False)}
    declared = gm.glm(gm.Spec(APC, **processes), men, clip=2).fit()
    plain = gm.glm(APC, men, clip=2).fit()
    assert_frame_equal(declared.forecast(8).summary_frame(), plain.forecast(8, **processes).summary_frame())
    usual = declared.forecast(8, period=gm.RandomWalk(), cohort=gm.ARIMA(1, 1, 0))
    assert_frame_equal(usual.summary_frame(), plain.forecast(8).summary_frame())


def test_a_forecast_changes_only_the_processes_that_it_names(men):
    names = {"C(year)": "level", "age:C(year)": "slope"}
    spec = gm.Spec("deaths ~ 0 + C(year) + age:C(year)", names=names, period=gm.RandomWalk(drift=False))
    drifts = gm.glm(spec, men).fit().forecast(5, period={"slope": gm.RandomWalk()}).dynamics["drift"]
    assert drifts["level"] == 0 and drifts["slope"] > 0


def test_a_later_stage_is_a_glm_with_the_earlier_as_its_offset(men):
    stages = [gm.Stage("ages", "C(age)"), gm.Stage("years", "k")]
    res = gm.glm(
        gm.Spec("deaths ~ 0 + C(age) + effect(year)", names={"effect(year)": "k"}, stages=stages), men
    ).fit()
    first = smf.glm("deaths ~ C(age)", men, family=sm.families.Poisson(), exposure=men.exposure).fit()
    second = smf.glm("deaths ~ 0 + C(year)", men, family=sm.families.Poisson(), exposure=first.mu).fit()
    np.testing.assert_allclose(res.components["k"], second.params, atol=1e-8)
    np.testing.assert_allclose(res.component_errors["k"], second.bse, rtol=1e-5)


def test_the_arguments_of_glm_replace_the_family_and_add_constraints(men):
    spec = gm.Spec("deaths ~ age + year", family="negative_binomial", constraints="age = 0.1")
    assert np.isfinite(gm.glm(spec, men).fit().theta)
    res = gm.glm(spec, men, "poisson", constraints="year = -0.02").fit()
    assert res.theta == np.inf
    np.testing.assert_allclose(res.params[["age", "year"]], [0.1, -0.02])


def test_title_notes_criterion_and_oldest_age(men):
    spec = gm.Spec("deaths ~ s(age) + year", title="Mine", notes="A <note>.", criterion="bic", oldest_age=115)
    res = gm.glm(spec, men).fit()
    text = str(res.summary())
    assert text.startswith("Mine: DNK male") and "A <note>." in text and "IRLS, BIC" in text
    assert res.life_table(2000).index[-1] == 115


def staged(formula, *stages, **fields):
    return gm.Spec(formula, stages=[gm.Stage(str(i), *stage) for i, stage in enumerate(stages)], **fields)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (gm.Spec(LC, names={"C(year)": "k"}), "'C\\(year\\)', which is no term.*'mult.right:C\\(year\\)'"),
        (staged(APC, [["C(age)", "k"]]), "has 'k', which is no term"),
        (staged(APC, [["C(age)", "effect(year)"]]), "No stage fits 'effect\\(cohort\\)'"),
        (staged(LC, [["C(age)", "mult.left:C(age)"]], ["mult.right:C(year)"]), "only a part of mult"),
        (staged("deaths ~ 0 + age", ["age", (60, 80)]), "No stage fits the cells at DNK male age 81"),
        (staged("deaths ~ 0 + age", ["age"], ["age", (0, 10)]), "no cells at ages 0 to 10"),
        (staged("deaths ~ 0 + age + year", ["age"], ["year"], constraints="age = year"), "different stages"),
        (staged("deaths ~ 0 + age + year", ["age", None, "age >= 0"], ["year"]), "must be equalities"),
    ],
)
def test_a_spec_that_would_be_passed_over_is_refused(men, spec, message):
    with pytest.raises(gm.FormulaError, match=message):
        gm.glm(spec, men)


def test_wrong_fields_are_refused(men):
    with pytest.raises(TypeError, match="period must be"):
        gm.glm(gm.Spec(APC, period="random walk"), men)
    with pytest.raises(TypeError, match="stages must be"):
        gm.Spec(APC, stages=["C(age)"])
    with pytest.raises(ValueError, match="period= names kappa"):
        gm.glm(gm.Spec(APC, period={"kappa": gm.RandomWalk()}), men).fit().forecast(3)
    with pytest.raises(gm.DataError, match="The model fits one population"):
        gm.glm(gm.Spec(APC, one_population=True), gm.datasets.denmark())
