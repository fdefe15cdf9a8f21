import pickle

import numpy as np
import pandas as pd
import pytest

import glmmort as gm

BOTH = gm.select(gm.datasets.denmark(), ages=(60, 75), years=(1995, 2012))
ALL = BOTH.assign(
    smoking=0.5 - 0.01 * (BOTH.year - 1995) + 0.1 * (BOTH.sex == "male") + 0.02 * np.sin(BOTH.year),
    standard=np.exp(-10 + 0.09 * BOTH.age - 0.02 * (BOTH.year - 2000) + 0.01 * np.cos(BOTH.age * BOTH.year)),
    law=np.where(BOTH.year % 3 == 0, "strict", "lax"),
).sample(frac=1, random_state=0)
PAST = ALL[ALL.year <= 2007]
FUTURE = ALL[ALL.year > 2007]
BY_SEX = FUTURE[["year", "sex", "smoking"]].drop_duplicates()


def fit(terms, data=PAST):
    return gm.glm(f"deaths ~ {terms}", data).fit()


@pytest.mark.parametrize(
    "terms",
    [
        "age + sex + smoking",
        "sex + offset(log(standard))",
        "s(age) + sex + s(smoking, n_splines=5) + law + year",
    ],
)
def test_a_forecast_is_the_prediction_at_the_future_covariates(terms):
    res = fit(terms)
    frame = res.forecast(5, exog=ALL).summary_frame().merge(FUTURE)
    expected = res.get_prediction(frame.assign(exposure=1)).summary_frame()
    assert len(frame) == len(FUTURE)
    np.testing.assert_allclose(frame[["rate", "lower", "upper"]], expected.drop(columns="mean_se"), rtol=1e-6)


def test_a_covariate_moves_a_forecast_of_indices_by_its_coefficient():
    res = fit(
        "C(age) + sex + smoking + mult(C(age), C(year))",
        PAST.assign(smoking=PAST.smoking * (1 + PAST.year % 2 * (PAST.sex == "male"))),
    )
    for options in ({}, {"jump_off": "observed"}):
        base, more = (
            res.forecast(5, exog=BY_SEX.assign(smoking=BY_SEX.smoking + step), **options) for step in (0, 0.1)
        )
        np.testing.assert_allclose(np.log(more.rates / base.rates), 0.1 * res.params["smoking"], rtol=1e-6)


def test_a_covariate_that_never_changed_may_change_in_the_future():
    res = fit("age + year + smoking", PAST.assign(smoking=0.3 + 0.1 * (PAST.sex == "male")))
    same = res.forecast(2, exog={"year": [2008, 2009], "smoking": 0.3}).rates
    np.testing.assert_allclose(same.xs("male", level="sex"), res.forecast(2).rates.xs("female", level="sex"))


def test_other_ages_take_the_covariates_of_their_year():
    res = fit("age + sex + smoking")
    forecast = res.forecast(5, ages=(60, 90), exog=BY_SEX)
    cell = BY_SEX.query("sex == 'male' and year == 2010").assign(age=90, exposure=1)
    assert forecast.rates.loc[("DNK", "male", 90), 2010] == pytest.approx(res.predict(cell).item())
    older = forecast.life_table(2000, sex="male")
    cell = PAST.query("sex == 'male' and year == 2000").head(1).assign(age=85, exposure=1)
    assert older.loc[85, "mx"] == pytest.approx(res.predict(cell).item())


def test_they_go_through_files_pickles_and_bootstraps(tmp_path):
    res = fit("smoking + offset(log(standard))", PAST[PAST.sex == "male"])
    table = FUTURE.copy()
    forecast = res.forecast(5, exog=table)
    table["smoking"] = 9.0
    res.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(gm.load(tmp_path / "fit").forecast(5, exog=FUTURE).rates, forecast.rates)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(forecast)).rates, forecast.rates)
    paths = gm.bootstrap(res, 50, seed=1).simulate(5, exog=FUTURE)
    np.testing.assert_allclose(np.mean(paths.rates, axis=0), forecast.rates, rtol=0.01)


def test_a_backtest_gives_each_model_the_held_out_covariates():
    models = {
        "smoking": lambda d: gm.glm("deaths ~ age + sex + smoking", d),
        "standard": lambda d: gm.glm("deaths ~ sex + offset(log(standard))", d),
    }
    errors = gm.backtest(models, ALL, 2007, 5).errors
    for name, make in models.items():
        cells = errors[errors.model == name][["sex", "age", "year", "rate"]].merge(FUTURE)
        assert len(cells) == len(FUTURE)
        np.testing.assert_allclose(cells.rate, make(PAST).fit().predict(cells.assign(exposure=1)))


def test_a_backtest_says_why_it_has_no_covariate():
    with pytest.raises(gm.DataError, match="'z', which the held-out years lack"):
        gm.backtest({"own": lambda d: gm.glm("deaths ~ age + sex + z", d.assign(z=d.smoking))}, ALL, 2007, 5)
    with pytest.raises(gm.DataError, match="holds out"):
        gm.backtest({"cheat": lambda d: gm.glm("deaths ~ age + sex + log(deaths)", d)}, ALL, 2007, 5)


@pytest.mark.parametrize(
    "exog, message",
    [
        (None, "Give its future values in exog="),
        (BY_SEX.drop(columns="year"), "no column 'year'"),
        (BY_SEX[BY_SEX.year != 2010], "no value of 'smoking' for sex female, year 2010"),
        (BY_SEX[BY_SEX.sex == "male"], "no value of 'smoking' for sex female"),
        (BY_SEX.drop(columns="sex"), "several values"),
        (BY_SEX.assign(smoking="high"), "smoking"),
        ([0.3, 0.2], "must be a DataFrame"),
    ],
)
def test_a_table_that_does_not_settle_the_covariates_is_refused(exog, message):
    with pytest.raises(ValueError, match=message):
        fit("age + sex + smoking").forecast(5, exog=exog)


@pytest.mark.parametrize(
    "terms", ["age + smoking:C(year)", "C(age) + sex + mult(C(age), C(year)):I(year - 1990)"]
)
def test_an_index_whose_loading_changes_with_time_is_refused(terms):
    with pytest.raises(gm.FormulaError, match="cannot be forecast"):
        fit(terms).forecast(5, exog=BY_SEX)


def test_a_table_that_nothing_uses_gets_a_warning():
    with pytest.warns(gm.DataWarning, match="exog= has no effect"):
        fit("age + sex + year").forecast(5, exog=BY_SEX)
