"""Years, cohorts and ages without data have wider intervals than those with it."""

import numpy as np
import pandas as pd
import pytest

import glmmort as gm


def log_error(res, age, year):
    frame = res.get_prediction(pd.DataFrame({"age": [age], "year": year, "exposure": 1.0})).summary_frame()
    by_interval = np.log(frame.mean_ci_upper / frame["mean"]).item() / 1.959964
    assert (frame.mean_se / frame["mean"]).item() == pytest.approx(by_interval)
    return by_interval


@pytest.mark.parametrize(
    "right", ["C(age) + C(year)", "0 + C(year) + age:C(year)", "0 + C(age) + mult(C(age), C(year))"]
)
@pytest.mark.parametrize(("year", "share"), [(2000, 1 / 2), (2012, 1 + 1 / 21), (1990, 1 + 1 / 21)])
@pytest.mark.filterwarnings("ignore:Too few cells")
def test_a_year_of_weight_zero_is_a_random_walk_between_its_neighbours(men, right, year, share):
    men = men.assign(deaths=men.deaths * 1e6, exposure=men.exposure * 1e6, weight=men.year != year)
    res = gm.glm("deaths ~ " + right, men).fit(tol=1e-3)
    path = np.log(res.rates.loc[70]).drop(year)
    gaps = np.diff(path.index)
    drift = np.diff(path).sum() / gaps.sum()
    sigma2 = ((np.diff(path) - drift * gaps) ** 2 / gaps).sum() / (len(gaps) - 1)
    assert log_error(res, 70, year) == pytest.approx(np.sqrt(sigma2 * share), rel=1e-4)
    assert log_error(res, 70, 2005) < 1e-4


def test_intervals_cover_years_that_were_left_out(simulate):
    years = np.arange(1900, 2020)
    k = np.random.default_rng(1).normal(-0.015, 0.03, len(years)).cumsum()
    data = simulate(lambda age, year: -9 + 0.08 * age + k[year - 1900], years=years, exposure=1e6)
    res = gm.APC(data.assign(weight=data.year % 3 != 1)).fit()
    left_out = data[(data.year % 3 == 1) & (data.age == 70)].assign(exposure=1.0)
    frame = res.get_prediction(left_out).summary_frame(alpha=0.1)
    truth = np.exp(-9 + 0.08 * 70 + k[left_out.year - 1900])
    assert 0.8 <= ((frame.mean_ci_lower < truth) & (truth < frame.mean_ci_upper)).mean() < 1
    errors = res.component_errors["k"]
    assert errors[1951] == pytest.approx(0.03 / np.sqrt(2), rel=0.2) and errors[1950] < 0.01


def test_clipped_cohorts_and_an_age_without_data_are_wider_too(men):
    whole = gm.APC(men).fit()
    clipped = gm.APC(men, clip=3).fit()
    steps = clipped.components["gamma"].loc[:1949].iloc[3:].diff()
    assert log_error(clipped, 60, 2012) > np.sqrt(3) * steps.std()
    assert log_error(gm.APC(men.assign(weight=men.age != 70)).fit(), 70, 2000) > log_error(whole, 70, 2000)
