import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmmort as gm


@pytest.fixture(scope="module")
def data():
    return gm.select(gm.datasets.denmark(), ages=(60, 89), years=(2000, 2012))


def points(ax):
    return [line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"]


@pytest.mark.parametrize("closure", [None, "kannisto"])
def test_life_expectancy_shows_what_was_observed(data, closure):
    res = gm.glm("deaths ~ C(sex) * age + C(year)", data).fit(shocks=[2005])
    expected = gm.Observed(data).life_expectancy(65, closure=closure)
    for future in (res.forecast(3), res.simulate(3, 20, seed=1)):
        assert_allclose(points(future.plot_life_expectancy(65, closure=closure)), expected.unstack())
    assert_allclose(
        points(future.plot_life_expectancy(65, closure=closure, sex="male"))[0], expected["DNK"]["male"]
    )


def test_a_missing_rate_costs_only_its_own_point(data):
    gone = (data.sex == "male") & (data.year == 2004) & (data.age == 70)
    res = gm.glm("deaths ~ C(sex) * age + C(year)", data[~gone]).fit()
    expected = gm.Observed(data).life_expectancy(65)
    expected["DNK", "male", 2004] = np.nan
    assert_allclose(points(res.forecast(3).plot_life_expectancy(65)), expected.unstack())


def test_points_are_closed_as_the_fit_is(data):
    """Deaths that lie on the model give points that lie on its line, however the table is closed."""
    men = gm.select(data, sex="male")
    exact = men.assign(deaths=gm.Gompertz(men).fit().predict(men))
    res = gm.Gompertz(exact).fit()
    by_model = res.life_expectancy(65, closure="model")
    assert abs(by_model - res.life_expectancy(65)).min() > 1e-3
    assert_allclose(points(res.forecast(3).plot_life_expectancy(65, closure="model"))[0], by_model, 1e-6)
    assert points(res.forecast(3, ages=(60, 100)).plot_life_expectancy(95)) == []


def test_an_interval_does_not_depend_on_what_was_asked_before(data):
    res = gm.Gompertz(gm.select(data, sex="male")).fit()
    forecast = res.forecast(3)
    forecast.life_expectancy_interval(65)
    for age, closure in [(70, None), (70, "kannisto")]:
        fresh = res.forecast(3).life_expectancy_interval(age, closure=closure)
        assert forecast.life_expectancy_interval(age, closure=closure).equals(fresh)


def test_the_frontiers_bands_are_those_of_its_simulated_paths():
    """The paths redraw the coefficients, and the bands linearise. They are a year apart."""
    panel = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(60, 79), years=(1990, 2019))
    res = gm.Frontier(panel).fit()
    paths = res.simulate(1, 4000, seed=1)

    def width(ax):
        corners = ax.collections[0].get_paths()[0].vertices
        return np.ptp(corners[corners[:, 0] == 70, 1])

    def simulated(values):
        return np.ptp(np.quantile(values, [0.05, 0.95]))

    assert width(res.plot_frontier()) == pytest.approx(simulated(paths.frontier[:, 10]), rel=0.1)
    farthest = res.gaps[2019].xs(70, level="age").idxmax()
    row = res.gaps.index.get_loc((*farthest, 70))
    assert width(res.plot_gaps(populations=[farthest[0]])) == pytest.approx(
        simulated(paths.gaps[:, row]), rel=0.1
    )
    with pytest.raises(ValueError, match="Atlantis"):
        res.plot_gaps(populations=["Atlantis"])
