import warnings

import numpy as np
import pandas as pd
import pytest

import glmmort as gm
from glmmort.models.hybrid_forecast import walk_variance


def test_the_unsmoothed_fit_is_that_of_mass(hmd):
    """MASS::glm.nb(deaths ~ factor(age) * year + factor(year) + factor(cohort) + offset(log(exposure)))."""
    res = gm.APCI(hmd("GBR_NP", "male", (1, 92), (1961, 2013)), smooth=False).fit()
    assert (res.theta, res.llf, res.n_params) == pytest.approx((4565.085, -25867.73, 376), abs=0.01)


def test_the_smooth_fit_is_that_of_mgcv(hmd):
    """bam(deaths ~ s(age, bs="ps", k=40) + s(age, by=t, bs="ps", k=40)
    + factor(year) + s(cohort, bs="ps", k=40)
    + offset(log(exposure)), family=nb(), discrete=TRUE), with t = year - 2013."""
    res = gm.APCI(hmd("GBR_NP", "male", (1, 92), (1961, 2013))).fit()
    assert (res.theta, res.n_params) == pytest.approx((1835.3, 142.75), rel=0.005)
    mgcv = [
        [-6.4955, -7.401, -8.0933],
        [-7.8071, -8.5576, -9.3483],
        [-6.6337, -6.912, -7.5299],
        [-5.4242, -5.8767, -6.0802],
        [-2.8513, -3.1874, -3.9224],
        [-1.0076, -1.2007, -1.4698],
    ]
    np.testing.assert_allclose(
        np.log(res.rates.loc[[1, 10, 19, 45, 70, 92], [1961, 1990, 2013]]), mgcv, atol=0.002
    )
    assert res.forecast(1).dynamics.loc["kappa", "sigma"] == pytest.approx(0.021, abs=5e-4)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_constraints_and_equation_1_hold(men, smooth):
    res = gm.APCI(men, smooth).fit()
    _, alpha, kappa, gamma = res.improvement_components.values()
    assert (kappa.sum(), gamma.sum(), gamma @ gamma.index.to_numpy()) == pytest.approx((0, 0, 0), abs=1e-7)
    assert res.improvements.loc[70, 2000] == pytest.approx(alpha[70] + kappa[2000] + gamma[1930])


def test_the_projection_has_the_variance_of_equation_10(men):
    res = gm.APCI(men).fit()
    c, forecast = res.components, res.forecast(20)
    assert np.log(forecast.rates.loc[85, 2032]) == pytest.approx(
        c["mu"][85] + 20 * c["alpha"][85] + c["gamma"][1947]
    )
    assert np.log(forecast.rates.loc[60, 2032]) == pytest.approx(
        c["mu"][60] + 20 * c["alpha"][60] + c["gamma"].iloc[-1]
    )
    design = pd.DataFrame(res.model.exog, pd.MultiIndex.from_frame(men[["age", "year"]]), res.params.index)
    row = design.loc[85, 2012] * design.columns.str.match(r"s\(age[^:]*$")
    row += -20 * design.loc[85, 2011] * design.columns.str.contains(":I") + design.loc[
        65, 2012
    ] * design.columns.str.contains("cohort")
    variance = row @ res.cov_params() @ row + 20 * (c["kappa"].diff() ** 2).mean()
    limits = forecast.summary_frame().set_index(["age", "year"]).loc[85, 2032]
    assert np.log(limits.upper / limits.rate) == pytest.approx(1.959964 * variance**0.5)


@pytest.mark.parametrize(("sex", "theta", "beta"), [("male", 1830, 1.23), ("female", 2680, 1.065)])
def test_the_hybrid_on_the_uk(hmd, sex, theta, beta):
    """Dodd et al. (2020), recomputed on the same HMD files."""
    data = hmd("GBR_NP", sex, None, (1961, 2013))
    res = gm.HybridAPCI(data).fit()
    first, c = res.model.transition_age, res.components
    assert res.theta == pytest.approx(theta, rel=0.01)
    assert c["tail"]["beta"] == pytest.approx(beta, abs=0.015)
    np.testing.assert_allclose(
        res.rates.loc[1 : first - 1], gm.APCI(gm.select(data, ages=(1, first - 1))).fit().rates, rtol=1e-4
    )
    beta, mu, mu_x, alpha, alpha_x = c["tail"]

    def logistic(age, t):
        return beta / (1 + np.exp(-mu - mu_x * age - (alpha + alpha_x * age) * t))

    assert res.rates.loc[100, 2000] == pytest.approx(
        logistic(100, -13) * np.exp(c["kappa"][2000] + c["gamma"][1900])
    )
    assert np.log(res.rates.loc[0, 2000]) == pytest.approx(c["mu"][0] - 13 * c["alpha"][0] + c["gamma"][2000])
    assert res.forecast(10, ages=(0, 125)).rates.loc[125, 2023] == pytest.approx(
        logistic(125, 10) * np.exp(c["gamma"][1898])
    )
    expert = np.log(res.forecast(30, ages=(0, 125), expert=gm.ExpertOpinion()).rates)
    np.testing.assert_allclose(expert.diff(axis=1).loc[:, 2038:], -0.012)
    frame = res.forecast(10).summary_frame().query("year == 2023")
    sd = np.log(res.simulate(10, 3000, seed=0).rates[:, :, -1]).std(axis=0)
    np.testing.assert_allclose(sd, np.log(frame.upper / frame.rate) / 1.96, rtol=0.06)


