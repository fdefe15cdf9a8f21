import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import glmmort as gm

YEARS = range(1980, 2010)


def steady(age, year):
    return -4.5 + 0.09 * (age - 60) - 0.015 * (year - 1980)


def with_excess(factors, ages=None):
    """The steady log rate, times a factor in some years, at all ages or at some."""

    def log_rate(age, year):
        excess = np.log([factors.get(each, 1) for each in year])
        return steady(age, year) + (excess if ages is None else excess * np.isin(age, ages))

    return log_rate


@pytest.fixture
def epidemic(simulate):
    return simulate(with_excess({2008: 1.3, 2009: 1.2}), years=YEARS, exposure=1e6)


def found(data):
    return gm.Gompertz(data).fit(shocks="auto").shocks["year"].tolist()


@pytest.mark.parametrize(
    ("factors", "years"),
    [
        ({}, []),
        ({2009: 1.04}, []),
        ({2009: 1.08}, [2009]),
        ({1995: 1.08}, []),
        ({1990: 2, 1991: 1.5, 2007: 1.15, 2009: 1.1}, [1990, 1991, 2007, 2009]),
        (dict.fromkeys(range(1995, 2010), 1.3), []),
        ({2009: 0.8}, []),
    ],
    ids=["none", "a hard winter", "small and late", "small and old", "war, then waves", "lasting", "a fall"],
)
def test_which_years_are_found(simulate, factors, years):
    assert found(simulate(with_excess(factors), years=YEARS, exposure=1e6)) == years


def test_a_war_among_the_young_is_found_though_the_total_hides_it(simulate):
    data = simulate(with_excess({2000: 2}, range(18, 30)), range(15, 90), YEARS, exposure=1e6)
    assert gm.LeeCarter(data).fit(shocks="auto").shocks["year"].tolist() == [2000]


def test_count_noise_is_seldom_taken_for_a_shock(simulate):
    flagged = [len(found(simulate(steady, years=YEARS, exposure=300, seed=seed))) > 0 for seed in range(40)]
    assert np.mean(flagged) <= 0.15


@given(st.integers(-1900, 900), st.integers(1990, 2009), st.floats(1.2, 3))
def test_no_date_is_known(simulate, shift, year, factor):
    data = simulate(with_excess({year: factor}), years=YEARS, exposure=1e6)
    assert found(data.assign(year=data.year + shift)) == [year + shift]


@pytest.mark.parametrize("model", [gm.Hermite, gm.LeeCarter, gm.APCI, gm.PSpline, gm.Ensemble])
def test_the_forecast_is_the_trend_and_a_fading_excess(epidemic, model):
    res = model(epidemic).fit(shocks="auto")
    for half_life in (0, 1, 3, np.inf):
        forecast = res.forecast(6, shock_half_life=half_life)
        left = 0.5 ** (np.arange(1, 7) / half_life) if half_life else 0
        truth = steady(70, np.arange(2010, 2016)) + np.log(1.2) * left
        np.testing.assert_allclose(np.log(forecast.rates.loc[70]), truth, atol=0.015)
        assert forecast.cautions == []
    assert "2008, 2009" in str(res.summary())


def test_the_fit_is_that_with_weight_zero_and_the_model_stays_whole(epidemic):
    model = gm.LeeCarter(epidemic)
    res = model.fit(shocks=[2008, 2009])
    weighted = gm.LeeCarter(epidemic.assign(weight=epidemic.year < 2008)).fit()
    assert (res.nobs, res.llf, res.deviance) == (weighted.nobs, weighted.llf, weighted.deviance)
    assert_frame_equal(
        res.forecast(5, shock_half_life=0).summary_frame(), weighted.forecast(5).summary_frame()
    )
    assert model.fit().nobs == res.model.fit().nobs == len(epidemic)


