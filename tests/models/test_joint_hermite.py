import numpy as np
import pandas as pd
import pytest

import glmmort as gm

ORDER = [("GBR_SCO", "male"), ("GBRTENW", "male"), ("GBR_SCO", "female"), ("GBRTENW", "female")]


def assert_ordered(res, order, steps):
    forecast, paths = res.forecast(steps), res.simulate(steps, 300, seed=0, drift_uncertainty=True).rates
    for high, low in zip(order, order[1:]):
        for rates in (res.rates, forecast.rates):
            assert (rates.loc[high] >= rates.loc[low] * (1 - 1e-12)).all(axis=None)
        assert (
            paths[:, res.rates.index.get_loc(high)] >= paths[:, res.rates.index.get_loc(low)] * (1 - 1e-12)
        ).all()


@pytest.fixture
def britain(hmd):
    return pd.concat([hmd(code, None, (56, 105), (2008, 2018)) for code in ("GBR_SCO", "GBRTENW")])


def test_the_usa_never_crosses(hmd):
    """The figures are recomputed from Tang et al. (2022), section 3.2."""
    data = hmd("USA", None, (56, 108), (1950, 2018))
    res = gm.JointHermite(data).fit()
    assert res.llf == pytest.approx(-102189.56, abs=0.01)
    assert len(res.active_constraints) == 21
    assert gm.glm(res.model.formula, data).fit().llf == pytest.approx(-100489.36, abs=0.01)
    assert_ordered(res, [("USA", "male"), ("USA", "female")], 82)


def test_a_gap_at_its_bound_reverts_towards_its_past(hmd):
    """The bound holds in the first years, so run time backwards."""
    res = gm.JointHermite(
        hmd("USA", None, (56, 108), (1965, 2018)).assign(year=lambda d: 3983 - d.year)
    ).fit()
    gaps = res.components["omega"].unstack(0).diff(axis=1)["male"]
    assert gaps[2018] < 1e-6
    rates = np.log(res.forecast(80).rates)
    future = rates.loc["USA", "male", 108] - rates.loc["USA", "female", 108]
    assert future.is_monotonic_increasing and 0 < future.iloc[-1] < gaps.max()


@pytest.mark.parametrize("kind", ["HS1", "HS2", "HS3", "HS4"])
def test_without_an_active_bound_it_is_the_free_fit(kind):
    data = gm.select(gm.datasets.denmark(), ages=(56, 80))
    res = gm.JointHermite(data, kind).fit()
    assert res.active_constraints == []
    np.testing.assert_allclose(res.params, gm.glm(res.model.formula, data).fit().params, atol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"midpoint": True}, {"common_omega": True}, {"risk_factors": ["population"]}]
)
def test_four_populations_keep_their_order(britain, options):
    res = gm.JointHermite(britain, order=ORDER, **options).fit()
    assert_ordered(res, ORDER, 50)
    assert res.llf <= gm.JointHermite(britain, order=ORDER).fit().llf + 1e-4
    assert res.n_params == 11 * (10 - 2 * ("common_omega" in options) - ("risk_factors" in options))


def test_midpoints_separate_the_omegas(britain):
    data = gm.select(britain, "GBR_SCO")
    res = gm.JointHermite(data, midpoint=True).fit()
    omega, free = (fit.components["omega"].unstack(0) for fit in (res, gm.glm(res.model.formula, data).fit()))
    assert (omega.male >= free.mean(axis=1) - 1e-6).all() and (omega.female <= free.mean(axis=1) + 1e-6).all()


def test_a_risk_factor_adds_to_alpha(men):
    factor = np.exp(0.5 * gm.hermite(men.age, ["alpha"])[:, 0])
    data = pd.concat(
        [men.assign(**{"smokes?": "no"}), men.assign(**{"smokes?": "yes"}, exposure=men.exposure / factor)]
    )
    res = gm.JointHermite(data, order=["yes", "no"], risk_factors=["smokes?"], common_omega=True).fit()
    np.testing.assert_allclose(res.components["alpha by smokes?"]["yes"], 0.5, atol=1e-5)


def test_labels_in_the_ordering_stay_text(men):
    names = ["a] >= 1 + [b", "1/0 ') 東京"]
    data = pd.concat(
        [men.assign(population=names[0]), men.assign(population=names[1], deaths=men.deaths * 1.1)]
    )
    assert_ordered(gm.JointHermite(data, order=names).fit(), [(name, "male") for name in names], 10)


def test_what_cannot_be_ordered_is_refused(men):
    both = gm.select(gm.datasets.denmark(), ages=(60, 89))
    with pytest.raises(gm.DataError, match="two or more groups"):
        gm.JointHermite(men)
    with pytest.raises(gm.DataError, match="give order="):
        gm.JointHermite(pd.concat([men, men.assign(population="other")]))
    with pytest.raises(gm.DataError, match="order names.*SWE"):
        gm.JointHermite(both, order=[("DNK", "male"), ("SWE", "female")])
    with pytest.raises(gm.DataError, match="has no DNK male 2012"):
        gm.JointHermite(both.query("year < 2012 or sex == 'female'"))
    with pytest.raises(ValueError, match="break the model's ordering"):
        gm.JointHermite(both).fit().forecast(10, jump_off="observed")
