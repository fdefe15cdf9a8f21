"""Each caution is raised where it should be and only there, and its remedy works."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmmort as gm

RETIREMENT, YEARS = (56, 95), (1950, 2019)


def steady(age, year):
    return -10 + 0.09 * age - 0.015 * (year - 2000)


def with_words(forecast, words):
    return [caution for caution in forecast.cautions if words in caution]


def scaled(data, factors):
    return data.assign(deaths=data.deaths * data.year.map(factors).fillna(1))


@given(
    pace=st.floats(0.005, 0.04),
    exposure=st.sampled_from([2e3, 1e5, 1e7]),
    steps=st.sampled_from([1, 5, 30, 80]),
    seed=st.integers(0, 1000),
)
def test_a_true_model_has_no_caution(simulate, pace, exposure, steps, seed):
    data = simulate(
        lambda age, year: -10 + 0.09 * age - pace * (year - 2000),
        ages=range(60, 90),
        years=range(1970, 2010),
        exposure=exposure,
        seed=seed,
    )
    assert gm.glm("deaths ~ age + C(year)", data).fit().forecast(steps).cautions == []


def test_each_caution_is_one_warning_that_a_filter_for_data_lets_pass(simulate, tmp_path):
    res = gm.Gompertz(scaled(simulate(steady), {2009: 1.6})).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", gm.DataWarning)
        forecast = res.forecast(30)
        forecast.annuity(65, 2010, 0.03, term=10)
        simulation = forecast.simulate(10, seed=1)
    assert [str(each.message) for each in caught] == forecast.cautions == simulation.cautions != []
    assert {(each.category, each.filename) for each in caught} == {(gm.ForecastWarning, __file__)}
    res.report(tmp_path / "page.html")
    for shown in (forecast._repr_html_(), simulation._repr_html_(), (tmp_path / "page.html").read_text()):
        assert shown.count("The last years hold a shock") == 1
    assert "caution" in repr(forecast)


def test_labels_in_a_caution_stay_text(simulate):
    both = pd.concat(
        [scaled(simulate(steady, population="<b>"), {2009: 1.3}), simulate(steady, population="B")]
    )
    forecast = gm.glm("deaths ~ age + C(year):C(population)", both).fit().forecast(5)
    assert forecast.cautions[0].startswith("<b>: The last years") and "Likewise" not in forecast.cautions[0]
    assert "<b>" not in forecast._repr_html_()


@pytest.mark.parametrize("model", [gm.Hermite, gm.PSpline, gm.APCI, gm.Ensemble])
def test_a_shock_is_named_and_both_remedies_work(simulate, model):
    data = scaled(simulate(steady, years=range(1980, 2010)), {2008: 1.15, 2009: 1.1})
    (caution,) = with_words(model(data).fit(shocks=None).forecast(20), "hold a shock")
    assert "up to 15% above its trend in 2008, 2009," in caution and "shocks=[2008, 2009]" in caution
    for shocks in ("auto", [2008, 2009]):
        forecast = model(data).fit(shocks=shocks).forecast(20)
        assert forecast.cautions == []
        assert np.log(forecast.rates.loc[70, 2020]) == pytest.approx(steady(70, 2020), abs=0.04)


def test_a_hard_winter_and_an_old_war_are_no_shock(simulate):
    data = scaled(simulate(steady), {1995: 2, 2009: 1.04})
    assert gm.Gompertz(data).fit().forecast(20).cautions == []


@pytest.mark.parametrize(
    ("model", "code", "sex"),
    [
        (gm.M7, "ITA", "female"),
        (gm.M6, "ITA", "female"),
        (gm.Plat, "USA", "male"),
        (gm.PSpline, "USA", "male"),
    ],
)
def test_falling_life_expectancy_is_cured_by_an_ensemble(hmd, model, code, sex):
    data = hmd(code, sex, RETIREMENT, YEARS)
    forecast = model(data).fit().forecast(30)
    assert forecast.life_expectancy(65)[2049] < forecast.life_expectancy(65)[2020] - 1
    assert "Ensemble" in with_words(forecast, "falls in the forecast")[0]
    assert gm.Ensemble(data).fit().forecast(30).cautions == []


def test_life_expectancy_may_go_on_falling(simulate):
    data = simulate(lambda age, year: -10 + 0.09 * age + 0.01 * (year - 2000))
    assert gm.Gompertz(data).fit().forecast(30).cautions == []


@pytest.mark.parametrize(
    ("model", "code", "sex", "ages"),
    [
        (gm.IndependentTrend, "NLD", "male", RETIREMENT),
        (gm.LiLeeGerland, "JPN", "female", (0, 100)),
        (gm.LiLeeGerland, "JPN", "male", (0, 100)),
    ],
)
def test_a_leap_is_cured_by_the_observed_jump_off(hmd, model, code, sex, ages):
    res = model(hmd(code, sex, ages, YEARS)).fit()
    assert "jump_off='observed'" in with_words(res.forecast(30), "leaps")[0]
    assert res.forecast(30, jump_off="observed").cautions == []


@pytest.mark.parametrize("options", [{"steps": 1}, {"steps": 10, "ages": (70, 100)}])
def test_a_leap_is_measured_from_the_observed_rates(simulate, options):
    data = simulate(lambda age, year: steady(age, year) - 0.003 * (year - 2000) ** 2, seed=None)
    res = gm.glm("deaths ~ age + year", data).fit()
    forecast = res.forecast(**options)
    leap = forecast.rates.loc[72, 2010] / res.observed_rates.loc[72, 2009] - 1
    assert f"are {leap:.0%} above those observed in 2009" in with_words(forecast, "leaps")[0]
    assert not with_words(res.forecast(**options, jump_off="observed"), "leaps")


@pytest.mark.filterwarnings("ignore:The data cannot determine the tail")
def test_improvement_beyond_anything_seen(hmd):
    data = hmd("JPN", "female", None, YEARS)
    assert "fall by" in with_words(gm.HybridAPCI(data).fit().forecast(50), "outruns")[0]
    assert gm.Ensemble(gm.select(data, ages=(0, 100))).fit().forecast(50).cautions == []


def test_rates_that_come_to_fall_with_age(simulate):
    """The slope by age is ``0.09 - 0.001 (year - 2000)``, which passes zero in 2090."""
    data = simulate(lambda age, year: -4 + (0.09 - 0.001 * (year - 2000)) * (age - 60.0), seed=None)
    res = gm.Gompertz(data.assign(deaths=data.deaths * np.exp(-1e-4 * data.age))).fit()
    assert not with_words(res.forecast(80), "fall with age")
    assert "from 2090" in with_words(res.forecast(81), "fall with age")[0]


def test_sexes_that_cross_are_kept_apart_by_a_joint_hermite(simulate):
    men = simulate(lambda age, year: steady(age, year) + 0.205 - 0.01 * (year - 2000), seed=None, sex="male")
    both = pd.concat([men, simulate(steady, seed=None, sex="female")])
    res = gm.glm("deaths ~ age + C(year):C(sex)", both).fit()
    assert res.forecast(11).cautions == []
    assert "in 2021" in with_words(res.forecast(12), "sexes cross")[0]
    assert gm.JointHermite(both).fit().forecast(50).cautions == []


@pytest.mark.parametrize("steps", [1, 40])
def test_an_experts_rate_of_the_wrong_sign(men, steps):
    res = gm.Hermite(men).fit()
    assert "give rate=-0.015" in res.forecast(steps, expert=gm.ExpertOpinion(0.015)).cautions[0]
    assert res.forecast(steps, expert=gm.ExpertOpinion(-0.015)).cautions == []


def test_a_forecast_that_rests_on_a_constraint(men):
    plain = gm.glm("deaths ~ C(age) + C(year)", men).fit().forecast(20)
    redundant = "deaths ~ C(age) + C(year) + I((year - 2000) ** 2)"
    (caution,) = with_words(gm.glm(redundant, men).fit().forecast(20), "rests on a constraint")
    assert "curvature(C(year)) = 0" in caution
    stated = gm.glm(redundant, men, constraints="I((year - 2000) ** 2) = 0").fit().forecast(20)
    assert stated.cautions == plain.cautions == []
    pd.testing.assert_frame_equal(stated.rates, plain.rates)
    assert with_words(gm.glm("deaths ~ C(age) + C(year) + s(year)", men).fit().forecast(5), "Drop s(year)")


@pytest.mark.parametrize(
    "options", [{}, {"cohort": "hold"}, {"cohort": gm.ARIMA(1, 0, 0)}, {"period": gm.ARIMA(0, 1, 1)}]
)
def test_two_identifications_agree_or_both_say_that_they_need_not(men, options):
    formula = "deaths ~ 0 + C(age) + effect(year) + effect(cohort)"
    one, other = (
        gm.glm(formula, men, constraints=f"trend(effect({name})) = 0").fit().forecast(10, **options)
        for name in ("year", "cohort")
    )
    differ = not np.allclose(one.rates, other.rates, rtol=1e-4)
    assert differ == ("cohort" in options)
    assert [bool(with_words(each, "rests on")) for each in (one, other)] == [differ, differ]


@pytest.mark.parametrize("model", [gm.M7, gm.Plat, gm.APCI, gm.LeeCarter, gm.RotationLC])
def test_a_named_models_constraints_are_part_of_it(men, model):
    assert not with_words(model(men).fit().forecast(10), "rests on")


def test_backtests_and_the_bootstrap_do_not_warn_for_each_fit(simulate):
    data = scaled(simulate(steady), {2003: 1.3})
    with pytest.warns(gm.ForecastWarning, match="3 of the backtest's 4 fits") as caught:
        test = gm.backtest({"G": gm.Gompertz}, data, origins=[2002, 2003, 2004, 2005], steps=3)
    assert len(caught) == 1
    assert set(test.warnings.query("category == 'ForecastWarning'").origin) == {2003, 2004, 2005}
    boot = gm.bootstrap(gm.Gompertz(gm.select(data, years=(1990, 2003))).fit(), 50, seed=1)
    with pytest.warns(gm.ForecastWarning) as caught:
        simulation = boot.simulate(3)
    assert len(caught) == len(simulation.cautions) == 1
