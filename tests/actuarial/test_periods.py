"""Data by periods, against mortality that falls by exactly 2% in each calendar year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmort as gm


def true_rate(age, year):
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (year - 2000))


def periods(spans, width=1):
    starts = 1980 + np.cumsum([0, *spans[:-1]])
    cells = [(year, span, age) for year, span in zip(starts, spans) for age in range(60, 90, width)]
    data = pd.DataFrame(cells, columns=["year", "span", "age"]).assign(exposure=1e6, width=width)
    return data.assign(deaths=1e6 * true_rate(data["age"], data["year"] + (data["span"] - 1) / 2))


@pytest.mark.parametrize("span", [4, 5])
def test_drift_and_cohorts_go_by_calendar_years(span):
    res = gm.glm("deaths ~ C(age) + C(year)", periods([span] * 6)).fit()
    forecast = res.forecast(30)
    assert_allclose(np.diff(np.log(forecast.rates), axis=1), -0.02, rtol=1e-6)
    steps = np.arange(25)
    alive = np.exp(-np.cumsum(true_rate(60 + steps, 1991 + steps)))
    assert_allclose(forecast.survivor_index(60, 1991, 25), alive, rtol=1e-6)
    assert_allclose(res.survivor_index(60, 1991, 10), alive[:10], rtol=1e-6)
    assert any(f"stands for the {span} years" in caution for caution in forecast.cautions)


def test_a_short_last_period_is_placed_at_its_middle_and_its_drift_is_doubted():
    res = gm.glm("deaths ~ C(age) + C(year)", periods([5, 5, 5, 5, 1])).fit()
    assert_allclose(res.survivor_index(60, 1999, 1), np.exp(-true_rate(60, 1999)), rtol=1e-6)
    forecast = res.forecast(5)
    assert_allclose(np.diff(np.log(forecast.rates), axis=1), -0.02 * 0.9, rtol=1e-6)
    assert any("10% too slow" in caution and "(1980, 1995)" in caution for caution in forecast.cautions)


def test_observed_rates_hold_throughout_their_period():
    observed = gm.Observed(periods([5, 5]))
    rates = true_rate(np.arange(60, 67), np.array([1982] * 2 + [1987] * 5))
    assert_allclose(observed.survivor_index(60, 1983), np.exp(-rates.cumsum()))
    with pytest.raises(ValueError, match=r"by its first year \(1980, 1985\)"):
        observed.life_table(1982)


def test_cohort_terms_need_ages_and_periods_to_line_up():
    assert gm.APC(periods([5] * 6, width=5)).fit().converged
    for data in (periods([5] * 6), periods([5, 5, 5, 3], width=5)):
        with pytest.raises(gm.DataError, match="cohort term needs periods of one span"):
            gm.APC(data)


def test_periods_may_not_overlap():
    with pytest.raises(gm.DataError, match="1980-1985 and 1985-1990 overlap"):
        gm.Gompertz(periods([5, 5]).assign(span=6))
