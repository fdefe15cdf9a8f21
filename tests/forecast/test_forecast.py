import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.genmod import families
from statsmodels.tsa.arima.model import ARIMA

import glmmort as gm
from glmmort.forecast.dynamics import Dynamics

Z = stats.norm.ppf(0.975)


def mean_and_sd(forecast, age, year):
    row = forecast.summary_frame().set_index(["age", "year"]).loc[age, year]
    return np.log(row.rate), np.log(row.upper / row.rate) / Z


@pytest.mark.parametrize("lookback", [None, 10])
@pytest.mark.parametrize("correlated", [True, False])
@pytest.mark.parametrize("drift_uncertainty", [False, True])
def test_a_random_walk_has_its_closed_form(men, lookback, correlated, drift_uncertainty):
    res = gm.Gompertz(men).fit()
    k = pd.DataFrame(res.components)
    steps, loading = k.iloc[-(lookback or len(k)) :].diff().dropna(), np.array([1, 70])
    covariance = steps.cov() if correlated else np.diag(steps.var())
    forecast = res.forecast(
        15,
        lookback=lookback,
        drift_uncertainty=drift_uncertainty,
        period=gm.RandomWalk(correlated=correlated),
    )
    variance = loading @ covariance @ loading * (15 + drift_uncertainty * 15**2 / len(steps))
    assert mean_and_sd(forecast, 70, 2027) == pytest.approx(
        (loading @ (k.iloc[-1] + 15 * steps.mean()), variance**0.5)
    )
    table = forecast.dynamics
    np.testing.assert_allclose(
        table[["drift", "drift_stderr", "sigma"]].T, [steps.mean(), steps.sem(), steps.std()]
    )
    assert table.loc["k1", "k2"] == pytest.approx(steps.corr().iloc[0, 1] * correlated)


def test_drift_and_variance_are_per_calendar_year(men):
    res = gm.LeeCarter(men[~men.year.isin([1995, 1996, 1997, 2005])]).fit()
    k = res.components["k"]
    drift, gaps = (k[2012] - k[1990]) / 22, np.diff(k.index)
    sigma = np.sqrt(((np.diff(k) - drift * gaps) ** 2 / gaps).sum() / (len(gaps) - 1))
    assert res.forecast(5).dynamics.loc["k"].tolist()[:3] == pytest.approx([drift, sigma / 22**0.5, sigma])


@pytest.mark.parametrize(
    ("order", "trend"),
    [((1, 1, 0), "t"), ((0, 1, 1), "t"), ((1, 0, 0), "c"), ((1, 1, 1), "n"), ((0, 2, 1), "n")],
)
def test_an_arima_forecast_is_statsmodels(order, trend):
    series = np.convolve(np.random.default_rng(3).normal(size=82), [1, 0.6, 0.2], "valid") + 0.3 * (
        trend != "n"
    )
    for _ in range(order[1]):
        series = series.cumsum()
    process = gm.ARIMA(*order, drift=trend != "n")
    dynamics = Dynamics(
        ["k"], [process], np.arange(80), series[None], np.ones((1, 80), bool), np.arange(80, 90)
    )
    paths, expected = (
        dynamics.paths(series[None]),
        ARIMA(series, order=order, trend=trend).fit().get_forecast(10),
    )
    np.testing.assert_allclose(paths.mean[0], expected.predicted_mean, atol=0.01)
    np.testing.assert_allclose(
        paths.root * np.linalg.norm(paths.response[0], axis=1), expected.se_mean, rtol=0.01
    )


