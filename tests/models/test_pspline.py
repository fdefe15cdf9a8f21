import numpy as np
import pytest

import glmmort as gm


@pytest.mark.parametrize(("spacing", "edf", "llf"), [(10, 60.1, -21631.7), (3, 170.2, -19699.8)])
def test_the_fit_is_close_to_mortalitysmooths(hmd, spacing, edf, llf):
    """R's MortalitySmooth, by BIC. It puts its outer knots 1% beyond the data."""
    res = gm.PSpline(hmd("GBRTENW", "male", (56, 95), (1950, 2018)), spacing).fit()
    assert (res.n_params, res.llf) == pytest.approx((edf, llf), rel=0.01)


def test_quasi_poisson_smooths_more(hmd):
    data = hmd("GBRTENW", "male", (56, 95), (1950, 2018))
    assert gm.PSpline(data, 5, "quasipoisson").fit().n_params < 0.9 * gm.PSpline(data, 5).fit().n_params


def test_a_plane_goes_on_as_a_plane(simulate):
    def plane(age, year):
        return -10 + 0.09 * age - (0.05 - 0.0004 * age) * (year - 2000)

    rates = gm.PSpline(simulate(plane, seed=None), 5).fit().forecast(30).rates
    np.testing.assert_allclose(np.log(rates[2039]), plane(rates.index, 2039), atol=1e-5)


def test_the_forecast_is_close_to_a_fit_with_the_future_as_missing_cells(men):
    """That is how Currie, Durban and Eilers (2004) forecast. It also moves the fit a little."""
    res = gm.glm("deaths ~ 0 + te(age, year, n_splines=(7, 14), lam=(100, 100))", men).fit()
    future = men[men.year > 2002].assign(year=lambda d: d.year + 10, deaths=np.nan)
    longer = gm.glm(
        "deaths ~ 0 + te(age, year, n_splines=(7, 19), lam=(100, 100))", men.merge(future, "outer")
    ).fit()
    np.testing.assert_allclose(res.forecast(10).rates, longer.rates.loc[:, 2013:], rtol=0.02)
    errors = (
        longer.get_prediction(future.assign(exposure=1)).summary_frame().set_index([future.age, future.year])
    )
    limits = res.forecast(10).summary_frame().set_index(["age", "year"])
    assert limits.upper[75, 2022] == pytest.approx(errors.mean_ci_upper[75, 2022], rel=0.05)
