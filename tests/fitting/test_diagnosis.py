import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import glmmort as gm


def test_a_large_open_group_is_not_taken_for_one_age_in_silence():
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 99)).assign(
        age=lambda d: np.minimum(d.age, 85)
    )
    data = data.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    data["width"] = np.where(data.age == 85, np.inf, 1)
    with pytest.warns(gm.DataWarning, match=r"open group 85\+ holds 2\d% of the deaths"):
        gm.Gompertz(data)
    res = gm.LeeCarter(data).fit()
    assert (
        res.forecast(1, ages=(65, 85)).life_expectancy(65).item()
        == res.forecast(1).life_expectancy(65).item()
    )


def test_the_users_own_cohort_column_is_not_replaced_in_silence(men):
    with pytest.warns(gm.DataWarning, match="own column differs"):
        gm.APC(men.assign(cohort=men.cohort // 10))


def test_a_covariate_of_age_is_not_frozen_at_new_ages(men):
    res = gm.glm("deaths ~ x + C(year)", men.assign(x=men.age - 75.0)).fit()
    np.testing.assert_allclose(res.forecast(1, ages=(70, 80)).rates, res.forecast(1).rates.loc[70:80])
    with pytest.raises(gm.FormulaError, match="'x' changes with age"):
        res.forecast(1, ages=(85, 95))


def test_a_fit_far_out_on_a_ridge_has_not_converged():
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))
    with pytest.warns(ConvergenceWarning):
        assert not gm.glm("deaths ~ C(age) + mult(s(age), C(year)) + s(cohort)", data).fit().converged


def test_leverages_add_up_to_the_effective_degrees_of_freedom(men):
    res = gm.glm("deaths ~ s(age) + s(year)", men, "negative_binomial").fit()
    assert res.get_influence().hat_matrix_diag.sum() == pytest.approx(res.n_params)
    assert (res.info_criteria("aic"), res.info_criteria("bic")) == pytest.approx((res.aic, res.bic))
