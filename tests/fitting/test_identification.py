import re

import numpy as np
import pandas as pd
import pytest

import glmmort as gm

APC = "deaths ~ C(age) + C(year) + C(cohort)"


@pytest.mark.parametrize(
    "right",
    [
        "C(age) + C(year) + C(cohort)",
        "C(age) + C(age):year + C(year) + C(cohort)",
        "age + C(age) + cohort + year",
        "0 + hermite(age):C(year) + C(cohort)",
        "C(age, Sum) + C(year, Helmert) + effect(cohort)",
    ],
)
def test_the_rank_is_the_dense_designs(men, right):
    res = gm.glm("deaths ~ " + right, men).fit()
    design = res.model.exog
    assert res.n_params == np.linalg.matrix_rank(design) == design.shape[1] - len(res.constraints)
    assert res.edf.sum() == res.n_params
    assert np.abs(design.T @ res.resid_response / np.linalg.norm(design, axis=0)).max() < 1e-6


def test_trends_leave_cohorts_first_then_periods(men):
    res = gm.glm("deaths ~ 0 + C(age) + C(age):I(year - 2000) + effect(year) + effect(cohort)", men).fit()
    for name, degree in (("effect(cohort)", 2), ("effect(year)", 1)):
        effect = res.components[name]
        assert np.abs(np.polyfit(effect.index - np.mean(effect.index), effect, degree)).max() < 1e-9
    assert "curvature(effect(cohort)) = 0" in str(res.summary()).replace("\n    ", " ")


@pytest.mark.parametrize(
    "constraint", ["C(cohort)[1930] = 0", "trend(C(year)) = 0", "C(age)[70] - C(age)[80] = 1"]
)
@pytest.mark.parametrize("cohort", [None, gm.RandomWalk()])
def test_forecasts_are_the_same_whichever_constraint_is_chosen(men, constraint, cohort):
    automatic = gm.glm(APC, men).fit()
    own = gm.glm(APC, men, constraints=constraint).fit()
    assert own.constraints == [constraint]
    assert not np.allclose(own.params, automatic.params)
    frames = (
        res.forecast(30, cohort=cohort, drift_uncertainty=True).summary_frame() for res in (own, automatic)
    )
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)


def test_an_equality_that_restricts_equals_the_smaller_model(men):
    tied = gm.glm("deaths ~ age + year", men, constraints="age + 4 * year = 0").fit()
    smaller = gm.glm("deaths ~ I(year - 4 * age)", men).fit()
    assert tied.n_params == 2
    assert tied.llf == pytest.approx(smaller.llf)
    assert tied.bse["year"] == pytest.approx(smaller.bse.iloc[1])


@pytest.mark.parametrize(
    "right", ["C(age) + C(year)", "C(age) + mult(C(age), C(year))", "0 + hermite(age):C(year)"]
)
@pytest.mark.parametrize(
    ("year", "near", "far", "share"),
    [(2000, 1999, 2001, 0.5), (1990, 1991, 2012, -1 / 21), (2012, 2011, 1990, -1 / 21)],
)
def test_a_year_without_weight_follows_its_neighbours(men, right, year, near, far, share):
    res = gm.glm("deaths ~ " + right, men.assign(weight=men.year != year)).fit()
    without = gm.glm("deaths ~ " + right, men[men.year != year]).fit()
    log = np.log(res.rates)
    np.testing.assert_allclose(log[year], log[near] + share * (log[far] - log[near]), atol=1e-7)
    assert (res.n_params, res.llf) == pytest.approx((without.n_params, without.llf))
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(res.cov_params())), atol=1e-9)
    frames = (fit.forecast(10).summary_frame().query("year == 2020").to_numpy() for fit in (res, without))
    np.testing.assert_allclose(*frames, rtol=1e-6)


def test_a_year_with_too_few_cells_borrows_its_slopes_and_says_so(men):
    thin = men.assign(weight=(men.year != 2000) | men.age.isin([62, 85]))
    with pytest.warns(gm.DataWarning, match=r"Too few cells.*\[2000\] follows its neighbours"):
        res = gm.Hermite(thin).fit()
    np.testing.assert_allclose(res.rates[2000], gm.Hermite(men).fit().rates[2000], rtol=0.15)


def test_a_rate_that_nothing_determines_is_refused(men):
    data = pd.concat([men, men.assign(population="empty", deaths=np.nan)])
    with pytest.raises(gm.DataError, match="determines the rate at empty male age 60"):
        gm.glm("deaths ~ age + C(population)", data).fit()
    with pytest.warns(gm.DataWarning, match="components are arbitrary"):
        three_ages = gm.Hermite(men[men.age.isin([60, 70, 89])]).fit()
    with pytest.raises(gm.DataError, match="does not determine the rate at age 65"):
        three_ages.predict(pd.DataFrame({"age": [65], "year": 2000, "exposure": 1}))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["income >= 0"], "expected a number or a term.*'age'"),
        (["C(year)[1800] = 0"], "known levels"),
        (["age"], "expected '='"),
        (["1 >= 0"], "two numbers"),
        (["trend(age) = 0"], "runs along"),
        (["age = 0.1", "2 * age = 0.3"], "cannot all hold: 'age = 0.1'; '2 . age = 0.3'"),
        (["age >= 0.2", "Intercept <= 0", "age <= 0.1"], "contradict.*: 'age >= 0.2'; 'age <= 0.1'\\."),
        (["age = 0.1", "age >= 0.2"], "contradict.*'age >= 0.2'"),
        (["increasing(C(year))", "C(year)[2000] <= -1"], r"contradict.*increasing\(C\(year\)\) at"),
    ],
)
def test_a_bad_constraint_is_refused_by_name(men, constraints, message):
    with pytest.raises(gm.FormulaError, match=message):
        gm.glm("deaths ~ age + C(year)", men, constraints=constraints).fit()


@pytest.mark.parametrize("cohort", ["effect(cohort)", "s(cohort, lam=100)"])
def test_smooth_cohorts_and_parameter_error_do_not_depend_on_the_constraint_either(men, cohort):
    fits = (
        gm.glm(f"deaths ~ C(age) + effect(year) + {cohort}", men, constraints=c).fit()
        for c in ([], "trend(effect(year)) = 0")
    )
    pd.testing.assert_frame_equal(
        *(res.forecast(20, parameter_uncertainty=True).summary_frame() for res in fits), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("right", "bound", "equality"),
    [
        ("C(age) + effect(year)", "effect(year) >= -0.1", "sum(effect(year)) = 0"),
        ("C(age) + C(year) + C(cohort)", "decreasing(C(year))", "trend(C(cohort)) = 0"),
    ],
)
def test_a_bound_on_what_is_not_identified_needs_the_users_own_equality(men, right, bound, equality):
    with pytest.raises(gm.FormulaError, match=f"does not identify.*{re.escape(equality)}"):
        gm.glm("deaths ~ " + right, men, constraints=bound).fit()
    assert gm.glm("deaths ~ " + right, men, constraints=[bound, equality]).fit().active_constraints
