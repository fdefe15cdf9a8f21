"""An ensemble of several groups, and its allowance for a turbulent past."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import glmmort as gm

YEARS = range(1985, 2010)


def trend(level, pace):
    return lambda age, year: level + 0.09 * (age - 60) + pace * (year - 1985)


def sexes(simulate, men, women):
    pairs = (("male", men, 1), ("female", women, 2))
    return pd.concat(simulate(rate, range(60, 70), YEARS, 1e6, seed, sex=sex) for sex, rate, seed in pairs)


@pytest.fixture
def converging(simulate):
    """Men gain 2% a year on women, and are 0.3 above them in the last year."""
    return sexes(simulate, trend(-3.72, -0.03), trend(-4.5, -0.01))


def gaps(forecast):
    return np.log(forecast.rates.loc["male"] / forecast.rates.loc["female"])


def test_the_change_in_the_sex_ratio_fades(converging):
    forecast = gm.Ensemble(converging).fit().forecast(60)
    closed = 0.02 * (1 - 0.9 ** np.arange(1, 61)) / 0.1
    np.testing.assert_allclose(gaps(forecast).mean(), 0.3 - closed, atol=0.01)
    apart = [
        gm.Ensemble(gm.select(converging, sex=sex)).fit().forecast(60).rates for sex in ("male", "female")
    ]
    assert (apart[0] < apart[1]).any(axis=None)
    np.testing.assert_allclose(forecast.rates.loc["male"] * forecast.rates.loc["female"], apart[0] * apart[1])


def test_men_stay_above_women_on_every_path_and_the_paths_move_together(simulate):
    forecast = gm.Ensemble(sexes(simulate, trend(-3.92, -0.03), trend(-4.5, -0.01))).fit().forecast(40)
    assert (gaps(forecast) > 0).all(axis=None) and not forecast.cautions
    paths = np.log(forecast.simulate(1000, seed=1).rates)
    assert (paths[:, 10:] > paths[:, :10]).all()
    assert 0.8 < np.corrcoef(paths[:, 5, 0], paths[:, 15, 0])[0, 1] < 0.9
    first = forecast.summary_frame().query("year == 2010")
    np.testing.assert_allclose(paths[..., 0].std(axis=0), np.log(first.upper / first.rate) / 1.96, rtol=0.1)


def test_women_who_are_above_men_in_the_data_stay_there(simulate):
    forecast = gm.Ensemble(sexes(simulate, trend(-4.6, -0.01), trend(-4.5, -0.01))).fit().forecast(20)
    np.testing.assert_allclose(gaps(forecast), -0.1, atol=0.02)


def test_populations_borrow_from_each_other_and_may_end_in_other_years(tmp_path):
    panel = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(75, 84), years=(2005, 2019))
    panel = panel[
        panel.population.isin(["SIM_A", "SIM_B"]) & ((panel.population == "SIM_A") | (panel.year < 2018))
    ]
    res = gm.Ensemble(panel).fit()
    alone = gm.Ensemble(gm.select(panel, population="SIM_A"), reference=panel).fit()
    forecast = res.forecast(5)
    assert_frame_equal(forecast.rates.loc["SIM_A", "female"], alone.forecast(5).rates)
    assert np.isfinite(forecast.life_expectancy_interval(75, closure="constant")).all(axis=None)
    np.testing.assert_allclose(res.weights.sum(axis=1), 1)
    res.save(tmp_path / "fit")
    assert_frame_equal(gm.load(tmp_path / "fit").forecast(5).summary_frame(), forecast.summary_frame())
    res.report(tmp_path / "page.html", steps=3)
    assert "SIM_B female" in (tmp_path / "page.html").read_text()


def test_a_turbulent_past_widens_the_intervals_by_its_own_volatility(simulate):
    def widening(deviation):
        changes = np.random.default_rng(3).standard_normal(len(YEARS) - 1)
        level = np.append(0, changes - changes.mean()).cumsum()
        level *= deviation / np.sqrt(np.mean((level[2:] - level[:-2]) ** 2) / 2)
        data = simulate(
            lambda age, year: trend(-4.5, -0.02)(age, year) + level[year - 1985], years=YEARS, exposure=1e7
        )
        variances = []
        for shocks in ([], None):
            first = gm.Ensemble(data).fit(shocks=shocks).forecast(1).summary_frame().iloc[5]
            variances.append((np.log(first.upper / first.rate) / 1.959964) ** 2)
        return variances[0] - variances[1]

    assert widening(0.015) == 0
    assert widening(0.04) == pytest.approx(0.75 * (0.04**2 - 0.018**2), rel=0.05)
