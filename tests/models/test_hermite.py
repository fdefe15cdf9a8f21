import numpy as np
import pytest

import glmmort as gm

# Tang et al. (2022), table 1, recomputed on the same HMD files: HS1, HS2, HS3, HS4 and Gompertz.
TABLE_1 = {
    ("AUS", "female"): [-40302.327, -35258.446, -21574.775, -14519.021, -19650.644],
    ("AUS", "male"): [-36796.294, -26772.03, -30470.925, -14590.961, -17385.003],
    ("FRATNP", "female"): [-158149.507, -107268.677, -32455.555, -17843.149, -73744.88],
    ("FRATNP", "male"): [-101128.69, -80251.169, -50693.234, -18743.381, -54764.265],
    ("GBRTENW", "female"): [-117446.932, -99931.279, -63804.908, -18785.581, -31249.655],
    ("GBRTENW", "male"): [-124703.316, -62375.214, -105144.275, -18777.84, -30445.118],
    ("JPN", "female"): [-249782.123, -170351.427, -55531.619, -19616.864, -86456.071],
    ("JPN", "male"): [-154927.576, -101193.929, -98966.567, -22053.157, -47465.246],
    ("USA", "female"): [-450210.691, -409146.382, -157817.181, -32444.207, -119479.261],
    ("USA", "male"): [-335280.963, -256996.005, -230311.866, -31138.151, -94008.364],
}


@pytest.mark.parametrize(("code", "sex"), TABLE_1)
def test_tang_table_1(hmd, code, sex):
    data = hmd(code, sex, (56, 95), (1950, 2018))
    fits = [gm.Hermite(data, kind).fit() for kind in ("HS1", "HS2", "HS3", "HS4")] + [gm.Gompertz(data).fit()]
    assert [res.llf for res in fits] == pytest.approx(TABLE_1[code, sex], abs=0.01)
    assert [res.n_params for res in fits] == [138, 207, 207, 276, 138]


@pytest.fixture
def women(hmd):
    return hmd("GBRTENW", "female", (50, 105), (1971, 2019))


def test_richards_table_1(women):
    """Richards (2023), recomputed on the same HMD files."""
    fits = [
        gm.Hermite(women, "HS2", x1=x1, constant_omega=c).fit() for x1 in (105, 120) for c in (False, True)
    ]
    fits.append(gm.Gompertz(women).fit())
    assert [res.aic for res in fits] == pytest.approx(
        [92665.744, 99729.174, 41874.777, 47524.011, 73293.128], abs=0.01
    )
    assert [res.n_params for res in fits] == [147, 99, 147, 99, 98]
    forecast = fits[2].forecast(1, ages=(50, 120))
    assert np.exp(fits[2].components["omega"][2019]) == pytest.approx(1.21, abs=0.005)
    assert forecast.dynamics.loc["omega", ["drift", "drift_stderr"]].tolist() == pytest.approx(
        [0.0017, 0.0089], abs=1e-4
    )
    assert np.log(forecast.rates.loc[120, 2020]) == pytest.approx(
        fits[2].components["omega"][2019] + 0.0017, abs=1e-4
    )


def test_the_log_slope_keeps_rates_rising_with_age(women):
    plain, logged = (
        gm.Hermite(women, "HS2", x1=120, constant_omega=True, log_slope=on).fit() for on in (False, True)
    )
    assert logged.llf == plain.llf
    assert plain.forecast(81).rates[2100].diff().min() < 0 < logged.forecast(81).rates[2100].diff().min()
    assert np.diff(logged.simulate(81, 200, seed=0).rates, axis=1).min() > 0
    assert logged.forecast(1).dynamics.loc["log s0", "drift"] == pytest.approx(
        np.log(plain.components["s0"]).diff().mean()
    )
    with pytest.raises(gm.DataError, match="s0 is negative in"):
        gm.Hermite(women, "HS2", x1=105, constant_omega=True, log_slope=True).fit()


def test_alpha_and_omega_are_the_log_rates_at_the_ends(men):
    res = gm.Hermite(men).fit()
    np.testing.assert_allclose(
        np.log(res.rates.loc[[60, 89]]), [res.components["alpha"], res.components["omega"]]
    )


def test_life_tables_close_by_the_model_where_it_reaches(men):
    res = gm.Hermite(men, "HS2", x1=115, constant_omega=True).fit()
    forecast = res.forecast(5)
    assert forecast.life_table(2015).mx[110] == pytest.approx(
        res.forecast(5, ages=(60, 115)).rates.loc[110, 2015]
    )
    assert res.life_table(2012).mx[115] == pytest.approx(np.exp(res.components["omega"].item()))
