import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import glmmort as gm

# Tables 2 and 3 of Tang, Li and Tickle (2022), recomputed on the same Human Mortality Database files by code
# that shares nothing with glmmort. RMSE of log rates x 100; ages 56-95, 1950-2018; from the observed rates.
TANG = """
steps population sex          HS1      HS2      HS3      HS4 Gompertz
10    AUS        female    6.7738   6.3605   6.4955   6.2667   6.6815
10    AUS        male      8.4325   8.4082   8.4917   8.3658   8.5373
10    FRATNP     female    9.0254   8.0317   7.5367   7.4319   8.6505
10    FRATNP     male      5.8531   5.8601   5.4793   5.4961   5.7991
10    GBRTENW    female    5.5230   5.2948   5.3065   5.2318   5.4619
10    GBRTENW    male      6.3302   6.3922   6.2985   6.2502   6.3420
10    JPN        female    8.7934   7.9433   7.4140   7.7145   8.6020
10    JPN        male      4.5243   4.5382   3.9145   4.3658   4.3395
10    USA        female    5.5021   4.8785   5.0661   5.0246   5.4661
10    USA        male      6.2872   6.2976   6.2357   6.1213   6.3496
20    AUS        female    8.1081   7.3024   7.4545   7.4212   8.1061
20    AUS        male     16.6164  16.5367  16.7070  16.6352  16.6241
20    FRATNP     female   12.3225   9.6996   9.7228   9.2404  11.8584
20    FRATNP     male     13.0892  12.9658  13.0020  12.7702  12.9809
20    GBRTENW    female   12.6427  12.3889  12.8223  12.7034  12.7351
20    GBRTENW    male     20.6184  20.7328  20.7118  20.5991  20.5851
20    JPN        female   12.5332  11.0481  10.5092  10.6429  12.4104
20    JPN        male      5.3687   3.9679   4.5414   4.2046   5.1638
20    USA        female    5.0901   4.0295   4.4930   4.4608   5.1405
20    USA        male     11.4286  11.5071  11.2939  11.4977  11.6252
"""


@pytest.fixture
def panel():
    return gm.select(gm.datasets.simulated_panel(), ["SIM_A", "SIM_B"], ages=(60, 69), years=(2000, 2019))


def formula(text):
    return lambda data: gm.glm(text, data)


@pytest.mark.parametrize("steps", [10, 20])
def test_tang_tables_2_and_3(hmd, steps):
    expected = pd.read_csv(io.StringIO(TANG), sep=r"\s+", index_col=[0, 1, 2]).loc[steps]
    data = pd.concat([hmd(code, ages=(56, 95), years=(1950, 2018)) for code in expected.index.unique(0)])
    models = {kind: partial(gm.Hermite, kind=kind) for kind in expected.columns[:4]} | {
        "Gompertz": gm.Gompertz
    }
    rmse = gm.backtest(models, data, 2018 - steps, steps, jump_off="observed").rmse(["population", "sex"])
    np.testing.assert_allclose(100 * rmse.loc[expected.index, expected.columns], expected, atol=1e-4)


def test_errors_are_those_of_a_forecast_made_by_hand(men):
    errors = gm.backtest({"HS4": gm.Hermite}, men, 2007, 8, alpha=0.2, window=12, jump_off="observed").errors
    res = gm.Hermite(gm.select(men, years=(1996, 2007))).fit()
    expected = res.forecast(5, "observed").summary_frame(0.2, observed=True).merge(men)
    columns = ["year", "age", "deaths", "exposure", "rate", "lower", "upper"]
    np.testing.assert_allclose(errors.sort_values(["year", "age"])[columns], expected[columns])
    assert (errors["step"] == errors["year"] - 2007).all()


@pytest.mark.parametrize("window", [None, 8])
def test_a_model_sees_no_year_after_its_origin(panel, window):
    seen = set()

    def spy(data):
        seen.add((data.year.min(), data.year.max()))
        data["deaths"] *= 2  # nor can it spoil the data
        return gm.Gompertz(data)

    before = panel.copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*on a copy of a slice")
        gm.backtest({"spy": spy}, panel, [2014, 2010, 2014], 3, window=window)
    assert seen == ({(2003, 2010), (2007, 2014)} if window else {(2000, 2010), (2000, 2014)})
    pd.testing.assert_frame_equal(panel, before)


