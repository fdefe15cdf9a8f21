import pickle

import numpy as np
import pytest

import glmmort as gm

# R's StMoMo on the HMD's England and Wales males, ages 55-89, 1961-2011, log link, three cohorts clipped at
# each end:
# parameters, log-likelihood, and the default forecast at age 65 in 2031.
STMOMO = {
    gm.LeeCarter: (119, -14997.12, 0.007284122),
    gm.CBD: (102, -20005.846, 0.007976322),
    gm.APC: (162, -12657.251, 0.009751664),
    gm.M6: (179, -11093.393, None),
    gm.M7: (229, -10580.474, None),
    gm.Plat: (211, -10720.34, None),
    gm.RenshawHaberman: (197, -10835.575, None),
}


@pytest.mark.parametrize("preset", STMOMO)
def test_stmomo_agrees(hmd, preset):
    res = preset(hmd("GBRTENW", "male", (55, 89), (1961, 2011)), clip=3).fit()
    n_params, llf, rate = STMOMO[preset]
    assert (res.nobs, res.n_params, res.llf) == pytest.approx((1773, n_params, llf), abs=0.01)
    forecast = res.forecast(20)
    assert np.isfinite(res.rates).all(axis=None) and np.isfinite(forecast.summary_frame()).all(axis=None)
    if rate:
        assert forecast.rates.loc[65, 2031] == pytest.approx(rate, rel=1e-4)


def test_stmomos_own_matrices_give_the_fits_of_rs_glm(hmd_dir):
    """They are an earlier edition of the same data."""
    files = [hmd_dir.parent / "layouts" / f"stmomo_EWMale_{name}.csv" for name in ("Dxt", "Ext")]
    if not files[0].exists():
        pytest.skip("needs StMoMo's matrices in a folder 'layouts' beside GLMMORT_HMD_DIR")
    data = gm.select(gm.read_matrices(*files), ages=(55, 89))
    assert [model(data, clip=3).fit().llf for model in (gm.CBD, gm.APC)] == pytest.approx(
        [-19881.684, -12436.746], abs=0.01
    )


def test_clipped_and_unborn_cohorts_follow_the_cohort_process(men):
    res = gm.APC(men, clip=3).fit()
    a, k, gamma = res.components.values()
    estimated = gamma.loc[1904:1949]
    rates = np.log(res.forecast(10, cohort=gm.RandomWalk()).rates)
    for age in (60, 71, 80):
        cohort = estimated.get(2022 - age, estimated[1949] + (2022 - age - 1949) * estimated.diff().mean())
        assert rates.loc[age, 2022] == pytest.approx(a[age] + k[2012] + 10 * k.diff().mean() + cohort)


def test_options_add_and_remove_what_they_say(men):
    assert gm.Plat(men, young_ages=True).fit().n_params == gm.Plat(men).fit().n_params + 22
    free, flat = (gm.RenshawHaberman(men, cohort_trend=on).fit() for on in (True, False))
    assert flat.n_params == free.n_params - 1 and flat.llf < free.llf
    assert np.polyfit(flat.components["gamma"].index, flat.components["gamma"], 1)[0] == pytest.approx(
        0, abs=1e-10
    )


def test_a_cohort_loading_fits_at_least_as_well_as_pystmomos(hmd):
    """pystmomo.rh().fit(...) stops at a log-likelihood of -10701.49 on the same cells."""
    res = gm.RenshawHaberman(hmd("GBRTENW", "male", (55, 89), (1961, 2011)), cohort_loading=True).fit()
    assert res.llf > -10701.49 and list(res.components) == ["a", "b", "k", "b0", "gamma"]
    assert res.forecast(10).rates.loc[65, 2021] == pytest.approx(res.rates.loc[65, 2011], rel=0.35)


def test_trends_that_cancel_are_not_forecast_in_silence():
    data = gm.select(gm.datasets.denmark(), sex="female", ages=(60, 89))
    res = pickle.loads(pickle.dumps(gm.RenshawHaberman(data).fit()))
    with pytest.warns(gm.DataWarning, match="cancels it.*cohort_trend=False"):
        res.forecast(1)
    assert "cancels" not in str(gm.RenshawHaberman(data, cohort_trend=False).fit().summary())