def test_the_observed_jump_off_moves_each_age_by_its_last_residual(men):
    res = gm.Hermite(men).fit()
    ratio = res.forecast(10, jump_off="observed").rates / res.forecast(10).rates
    np.testing.assert_allclose(ratio.div(res.observed_rates[2012] / res.rates[2012], axis=0), 1)
    men.loc[(men.age == 61) & (men.year == 2012), "deaths"] = 0
    res = gm.Hermite(men).fit()
    with pytest.warns(gm.DataWarning, match="starts from the fitted rate.*age 61, year 2012"):
        np.testing.assert_allclose(
            res.forecast(5, jump_off="observed").rates.loc[61], res.forecast(5).rates.loc[61]
        )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gm.Hermite, {"drift_uncertainty": True}),
        (gm.M7, {"drift_uncertainty": True, "period": gm.ARIMA(0, 1, 1)}),
        (gm.RenshawHaberman, {"jump_off": "observed"}),
        (gm.PSpline, {}),
        (gm.APCI, {"expert": gm.ExpertOpinion(years=10)}),
        (gm.RotationLC, {"rotation": gm.Rotation(0.001, 80)}),
        (gm.LeeCarter, {"parameter_uncertainty": True}),
    ],
)
def test_simulated_paths_agree_with_the_analytic_intervals(men, model, options):
    res = model(men).fit()
    frame = res.forecast(15, **options).summary_frame().set_index(["age", "year"])
    mean, sd = (
        np.log(frame.rate).unstack().to_numpy(),
        np.log(frame.upper / frame.rate).unstack().to_numpy() / Z,
    )
    paths = np.log(res.simulate(15, 4000, seed=1, **options).rates)
    assert np.abs((paths.mean(axis=0) - mean) / sd).max() < 0.07
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=0.05)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negative_binomial"])
def test_intervals_of_observed_rates_hold_the_simulated_counts(men, family):
    res = gm.Gompertz(men, family).fit()
    frame = res.forecast(3).summary_frame(0.1, observed=True).set_index(["age", "year"])
    paths = res.simulate(3, 3000, seed=1, observed=True).rates
    inside = (paths >= frame.lower.unstack().to_numpy()) & (paths <= frame.upper.unstack().to_numpy())
    assert inside.mean() == pytest.approx(0.9, abs=0.015)


def test_a_seed_gives_the_same_paths_to_every_measure(men):
    res = gm.Hermite(men, "HS1", x1=110).fit()
    simulation = res.simulate(60, 400, seed=7)
    np.testing.assert_array_equal(simulation.rates, res.simulate(60, 400, seed=7).rates)
    assert not np.allclose(simulation.rates, res.simulate(60, 400, seed=8).rates)
    survival = np.exp(-np.cumsum(simulation.rates[:, 5 + np.arange(20), np.arange(20)], axis=1))
    term = simulation.annuity(65, 2013, 0.03, term=20)
    np.testing.assert_allclose(term, survival @ 1.03 ** -np.arange(1, 21))
    np.testing.assert_allclose(
        simulation.annuity(65, 2013, 0.03), term + simulation.annuity(65, 2013, 0.03, deferred=20)
    )
    np.testing.assert_allclose(
        simulation.summary_frame().query("age == 70").upper,
        np.quantile(simulation.rates[:, 10], 0.975, axis=0),
    )


def test_every_age_improves_at_the_experts_rate_and_with_the_experts_variance(men):
    res, steps = gm.APCI(men).fit(), np.arange(1, 41)
    weights = np.where(steps < 25, 1 - 3 * (steps / 25) ** 2 + 2 * (steps / 25) ** 3, 0)

    def changes(forecast):
        return np.diff(np.log(np.column_stack([res.rates[2012], forecast.rates])))

    unsure, sure = (res.forecast(40, expert=gm.ExpertOpinion(-0.012, sd, 25)) for sd in (0.006, 0))
    np.testing.assert_allclose(
        changes(unsure), weights * changes(res.forecast(40)) - 0.012 * (1 - weights), atol=1e-12
    )
    extra = mean_and_sd(unsure, 70, 2052)[1] ** 2 - mean_and_sd(sure, 70, 2052)[1] ** 2
    assert extra == pytest.approx((0.006 * (1 - weights).sum()) ** 2)


@pytest.mark.parametrize("right", ["C(age) + C(year)", "C(age) + C(year, Sum)", "C(age) + C(year - 2000)"])
def test_the_coding_of_an_index_does_not_matter(men, right):
    frames = (
        gm.glm(f"deaths ~ {r}", men).fit().forecast(5).summary_frame()
        for r in (right, "0 + C(age) + effect(year)")
    )
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)