def test_90_percent_intervals_cover_data_simulated_from_the_model(simulate):
    def population(number):
        walk = np.random.default_rng(number).normal([-0.02, 0], [0.02, 0.0005], (160, 2)).cumsum(axis=0).T
        log_rate = lambda x, t: walk[0, t - 1900] - 3 + (walk[1, t - 1900] + 0.1) * (x - 70)  # noqa: E731
        return simulate(
            log_rate, range(60, 80, 4), range(1900, 2060), 1e6, number, population=str(number), width=1
        )

    data = pd.concat(map(population, range(10)))
    test = gm.backtest({"true": gm.Gompertz}, data, range(1950, 2060, 10), 10, drift_uncertainty=True)
    assert 0.87 < test.summary().loc["true", "coverage"] < 0.93


def test_groups_are_never_pooled_unasked(panel):
    models = {
        "one": gm.LeeCarter,
        "joint": gm.LiLee,
        "blind": formula("deaths ~ age + year"),
        "sexes": formula("deaths ~ age + year + C(sex)"),
        "fitted": lambda data: gm.LeeCarter(data).fit("svd"),
    }
    test = gm.backtest(models, panel, 2014, 5)
    each = ["population", "sex"]
    assert test.fit_by == {"one": each, "joint": [], "blind": each, "sexes": ["population"], "fitted": each}
    assert (test.summary()["cells"] == 200).all()
    for name, group in {"blind": {"sex": "male"}, "sexes": {}}.items():
        past = gm.select(panel, "SIM_B", years=(2000, 2014), **group)
        cells = test.errors.query("model == @name and population == 'SIM_B' and sex == 'male'")
        np.testing.assert_allclose(cells["rate"], models[name](past).fit().predict(cells.assign(exposure=1)))


def test_a_model_without_a_formula_gets_the_panel_only_if_it_needs_it(panel):
    class Wrapped:
        def __init__(self, preset, data):
            self.fit = preset(data).fit

    models = {"any": partial(Wrapped, formula("deaths ~ age")), "joint": partial(Wrapped, gm.LiLee)}
    assert gm.backtest(models, panel, 2014, 1).fit_by == {"any": ["population", "sex"], "joint": []}


@pytest.mark.filterwarnings("ignore:.*groups share their rates")
def test_grouping_and_options_can_be_stated_by_model(panel):
    models = {"pooled": formula("deaths ~ age + year"), "LL": gm.LiLee}
    test = gm.backtest(
        models,
        panel,
        2014,
        2,
        fit_by={"pooled": [], "LL": "sex"},
        options={"pooled": {"jump_off": "fitted"}},
        jump_off="observed",
    )
    assert test.errors.query("model == 'pooled'").groupby(["year", "age"])["rate"].std().max() < 1e-12
    expected = gm.LiLee(gm.select(panel, sex="male", years=(2000, 2014))).fit().forecast(2, "observed")
    cells = test.errors.query("model == 'LL' and sex == 'male'").sort_values(["population", "age", "year"])
    np.testing.assert_allclose(cells["rate"], expected.rates.to_numpy().ravel())


def test_groups_of_the_users_own_are_kept_apart(men):
    data = pd.concat([men.assign(smoker="no"), men.assign(smoker="yes", deaths=2 * men.deaths)])
    models = {"joint": formula("deaths ~ age + year + smoker"), "apart": formula("deaths ~ age + year")}
    rmse = gm.backtest(models, data, 2008, 4, fit_by={"apart": "smoker"}).rmse("smoker")
    np.testing.assert_allclose(rmse, np.full((2, 2), rmse.iloc[0, 0]), rtol=1e-6)
    with pytest.raises(gm.DataError, match="column 'origin' of their own"):
        gm.backtest(models, data.rename(columns={"smoker": "origin"}), 2008, 4, fit_by="origin")