def test_intervals_allow_for_not_knowing_how_fast_it_fades(epidemic):
    res = gm.Hermite(epidemic).fit(shocks="auto")
    table = res.forecast(30).summary_frame().query("age == 70").set_index("year")
    never = res.forecast(30, shock_half_life=0).summary_frame().query("age == 70").set_index("year")
    extra = np.sqrt(np.log(table.upper / table.rate) ** 2 - np.log(never.upper / never.rate) ** 2) / 1.96
    half_lives = np.exp(np.random.default_rng(0).standard_normal(100_000))
    for step in (1, 3, 10):
        expected = np.log(1.2) * np.sqrt(np.mean((0.5 ** (step / half_lives) - 0.5**step) ** 2))
        assert extra[2009 + step] == pytest.approx(expected, rel=0.08)


def test_an_observed_jump_off_is_that_of_the_last_ordinary_year(epidemic):
    forecast = gm.LeeCarter(epidemic).fit(shocks="auto").forecast(3, "observed", shock_half_life=0)
    earlier = gm.LeeCarter(epidemic[epidemic.year < 2008]).fit().forecast(5, "observed")
    np.testing.assert_allclose(forecast.rates, earlier.rates.loc[:, 2010:], rtol=1e-7)


def test_excess_deaths_are_counted_and_their_intervals_cover(simulate):
    covered = []
    for seed in range(60):
        walk = dict(zip(YEARS, np.exp(np.random.default_rng(seed).normal(0, 0.015, 30).cumsum())))
        ordinary = simulate(with_excess(walk), years=YEARS, exposure=1e6, seed=seed)
        data = ordinary.assign(deaths=ordinary.deaths + 5000 * (ordinary.year == 2009))
        (row,) = gm.Gompertz(data).fit(shocks=2009).shocks.itertuples()
        assert row.observed == data.deaths[data.year == 2009].sum()
        assert row.excess == pytest.approx(row.observed - row.expected)
        covered.append(row.lower < 100_000 < row.upper)
    assert 0.87 <= np.mean(covered) < 1


def test_each_population_has_its_own_shocks_which_its_sexes_share(simulate):
    hit = with_excess({2009: 1.3})
    groups = {("A", "male"): hit, ("A", "female"): steady, ("B", "male"): steady, ("B", "female"): steady}
    data = pd.concat(
        simulate(rate, years=YEARS, exposure=1e6, seed=i, population=population, sex=sex)
        for i, ((population, sex), rate) in enumerate(groups.items())
    )
    res = gm.glm("deaths ~ 0 + age + C(year):C(population):C(sex)", data).fit(shocks="auto")
    assert res.shocks[["population", "sex", "year"]].values.tolist() == [
        ["A", "female", 2009],
        ["A", "male", 2009],
    ]
    first = np.log(res.forecast(1).rates[2010].xs(70, level="age")) - steady(70, 2010)
    np.testing.assert_allclose(first, [0, np.log(1.3) / 2, 0, 0], atol=0.01)
    assert len(res.plot_shocks()[0].patches) == 2


def test_ordered_groups_stay_in_order(hmd):
    res = gm.JointHermite(hmd("ESP", ages=(56, 100), years=(1990, 2020)), "HS2").fit(shocks="auto")
    assert set(res.shocks["year"]) == {2020}
    paths = res.simulate(5, 200, seed=1).rates
    assert (paths[:, 45:] > paths[:, :45]).all()


