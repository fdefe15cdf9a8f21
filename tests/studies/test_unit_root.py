import numpy as np
import pytest
import statsmodels.api as sm

import glmmort as gm


@pytest.fixture
def fit_index(simulate):
    """A fit whose one period index is the given series."""

    def fit(index):
        years = range(1900, 1900 + len(index))
        data = simulate(lambda age, year: age / 10 - 10 + index[year - 1900], range(60, 63), years, seed=None)
        return gm.glm("deaths ~ 0 + C(year) + age", data).fit()

    return fit


def test_a_random_walk_is_told_from_noise_about_a_line(fit_index):
    shocks = np.random.default_rng(0).normal(-0.01, 0.02, 100)
    walk, line = fit_index(shocks.cumsum()), fit_index(shocks - 0.01 * np.arange(100))
    assert gm.unit_root_test(walk)["pvalue"].item() > 0.1
    assert gm.unit_root_test(walk, "c", differences=1)["pvalue"].item() < 1e-4
    assert gm.unit_root_test(line)["pvalue"].item() < 1e-4


def test_the_statistic_is_that_of_the_dickey_fuller_regression(men):
    res = gm.Gompertz(men).fit()
    table = gm.unit_root_test(res, lags=1)
    assert list(table.index) == ["k1", "k2"]
    for name, series in res.components.items():
        level, change = series.to_numpy(), np.diff(series)
        design = np.column_stack([level[1:-1], change[:-1], np.ones(21), np.arange(21)])
        assert table.loc[name, "statistic"] == pytest.approx(sm.OLS(change[1:], design).fit().tvalues[0])
    assert table[["lags", "nobs"]].to_numpy().tolist() == [[1, 21]] * 2


def test_each_population_has_its_own_row():
    res = gm.LiLee(gm.select(gm.datasets.denmark(), ages=(60, 80))).fit()
    assert list(gm.unit_root_test(res).index) == ["K", "k female", "k male"]


def test_what_cannot_be_tested_is_refused(men, fit_index):
    with pytest.raises(ValueError, match="no period index"):
        gm.unit_root_test(gm.glm("deaths ~ age + year", men).fit())
    with pytest.raises(gm.DataError, match="gap after 1999"):
        gm.unit_root_test(gm.Gompertz(men[men.year != 2000]).fit())
    with pytest.raises(gm.DataError, match="10 or more values of k1, and there are 6"):
        gm.unit_root_test(gm.Gompertz(men[men.year > 2006]).fit())
    with pytest.raises(gm.DataError, match="straight line"):
        gm.unit_root_test(fit_index(-0.01 * np.arange(20)))