def test_populations_may_end_in_different_years(panel):
    data = panel[(panel.population == "SIM_A") | (panel.year <= 2013)]
    test = gm.backtest(
        {"own": gm.Gompertz, "joint": formula("deaths ~ age + year + population * sex")},
        data,
        [2011, 2015],
        3,
    )
    cells = test.summary(["population", "origin"])["cells"]
    for name in ("own", "joint"):
        assert cells[name].to_dict() == {("SIM_A", 2011): 60, ("SIM_A", 2015): 60, ("SIM_B", 2011): 40}


def test_cells_without_exposure_deaths_or_weight_are_not_scored(men):
    data = men.assign(weight=1.0)
    for age, column, value in [(60, "exposure", 0), (61, "deaths", np.nan), (62, "weight", 0)]:
        data[column] = data[column].mask((data.age == age) & (data.year == 2012), value)
    assert gm.backtest({"a": gm.Gompertz}, data, 2011, 1).errors["age"].tolist() == list(range(63, 90))


def test_a_failing_fit_is_listed_and_loses_no_other(panel):
    def fragile(data):
        if data.year.max() == 2010:
            raise RuntimeError("<not this year>")
        return gm.Gompertz(data)

    models = {"sound": gm.Gompertz, "fragile": fragile, "wrong": partial(gm.LiLee, clip=-1)}
    with pytest.warns(gm.DataWarning, match="6 of the backtest's 18 fits failed.*different cells") as caught:
        test = gm.backtest(models, panel, [2010, 2014], 2)
    assert len(caught) == 1
    assert test.failures.iloc[0].tolist() == [
        "fragile",
        "SIM_A female",
        2010,
        "RuntimeError: <not this year>",
    ]
    assert "clip must lie" in test.failures["error"].iloc[-1]
    assert test.summary()["cells"].to_dict() == {"sound": 160, "fragile": 80}
    assert test.common().rmse().nunique() == 1
    assert "4 of fragile, 2 of wrong" in repr(test)


def test_a_backtest_with_no_fit_at_all_is_an_error(panel):
    with pytest.raises(gm.DataError, match="Every fit .* fits one population"):
        gm.backtest({"LC": gm.LeeCarter}, panel, 2010, 2, fit_by=[])


def test_warnings_are_kept_and_raised_once(panel):
    with pytest.warns(
        ConvergenceWarning, match="8 of the backtest's 8 fits warned, first 'LC' for"
    ) as caught:
        test = gm.backtest({"LC": lambda data: gm.LeeCarter(data).fit(maxiter=1)}, panel, [2010, 2014], 2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert test.warnings["category"].tolist() == ["ConvergenceWarning"] * 8


@pytest.mark.parametrize(
    ("change", "error", "match"),
    [
        ({"models": [gm.Gompertz]}, TypeError, "must be a dict"),
        ({"models": {}}, ValueError, "empty"),
        ({"models": {"a": "deaths ~ age"}}, TypeError, "Pass the class"),
        ({"origins": [2005, 2012]}, gm.DataError, "Origin 2012 leaves no years"),
        ({"origins": 1980}, gm.DataError, "Origin 1980 leaves no years"),
        ({"origins": []}, ValueError, "empty"),
        ({"origins": 2005.5}, TypeError, "whole number"),
        ({"steps": 0}, ValueError, "steps"),
        ({"alpha": 90}, ValueError, "alpha"),
        ({"window": 20}, gm.DataError, "start the origins at 2009"),
        ({"fit_by": "region"}, gm.DataError, "not 'region'"),
        ({"fit_by": {"b": "sex"}}, ValueError, "names 'b'"),
        ({"jumpoff": "observed"}, TypeError, "no option 'jumpoff'"),
        ({"options": {"a": {"jump_off": "last"}}}, ValueError, "jump_off must be"),
        ({"options": {"lookback": 5}}, ValueError, "names 'lookback'"),
    ],
)
def test_bad_requests_are_refused(men, change, error, match):
    with pytest.raises(error, match=match):
        gm.backtest(**{"models": {"a": gm.Gompertz}, "data": men, "origins": 2005, "steps": 5} | change)


def test_too_large_a_backtest_is_refused_before_any_fit(men, monkeypatch):
    monkeypatch.setattr(gm.limits, "_memory_bytes", lambda: 1e5)
    with pytest.raises(MemoryError, match="errors of this backtest"):
        gm.backtest({"a": lambda data: pytest.fail("fitted")}, men, range(2000, 2012), 12)