@pytest.mark.parametrize("model", [gm.LeeCarter, gm.Ensemble])
def test_shocks_are_saved_pickled_and_reported(epidemic, model, tmp_path):
    res = model(epidemic).fit(shocks="auto")
    res.save(tmp_path / "fit")
    for again in (gm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert_frame_equal(again.shocks, res.shocks)
        assert_frame_equal(again.forecast(3).summary_frame(), res.forecast(3).summary_frame())
        assert str(again.summary()) == str(res.summary())
    res.report(tmp_path / "page.html", steps=3)
    assert "Excess deaths in the years of shocks" in (tmp_path / "page.html").read_text()


def test_the_bootstrap_carries_the_fading_excess(epidemic):
    res = gm.Gompertz(epidemic).fit(shocks="auto")
    paths = gm.bootstrap(res, 20, seed=1).simulate(3, process_error=False).rates
    np.testing.assert_allclose(paths.mean(axis=0), res.forecast(3).rates, rtol=0.005)


def test_no_year_after_the_origin_reaches_a_backtest(epidemic):
    later = epidemic.assign(deaths=epidemic.deaths * np.where(epidemic.year > 2008, 3, 1))
    models = {"Ensemble": gm.Ensemble, "Hermite": lambda data: gm.Hermite(data).fit(shocks="auto")}
    tests = [gm.backtest(models, data, origins=2008, steps=1) for data in (epidemic, later)]
    assert_frame_equal(*(test.errors[["rate", "lower", "upper"]] for test in tests))
    assert np.log(
        tests[0].errors["rate"] / np.exp(steady(tests[0].errors["age"], 2009))
    ).mean() == pytest.approx(np.log(1.3) / 2, abs=0.01)


def test_bad_requests_are_named(men):
    with pytest.raises(ValueError, match="shocks must be None, 'auto' or years"):
        gm.Hermite(men).fit(shocks="covid")
    with pytest.warns(gm.DataWarning, match="names 2020, which the data has not"):
        assert gm.Hermite(men).fit(shocks=[2020]).shocks.empty
    with pytest.raises(gm.DataError, match="fewer than two ordinary years"):
        gm.Hermite(men).fit(shocks=range(1991, 2013))
    with pytest.raises(ValueError, match="SVD needs every year"):
        gm.LeeCarter(men).fit("svd", shocks=[2000])
    res = gm.Hermite(men).fit()
    with pytest.raises(ValueError, match="from 0 to inf"):
        res.forecast(3, shock_half_life=-1)
    with pytest.warns(gm.DataWarning, match="shock_half_life= has no effect"):
        res.forecast(3, shock_half_life=2)
    with pytest.raises(ValueError, match="left out no shock"):
        res.plot_shocks()


@pytest.mark.parametrize("fit", [lambda d: gm.Hermite(d).fit(), lambda d: gm.Ensemble(d).fit(shocks=None)])
def test_a_weight_on_a_year_moves_the_forecast_steadily(simulate, fit):
    data = simulate(with_excess({2009: 1.2}), years=YEARS, exposure=1e6)
    weights = np.array([0, 0.01, 0.25, 0.5, 0.75, 1])
    rates = [
        fit(data.assign(weight=np.where(data.year == 2009, w, 1))).forecast(10).rates.loc[70, 2019]
        for w in weights
    ]
    shares = np.log(rates / rates[0]) / np.log(rates[-1] / rates[0])
    np.testing.assert_allclose(shares, weights, atol=0.1)
    assert abs(shares[1]) < 0.03


def test_weights_that_are_not_on_whole_years_leave_an_index_alone(men):
    plain = gm.Gompertz(men).fit().forecast(5).summary_frame()
    assert_frame_equal(gm.Gompertz(men.assign(weight=0.3)).fit().forecast(5).summary_frame(), plain)


def test_fading_weights_do_not_narrow_the_intervals(simulate):
    sigmas = []
    for seed in range(60):
        walk = dict(zip(YEARS, np.exp(np.random.default_rng(seed).normal(0, 0.02, 30).cumsum())))
        data = simulate(with_excess(walk), years=YEARS, seed=None)
        res = gm.glm("deaths ~ age + C(year)", data.assign(weight=0.9 ** (2009 - data.year))).fit()
        sigmas.append(res.forecast(1).dynamics["sigma"].iloc[0])
    assert np.sqrt(np.mean(np.square(sigmas))) == pytest.approx(0.02, rel=0.15)