def test_a_limit_that_the_data_cannot_tell_is_said_so(hmd):
    with pytest.warns(gm.DataWarning, match="cannot determine the tail's limit"):
        res = gm.HybridAPCI(hmd("LUX", "male", None, (1961, None))).fit()
    assert res.converged and "cannot determine" in str(res.summary())
    assert res.forecast(30, ages=(0, 125)).rates.max(axis=None) < 10


def test_a_log_linear_tail_and_a_chosen_transition_age():
    data = gm.select(gm.datasets.denmark(), sex="female", ages=(70, 88))
    res = gm.HybridAPCI(data, "auto", "loglinear").fit()
    others = {age: gm.HybridAPCI(data, age, "loglinear").fit().bic for age in range(80, 86)}
    assert res.model.transition_age == min(others, key=others.get)
    tail = res.components["tail"]
    assert res.components["mu"][88] == pytest.approx(tail["mu"] + 88 * tail["mu_x"])
    with pytest.raises(gm.DataError, match="transition age 91"):
        gm.HybridAPCI(data)


@pytest.fixture(scope="module", params=["logistic", "loglinear"])
def us_men(hmd, request):
    return gm.HybridAPCI(hmd("USA", "male", None, (1961, 2019)), tail=request.param).fit()


def bend_at_the_join(log_rates):
    """The largest second difference by age, for ages down the first axis."""
    return np.abs(np.diff(log_rates, 2, axis=0)).max()


def test_the_join_holds_in_the_forecast_and_in_every_path(us_men):
    forecast = us_men.forecast(50, ages=(89, 105))
    log_rates = np.log(forecast.rates.loc[:, 2029:])
    assert log_rates.diff().loc[:100].min(axis=None) > 0.03
    assert bend_at_the_join(log_rates) < 0.04
    paths = np.log(forecast.simulate(200, seed=0).rates[:, :, -1])
    assert bend_at_the_join(paths.T) < 0.05
    replicates = np.log(gm.bootstrap(us_men, 4, seed=0).simulate(50, ages=(89, 105)).rates[:, :, -1])
    assert bend_at_the_join(replicates.T) < 0.05


def test_the_bridge_starts_from_the_jump_off(us_men):
    first_change = np.log(us_men.forecast(1).rates[2020] / us_men.rates[2019])
    assert first_change.loc[89:105].abs().max() < 0.04
    rates = us_men.forecast(50, jump_off="observed").rates
    change = np.log(rates[2069] / us_men.observed_rates[2019])
    assert bend_at_the_join(change.loc[89:105]) < 0.04


@pytest.mark.parametrize("options", [{}, {"jump_off": "observed"}, {"expert": gm.ExpertOpinion()}])
def test_the_hybrid_gives_the_same_rates_in_any_range_of_ages(us_men, options):
    def frame(ages):
        return us_men.forecast(30, ages=ages, **options).summary_frame().set_index(["age", "year"])

    whole = frame((0, 125))
    for ages in [None, (0, 0), (40, 80), (95, 97), (105, 125)]:
        part = frame(ages)
        np.testing.assert_allclose(part, whole.loc[part.index])


def test_the_bridge_leaves_a_sound_join_alone(simulate):
    def log_rate(age, year):
        return -4 + 0.1 * (age - 60) + (-0.02 + 0.0004 * (age - 60)) * (year - 2009)

    res = gm.HybridAPCI(simulate(log_rate, range(60, 100), seed=None), 85, "loglinear", family="poisson")
    rates = res.fit().forecast(40).rates[2049]
    np.testing.assert_allclose(np.log(rates), log_rate(rates.index, 2049), atol=1e-3)


def test_the_variance_of_a_walk_is_recovered_through_noise():
    rng = np.random.default_rng(0)
    years = np.sort(rng.choice(2000, 1500, replace=False))
    values = rng.normal(0, 0.03, 2000).cumsum()[years] + rng.normal(0, 0.05, 1500)
    assert walk_variance(years, values, np.full(1500, 0.05**2)) == pytest.approx(0.03**2, rel=0.2)


def test_infant_intervals_cover_most_of_what_happened(hmd):
    data = pd.concat([hmd(code, "male", None, (1961, 2019)) for code in ("USA", "FRATNP", "ITA", "SWE")])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot determine the tail's limit")
        test = gm.backtest({"hybrid": gm.HybridAPCI}, data, [1989, 1999, 2009], steps=10, ages=(0, 0))
    assert 0.8 < test.summary()["coverage"].item() < 0.97


def test_a_hybrid_without_infants_gives_them_no_rate():
    res = gm.HybridAPCI(gm.select(gm.datasets.denmark(), sex="female", ages=(1, 98)), 85).fit()
    with pytest.raises(ValueError, match="no infants"):
        res.forecast(5, ages=(0, 110))
