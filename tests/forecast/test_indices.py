import numpy as np
import pytest
from scipy import stats

import glmmort as gm


def test_lee_carters_index_is_a_random_walk_with_drift(men):
    res = gm.LeeCarter(men).fit()
    k = res.components["k"].to_numpy()
    ahead = np.arange(1, 11)
    table = res.forecast(10).indices["k"]
    assert table.index.tolist() == list(range(2013, 2023))
    np.testing.assert_allclose(table["estimate"], k[-1] + np.diff(k).mean() * ahead)
    reach = stats.norm.ppf(0.975) * np.diff(k).std(ddof=1) * np.sqrt(ahead)
    np.testing.assert_allclose(table["upper"] - table["estimate"], reach)


def test_the_indices_give_the_rates(men):
    res = gm.APC(men, clip=3).fit()
    forecast = res.forecast(10)
    k, gamma = (forecast.indices[name]["estimate"] for name in ("k", "gamma"))
    assert gamma.index.tolist() == list(range(1950, 1963))
    assert np.log(forecast.rates.loc[61, 2020]) == pytest.approx(
        res.components["a"][61] + k[2020] + gamma[1959]
    )


def test_a_rotation_turns_its_index(men):
    res = gm.RotationLC(men).fit()
    forecast = res.forecast(20, rotation=gm.Rotation(0.002, 80))
    tau1, tau2 = (forecast.indices[name]["estimate"][2032] for name in ("tau1", "tau2"))
    assert np.log(forecast.rates.loc[65, 2032]) == pytest.approx(
        res.components["a"][65] + tau1 + res.components["c"][65] * tau2
    )


def test_ordered_indices_are_by_group_and_match_the_paths():
    res = gm.JointHermite(gm.select(gm.datasets.denmark(), ages=(60, 89)), "HS2").fit()
    alpha = res.forecast(10).indices["alpha"].loc["female", 2022]
    at_first_age = np.log(res.simulate(10, 4000, seed=1).rates[:, 0, -1])
    np.testing.assert_allclose(
        alpha[["lower", "upper"]], np.quantile(at_first_age, [0.025, 0.975]), atol=0.02
    )


def test_a_model_without_an_index_has_none(men):
    assert gm.PSpline(men).fit().forecast(3).indices == {}


@pytest.mark.parametrize("kind", ["period", "cohort"])
def test_the_interval_of_life_expectancy_holds_its_share_of_other_paths(men, kind):
    forecast = gm.glm("deaths ~ age + C(year)", men).fit().forecast(50)
    table = forecast.life_expectancy_interval(65, alpha=0.2, kind=kind)
    np.testing.assert_array_equal(table["estimate"], forecast.life_expectancy(65, kind))
    paths = forecast.simulate(4000, seed=5).life_expectancy(65, kind)
    assert paths.iloc[:, -1].between(
        table["lower"].iloc[-1], table["upper"].iloc[-1]
    ).mean() == pytest.approx(0.8, abs=0.04)
