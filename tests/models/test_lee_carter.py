import numpy as np
import pandas as pd
import pytest

import glmmort as gm

# Li and Kim (2023), table 1, recomputed on the same HMD files: Lee-Carter, then the rotation model.
TABLE_1 = {
    ("AUS", "male"): [-30979.978, -30295.901],
    ("AUS", "female"): [-27100.452, -26815.213],
    ("AUT", "male"): [-29322.799, -27059.197],
    ("AUT", "female"): [-25387.593, -24774.446],
    ("BEL", "male"): [-32813.673, -30311.408],
    ("BEL", "female"): [-26679.259, -26113.06],
    ("CAN", "male"): [-39170.594, -35287.253],
    ("CAN", "female"): [-29438.501, -28970.515],
    ("DNK", "male"): [-26833.816, -25510.04],
    ("DNK", "female"): [-24415.743, -23837.094],
    ("ESP", "male"): [-58790.963, -54449.17],
    ("ESP", "female"): [-51378.087, -43724.987],
    ("FIN", "male"): [-25974.119, -25116.891],
    ("FIN", "female"): [-24111.488, -23716.788],
    ("FRATNP", "male"): [-54751.648, -47393.978],
    ("FRATNP", "female"): [-41670.179, -39223.692],
    ("IRL", "male"): [-26377.769, -24262.892],
    ("IRL", "female"): [-23285.257, -22523.859],
    ("ITA", "male"): [-70489.368, -56533.684],
    ("ITA", "female"): [-42914.741, -37553.971],
    ("JPN", "male"): [-87800.543, -67372.153],
    ("JPN", "female"): [-132096.39, -74519.962],
    ("NLD", "male"): [-34723.692, -31626.78],
    ("NLD", "female"): [-25356.913, -24974.73],
    ("NOR", "male"): [-24551.022, -23340.479],
    ("NOR", "female"): [-21064.895, -20915.112],
    ("SWE", "male"): [-26752.517, -26272.206],
    ("SWE", "female"): [-24325.634, -24118.909],
    ("GBR_NP", "male"): [-51936.304, -49948.414],
    ("GBR_NP", "female"): [-44182.904, -42886.728],
    ("CHE", "male"): [-25700.898, -25471.496],
    ("CHE", "female"): [-23727.871, -23645.652],
    ("USA", "male"): [-112305.859, -96582.473],
    ("USA", "female"): [-72682.209, -63695.1],
}
ROTATIONS = {"male": gm.Rotation(0.00085, 88), "female": gm.Rotation(0.00072, 92)}


@pytest.mark.parametrize(("code", "sex"), TABLE_1)
def test_li_kim_table_1(hmd, code, sex):
    fits = [model(hmd(code, sex, (0, 100), (1950, 2010))).fit() for model in (gm.LeeCarter, gm.RotationLC)]
    assert [res.llf for res in fits] == pytest.approx(TABLE_1[code, sex], abs=0.01)
    assert [res.n_params for res in fits] == [261, 320]


@pytest.mark.parametrize(
    ("sex", "lee_carter", "rotated"),
    [
        ("male", [12.32, 13.35, 14.19], [12.42, 13.51, 14.45]),
        ("female", [14.11, 15.05, 15.85], [14.16, 15.23, 16.21]),
    ],
)
def test_li_kim_annuities_and_age_pattern(hmd, sex, lee_carter, rotated):
    """Table 5 and section 6.2, recomputed with survival exp(-m)."""
    data = hmd("USA", sex, (0, 100), (1950, 2010))
    forecasts = (
        gm.LeeCarter(data).fit().forecast(90),
        gm.RotationLC(data).fit().forecast(90, rotation=ROTATIONS[sex]),
    )
    for forecast, prices, ratio in zip(forecasts, (lee_carter, rotated), (0.75, 4.97)):
        assert [forecast.annuity(65, year, 0.03, term=36) for year in (2000, 2020, 2040)] == pytest.approx(
            prices, abs=0.006
        )
        if sex == "male":
            assert forecast.rates.loc[0, 2100] / forecast.rates.loc[15:19, 2100].mean() == pytest.approx(
                ratio, abs=0.006
            )


def test_standard_errors_are_those_of_gnm(men):
    """gnm(deaths ~ -1 + factor(age) + Mult(factor(age), factor(year)), offset=log(exposure), family=poisson),
    with vcov() carried to b / sum(b) and (k - mean(k)) * sum(b) by the delta method."""
    errors = gm.LeeCarter(men).fit().component_errors
    assert [*errors["b"][[60, 75, 89]], *errors["k"][[1990, 2001, 2012]]] == pytest.approx(
        [0.00237913, 0.00160008, 0.00192058, 0.185746, 0.201559, 0.210418], rel=1e-4
    )


def test_svd_is_the_decomposition_of_the_log_rates(men):
    log = np.log((men.deaths / men.exposure).to_numpy()).reshape(23, 30).T
    for model, rest in (
        (gm.LeeCarter, log - log.mean(1)[:, None]),
        (gm.RotationLC, log - log.mean(1)[:, None] - log.mean(0) + log.mean()),
    ):
        res = model(men).fit(method="svd")
        u, s, vt = np.linalg.svd(rest)
        np.testing.assert_allclose(np.log(res.rates), log - rest + s[0] * np.outer(u[:, 0], vt[0]), atol=1e-9)
        np.testing.assert_allclose(res.components["a"], log.mean(1), atol=1e-9)
        assert res.llf < model(men).fit().llf


