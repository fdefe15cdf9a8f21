import numpy as np
import pandas as pd
import pytest

import glmmort as gm

COUNTRIES = "AUS AUT BEL DNK FIN FRATNP DEUTW ESP IRL JPN NLD NZL_NM NOR PRT SWE CHE GBRTENW GBR_SCO USA"


@pytest.mark.parametrize(("trend", "theta"), [("linear", 590), ("quadratic", 1385)])
def test_the_papers_countries(hmd, trend, theta):
    """Hilton et al.'s setting. The dispersions are those of an independent fit of the posterior mode."""
    res = gm.Frontier(
        pd.concat(hmd(code, "female", (1, 100), (1961, 2006)) for code in COUNTRIES.split()), trend
    ).fit()
    assert res.converged and res.theta == pytest.approx(theta, rel=0.01)
    assert res.gaps.mean(axis=1).groupby("age").min().max() < 0.3
    assert np.log(res.frontier).diff(axis=1)[2006].between(-0.035, -0.005).all()


@pytest.fixture(scope="module")
def panel(simulate):
    def country(level, change, seed, years=range(1970, 2011)):
        def log_rate(age, year):
            gap = level * (1 + (age - 65) / 50) * np.exp(change * (year - 1990))
            return -9 + 0.08 * age - (0.04 - 0.0003 * age) * (year - 1990) + gap

        return simulate(
            log_rate, range(50, 81), years, 2e5, seed, 3000, population="ABCDE"[seed], sex="female"
        )

    countries = (
        country(0.01, 0, 0),
        country(0.2, -0.05, 1),
        country(0.3, 0.04, 2),
        country(0.4, -0.03, 3, range(1980, 2011)),
    )
    return pd.concat([*countries, country(0.1, 0.01, 4, range(1970, 2005))])


@pytest.fixture(scope="module")
def res(panel):
    return gm.Frontier(panel).fit()


def test_it_recovers_the_frontiers_slope(res):
    slope = np.log(res.frontier).diff(axis=1)[2010]
    np.testing.assert_allclose(slope, -(0.04 - 0.0003 * slope.index), atol=0.001)
    assert np.isfinite(res.rates).all(axis=None)


def test_rates_are_the_frontier_a_gap_and_a_period_effect(res):
    kappa = res.components["kappa"]["B"]
    assert np.abs(np.polyfit(kappa.index - 1990, kappa, 2)).max() < 1e-9
    for fit, effect in ((res, kappa), (res.forecast(10), kappa[2010])):
        np.testing.assert_allclose(
            np.log(fit.rates.loc["B", "female"] / fit.frontier) - effect,
            fit.gaps.loc["B", "female"],
            atol=1e-10,
        )


def test_no_path_goes_below_the_frontier_but_for_its_period_effect(res):
    simulation = res.simulate(20, 300, seed=0)
    gaps = simulation.gaps.reshape(300, 5, 31, 20)
    assert gaps.min() >= -1e-12 and simulation.frontier.std(axis=0).min() > 0
    period = np.log(simulation.rates).reshape(gaps.shape) - np.log(simulation.frontier)[:, None] - gaps
    assert np.ptp(period, axis=2).max() < 1e-9


def test_a_gap_that_explodes_is_named(res):
    with pytest.warns(gm.DataWarning, match=r"explodes.* C in 20[34]\d \(age"):
        res.forecast(45)


def test_the_independent_model_has_the_countrys_own_trend(panel):
    res = gm.IndependentTrend(gm.select(panel, "A")).fit()
    change = np.log(res.forecast(2).rates).diff(axis=1)[2012]
    np.testing.assert_allclose(change, -(0.04 - 0.0003 * change.index), atol=0.001)
    assert not hasattr(res, "frontier")


def test_smoothness_settles_where_a_bound_comes_and_goes():
    data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(70, 89), years=(2010, 2019))
    assert gm.Frontier(data).fit().converged
