"""The sign and the size of bilinear terms."""

import numpy as np
import pytest

import glmmort as gm
from glmmort.design.scale import Scale

LOADING = np.array([2.0, -1.0, 2.0])
BOWL = np.array([2.0, -1.0, -2.0, -1.0, 2.0])
LINE = np.arange(5) - 2.0


def normalised(loading, index, like=None):
    scale = Scale(np.arange(3)[:, None], np.arange(3, 8)[:, None], np.ones(3), False, ["b"])
    params = np.concatenate([loading, index, [0]])
    scale.normalise(params, like)
    np.testing.assert_allclose(np.outer(params[:3], params[3:8]), np.outer(loading, index))
    return params[:3]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("slope", "expected"), [(-1e-5, 1), (-1e-13, 1), (0, 1), (1e-13, 1), (1e-5, -1)])
def test_an_index_falls_or_if_it_has_no_trend_the_loadings_sum_positive(sign, size, slope, expected):
    index = size * (BOWL + slope * LINE)
    np.testing.assert_allclose(normalised(sign * LOADING, sign * index), expected * LOADING / 3)


def test_a_replicate_takes_the_sign_of_its_fit_with_or_without_a_trend():
    fit = np.concatenate([-LOADING, BOWL, [0]])
    for index in (BOWL, BOWL - LINE):
        np.testing.assert_allclose(normalised(LOADING, index, like=fit), -LOADING / 3)


@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("first_year", [1980, 1988, 1990])
def test_the_loadings_of_a_cohort_effect_without_trend_sum_positive(sex, first_year):
    data = gm.select(gm.datasets.denmark(), sex=sex, ages=(60, 89), years=(first_year, 2012))
    res = gm.RenshawHaberman(data, 3, cohort_trend=False, cohort_loading=True).fit()
    assert res.components["b0"].sum() > 0
    assert np.linalg.norm(res.components["b0"]) == pytest.approx(1)


@pytest.mark.parametrize("skipped", [1910, 1920, 1930, 1940])
def test_a_cohort_of_weight_zero_does_not_pass_for_a_trend(skipped):
    men = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1988, 2012))
    data = men.assign(weight=men.year - men.age != skipped)
    res = gm.RenshawHaberman(data, 3, cohort_trend=False, cohort_loading=True).fit()
    assert res.components["b0"].sum() > 0