def test_svd_refuses_zero_deaths_which_maximum_likelihood_takes(men):
    men.loc[(men.age == 60) & (men.year == 2000), "deaths"] = 0
    with pytest.raises(gm.DataError, match="no deaths at DNK male age 60, year 2000.*method='ml'"):
        gm.LeeCarter(men).fit(method="svd")
    assert gm.LeeCarter(men).fit().converged


def test_the_rotation_follows_equations_17_21_and_22():
    res = gm.RotationLC(gm.select(gm.datasets.denmark(), sex="male", ages=(0, 98))).fit()
    a, tau1, c, tau2 = res.components.values()
    assert (tau1.sum(), tau2.sum(), c.sum(), c @ c) == pytest.approx((0, 0, 0, 1), abs=1e-9)
    d1, d2, years, centre = (
        tau1.diff().mean(),
        tau2.diff().mean(),
        np.arange(2013, 2113),
        np.mean(tau2.index[1:]),
    )
    assert d2 < 0
    bare, rotated = res.forecast(100), res.forecast(100, rotation=gm.Rotation(0.002, 88))
    for forecast, age, slope in ((bare, 5, 0), (rotated, 5, 0.002), (rotated, 93, 0.001), (rotated, 98, 0)):
        path = tau2[2012] + np.cumsum(np.minimum(d2 + slope * (years - centre), 0))
        np.testing.assert_allclose(
            np.log(forecast.rates.loc[age]), a[age] + tau1[2012] + d1 * (years - 2012) + c[age] * path
        )
    innovations = tau2.diff().dropna() - d2 - 0.002 * (tau2.index[1:] - centre)
    assert rotated.dynamics.loc["tau2", "sigma"] == pytest.approx(np.sqrt(np.mean(innovations**2)))


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_li_lee_gerland_keeps_life_expectancy_and_flattens_the_decline(hmd, jump_off):
    data = hmd("USA", "female", (0, 100), (1950, 2010))
    rotated, plain = (model(data).fit().forecast(250, jump_off) for model in (gm.LiLeeGerland, gm.LeeCarter))
    np.testing.assert_allclose(rotated.life_expectancy(0), plain.life_expectancy(0), atol=1e-7)
    paths = [forecast.simulate(20, seed=1).life_expectancy(0) for forecast in (rotated, plain)]
    np.testing.assert_allclose(*paths, atol=1e-3)
    assert rotated.rates.loc[0, 2100] > 2 * plain.rates.loc[0, 2100]
    if jump_off == "observed":
        np.testing.assert_allclose(rotated.rates[2011], plain.rates[2011], rtol=0.01)
    else:
        a, b, _ = gm.LeeCarter(data).fit().components.values()
        ultimate = np.where(b.index < 70, 1, b / b[70]) * b.loc[15:65].mean()
        weight = (0.5 * (1 + np.sin(np.pi / 2 * (2 * (plain.life_expectancy(0)[2100] - 80) / 22 - 1)))) ** 0.5
        k = (np.log(rotated.rates[2100]) - a) / ((1 - weight) * b + weight * ultimate / ultimate.sum())
        assert np.ptp(k) < 1e-6


@pytest.mark.parametrize("rotation", [None, {"male": gm.Rotation(0.01, 98), "female": gm.Rotation(0.02, 98)}])
def test_coherent_populations_come_to_improve_alike(rotation):
    res = gm.CoherentRotationLC(gm.select(gm.datasets.denmark(), ages=(20, 98))).fit()
    change = np.log(res.forecast(100, rotation=rotation).rates).diff(axis=1)[2112]
    np.testing.assert_allclose(change, res.components["tau1"].diff().mean())


def test_the_coherent_svd_weights_populations_by_their_size():
    data = gm.select(gm.datasets.denmark(), ages=(50, 89))
    data = data.assign(log=np.log(data.deaths / data.exposure))
    centred = (
        (data.log - data.groupby(["sex", "age"]).log.transform("mean"))
        .groupby([data.year, data.sex])
        .mean()
        .unstack()
    )
    sizes = data.groupby("sex").exposure.sum()
    np.testing.assert_allclose(
        gm.CoherentRotationLC(data).fit("svd").components["tau1"], centred @ sizes / sizes.sum(), atol=1e-8
    )


def test_li_lee_adds_a_reverting_factor_to_a_common_one():
    data = gm.select(gm.datasets.denmark(), ages=(60, 89))
    res, common = (
        gm.LiLee(data).fit(),
        gm.glm("deaths ~ 0 + C(age):C(sex) + mult(C(age), C(year))", data).fit(),
    )
    np.testing.assert_allclose(res.components["K"], common.components["mult.right:C(year)"], atol=1e-6)
    assert res.llf > common.llf
    rates = np.log(res.forecast(600).rates.loc["DNK"])
    assert (rates.loc["male"] - rates.loc["female"]).diff(axis=1)[2612].abs().max() < 1e-5


def test_the_coherent_trend_is_the_populations_own(hmd):
    """Fitted jointly with the populations' factors, tau1 would rise by 15% a year here."""
    data = pd.concat(hmd(code, "male", (0, 100), (1970, 2012)) for code in ("FRATNP", "ITA", "ESP"))
    res = gm.CoherentRotationLC(data).fit()
    assert res.forecast(2).dynamics.drift["tau1"] == pytest.approx(
        res.improvements.loc[:, :, 60:85].mean(axis=None), abs=0.003
    )
    assert res.llf > gm.CoherentRotationLC(data).fit("svd").llf
