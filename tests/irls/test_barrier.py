import numpy as np
import pytest
from scipy import optimize

import glmmort as gm


def pool_adjacent_violators(data):
    """The deaths, exposure and number of ages of each pool, once the pools' rates rise."""
    pools = []
    for deaths, exposure in zip(data.deaths, data.exposure):
        pools.append(np.array([deaths, exposure, 1]))
        while len(pools) > 1 and pools[-2][0] / pools[-2][1] > pools[-1][0] / pools[-1][1]:
            pools.append(pools.pop() + pools.pop())
    deaths, exposure, n_ages = np.transpose(pools)
    return deaths, exposure, n_ages.astype(int)


def test_an_ordering_of_rates_is_the_isotonic_regression():
    data = gm.select(gm.datasets.denmark(), sex="female", ages=(12, 45), years=(2012, 2012))
    res = gm.glm("deaths ~ 0 + C(age)", data, constraints="increasing(C(age))").fit()
    deaths, exposure, n_ages = pool_adjacent_violators(data)
    np.testing.assert_allclose(res.rates[2012], np.repeat(deaths / exposure, n_ages), rtol=1e-4)
    assert len(res.active_constraints) == len(data) - len(n_ages)
    np.testing.assert_allclose(res.bse, np.repeat(deaths**-0.5, n_ages), rtol=1e-2)
    assert "Standard errors take active bounds as fixed" in " ".join(str(res.summary()).split())


def test_a_small_case_agrees_with_scipy(men):
    data = gm.select(men, years=(2009, 2012))
    constraints = [
        "0.105 <= I(age - 75) <= 0.2",
        "C(year)[2012] >= C(year)[2009] - 0.05",
        "C(year)[2010] <= 0",
    ]
    res = gm.glm("deaths ~ 0 + C(year) + I(age - 75)", data, constraints=constraints).fit()
    x = res.model.exog

    def loss(b):
        return (data.exposure * np.exp(x @ b) - data.deaths * (x @ b)).sum() / 1e4

    rows = [[0, 0, 0, 0, 1], [-1, 0, 0, 1, 0], [0, 1, 0, 0, 0]]
    limits = optimize.LinearConstraint(rows, [0.105, -0.05, -np.inf], [0.2, np.inf, 0])
    reference = optimize.minimize(loss, [-3, -3, -3, -3, 0.11], method="SLSQP", constraints=limits, tol=1e-14)
    np.testing.assert_allclose(res.params, reference.x, atol=1e-5)
    assert constraints[1] in res.active_constraints
    assert constraints[2] not in res.active_constraints


def test_bounds_that_do_not_bind_change_nothing(men):
    free = gm.glm("deaths ~ age + C(year)", men).fit()
    bounded = gm.glm("deaths ~ age + C(year)", men, constraints=["age >= 0", "C(year) <= 1"]).fit()
    np.testing.assert_allclose(bounded.params, free.params, atol=1e-8)
    np.testing.assert_allclose(bounded.bse, free.bse, rtol=1e-6)
    assert bounded.active_constraints == []


def test_a_close_bound_that_the_reference_level_meets_changes_nothing(men):
    free = gm.glm("deaths ~ age + C(year)", men).fit()
    bounded = gm.glm("deaths ~ age + C(year)", men, constraints="C(year)[1990] >= -0.0005").fit()
    np.testing.assert_allclose(bounded.params, free.params, atol=1e-8)
    assert bounded.active_constraints == []


def test_bounds_combine_with_a_penalty():
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(1, 60), years=(2000, 2012))
    free = gm.glm("deaths ~ s(age) + year", data).fit()
    rising = gm.glm("deaths ~ s(age) + year", data, constraints="increasing(s(age))").fit()
    assert free.rates[2012].diff().min() < 0 <= rising.rates[2012].diff().min()
    np.testing.assert_allclose(rising.rates.loc[35:], free.rates.loc[35:], rtol=0.03)


@pytest.mark.parametrize("loading", ["C(age)", "s(age)"])
def test_bounds_combine_with_a_bilinear_term(loading):
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 98))
    formula = f"deaths ~ C(age) + mult({loading}, C(year))"
    name = f"mult.left:{loading}"
    free = gm.glm(formula, data).fit()
    bounded = gm.glm(formula, data, constraints=f"{name} >= 0.01").fit()
    assert free.components[name].min() < 0.01 <= bounded.components[name].min() < 0.0105
    assert bounded.components[name].sum() == pytest.approx(1)