def test_a_trend_in_the_coefficients_is_forecast_with_their_uncertainty(men):
    res = gm.glm("deaths ~ age * center(year) + I(year >= 2000)", men).fit()
    expected = (
        res.get_prediction(pd.DataFrame({"age": [70], "year": 2020, "exposure": 1.0})).summary_frame().iloc[0]
    )
    row = res.forecast(10).summary_frame().set_index(["age", "year"]).loc[70, 2020]
    assert row.tolist() == pytest.approx(expected[["mean", "mean_ci_lower", "mean_ci_upper"]].tolist())


@pytest.mark.parametrize(
    ("right", "options", "error", "message"),
    [
        ("age + income", {}, gm.FormulaError, "'income' changes from year to year"),
        ("C(age) + C(year)", {"ages": (60, 100)}, gm.FormulaError, "'C.age.' has no coefficient for 90"),
        ("age + C(year // 5)", {}, gm.FormulaError, "no coefficient for 403"),
        ("0 + hermite(age):C(year)", {"ages": (60, 100)}, gm.FormulaError, "x1=89"),
        ("mult(C(year), C(cohort))", {}, gm.FormulaError, "cannot be forecast"),
        ("age + C(year)", {"lookback": 2}, gm.DataError, "needs 3 or more"),
        ("age + C(year)", {"jump_off": "actual"}, ValueError, "jump_off must be"),
        ("age + C(year)", {"period": {"k": gm.RandomWalk()}}, ValueError, "the indices are C.year."),
        ("age + C(year)", {"period": (0, 1, 1)}, TypeError, "ARIMA"),
        ("age + C(year)", {"rotation": gm.Rotation(0.001, 88)}, ValueError, "RotationLC"),
        ("age + C(year)", {"steps": 5000}, ValueError, "steps must lie between 1 and 1,000"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_forecast_that_cannot_be_made_says_why(men, right, options, error, message):
    res = gm.glm("deaths ~ " + right, men.assign(income=men.year % 3)).fit(maxiter=5)
    with pytest.raises(error, match=message):
        res.forecast(**{"steps": 10, **options})


def test_paths_that_cannot_fit_in_memory_are_refused_with_their_size(men):
    with pytest.raises(MemoryError, match="2,400.0 GB"):
        _ = gm.Gompertz(men).fit().simulate(1000, 10_000_000).rates


def test_old_ages_keep_the_narrowest_gap(simulate):
    males = simulate(lambda age, year: -4 + 0.09 * (age - 60) + 0 * year, years=range(2000, 2013), sex="male")
    females = simulate(
        lambda age, year: -4.7 + 0.105 * (age - 60) + 0 * year, years=range(2000, 2013), sex="female"
    )
    data = pd.concat([males, females])
    before = [
        gm.Gompertz(gm.select(data, sex=sex)).fit().forecast(5, ages=(60, 120)) for sex in ("male", "female")
    ]
    after = gm.adjust_old_ages(*before)
    gap, adjusted = (np.log(male.rates / female.rates)[2017] for male, female in (before, after))
    start = (gap <= 0).idxmax()
    assert gap[120] < 0
    np.testing.assert_allclose(adjusted, gap.clip(lower=0))
    men, women = (np.exp(-f.rates[2017].loc[: start + 2].sum()) for f in before)
    moved = np.log(after[0].rates / before[0].rates).loc[start + 3, 2017]
    assert moved == pytest.approx(-gap[start + 3] * women / (men + women))
    assert mean_and_sd(after[0], 120, 2017)[1] == pytest.approx(mean_and_sd(before[0], 120, 2017)[1])
    with pytest.raises(ValueError, match="males first"):
        gm.adjust_old_ages(*reversed(before))


def test_the_fan_chart_draws_the_forecast(men):
    forecast = gm.Gompertz(men).fit().forecast(10)
    ax = forecast.plot(70)
    assert ax.get_yscale() == "log"
    assert any(
        np.isclose(line.get_ydata()[-1], forecast.rates.loc[70, 2022])
        for line in ax.lines
        if len(line.get_ydata())
    )


def test_a_step_that_another_term_cancels_is_not_taken_for_drift_in_silence(men):
    men["deaths"] *= np.where(men.year == 2012, np.exp(0.02 * (men.age - 75)), 1)
    with pytest.warns(gm.DataWarning, match="cancels it.*Centre"):
        gm.glm("deaths ~ C(age) + C(year) + between(year, 2012):age", men).fit().forecast(5)
    assert (
        len(
            gm.glm("deaths ~ C(age) + C(year) + between(year, 2012):I(age - 75)", men).fit().forecast(5).years
        )
        == 5
    )


def test_a_population_that_ends_early_goes_on_from_its_own_last_year(men):
    early = gm.select(men, years=(1990, 2005))
    both = pd.concat([early.assign(population="early"), men])
    res = gm.glm("deaths ~ 0 + C(age):C(population) + effect(year):C(population)", both).fit()
    expected = (
        gm.glm("deaths ~ C(age) + C(year)", early)
        .fit()
        .forecast(12, lookback=6)
        .summary_frame()
        .query("year == 2017")
    )
    with pytest.warns(gm.DataWarning, match="starts from the fitted rate"):
        frame = (
            res.forecast(5, "observed", lookback=6)
            .summary_frame()
            .query("year == 2017 and population == 'early'")
        )
    np.testing.assert_allclose(
        frame[["rate", "lower", "upper"]], expected[["rate", "lower", "upper"]], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gm.PSpline, {"period": gm.RandomWalk()}),
        (gm.APCI, {"cohort": gm.RandomWalk()}),
        (gm.APCI, {"lookback": 10}),
    ],
)
def test_an_option_with_nothing_to_act_on_is_not_swallowed(men, model, options):
    with pytest.warns(gm.DataWarning, match=f"{next(iter(options))}="):
        model(men).fit().forecast(5, **options)


def test_a_forecast_from_few_deaths_says_that_it_is_noise(simulate):
    town = simulate(lambda age, year: -10 + 0.09 * age + 0 * year, exposure=100)
    with pytest.warns(gm.DataWarning, match="mostly noise"):
        gm.Gompertz(town).fit().forecast(5)


def test_only_families_of_counts_have_count_noise(men):
    forecast = gm.Gompertz(men, families.Gamma(families.links.Log())).fit().forecast(2)
    with pytest.raises(ValueError, match="Gamma family"):
        forecast.summary_frame(observed=True)


def test_cohort_models_forecast_five_year_groups_and_further_ages(men):
    fives = men[men.year % 5 == 2].assign(age=lambda d: d.age // 5 * 5)
    res = gm.APC(
        fives.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum().assign(width=5)
    ).fit()
    pd.testing.assert_frame_equal(res.forecast(10).rates, res.forecast(10, cohort=gm.RandomWalk()).rates)
    longer = gm.M7(men, clip=3).fit().forecast(5, ages=(60, 105))
    assert longer.life_table(2015).mx[100] == pytest.approx(longer.rates.loc[100, 2015])


def test_twice_differenced_means_a_line_and_not_a_parabola():
    """R's ``Arima(k, order = c(0, 2, 1))`` and statsmodels both give -25.86."""
    res = gm.LeeCarter(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1983, 2012))).fit()
    a, b = res.components["a"][70], res.components["b"][70]
    k = (np.log(res.forecast(20, period=gm.ARIMA(0, 2, 1)).rates.loc[70]) - a) / b
    assert k[2032] == pytest.approx(-25.86, abs=0.005)
    np.testing.assert_allclose(np.diff(k, 2), 0, atol=1e-8)
    assert gm.ARIMA(0, 2, 1, drift=True).drift and gm.ARIMA(0, 1, 1).drift


@pytest.mark.parametrize(
    ("plain", "spelt"),
    [
        ("C(year) + s(cohort)", "C(year) + s(I(year - age))"),
        ("C(year) + s(cohort)", "C(year) + s(1900 + age - year)"),
        ("te(age, cohort)", "te(age, year - age)"),
        ("s(year)", "s(2000 - year)"),
        ("s(year)", "s(cohort + age)"),
    ],
)
def test_the_spelling_of_a_smooth_does_not_matter(men, plain, spelt):
    frames = [
        gm.glm(f"deaths ~ C(age) + {r}", men).fit().forecast(20).summary_frame() for r in (plain, spelt)
    ]
    pd.testing.assert_frame_equal(*frames, rtol=1e-4)
