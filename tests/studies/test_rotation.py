import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import glmmort as gm
from glmmort.studies.rotation_results import RotationScan

COUNTRIES = "AUS AUT BEL CAN CHE DNK ESP FIN FRATNP GBR_NP IRL ITA JPN NLD NOR SWE USA"
AGES = np.arange(0, 80, 5)


def panel(slope, count=4, years=range(1970, 2010), seed=0):
    """Huge populations under the rotation model, in which the drift of tau2 rises by ``slope`` a year."""
    rng = np.random.default_rng(seed)
    years = np.array(years)
    c = (AGES.mean() - AGES) / np.linalg.norm(AGES.mean() - AGES)
    parts = []
    for i in range(count):
        steps = -0.08 - 0.02 * i + slope * (years - years.mean()) + rng.normal(0, 0.01, len(years))
        log_rates = -8 + 0.06 * AGES[:, None] - 0.015 * (years - years[0]) + np.outer(c, steps.cumsum())
        cells = {"age": np.repeat(AGES, len(years)), "year": np.tile(years, len(AGES)), "width": 5}
        deaths = 1e8 * np.exp(log_rates.ravel())
        parts.append(pd.DataFrame({"population": f"P{i}", "sex": "male", **cells, "deaths": deaths}))
    return pd.concat(parts, ignore_index=True).assign(exposure=1e8)


@pytest.fixture(scope="module")
def rotating():
    return panel(0.002)


@pytest.fixture(scope="module")
def scan(rotating):
    return gm.rotation_scan(rotating, [75, 65, 70])


# The changes in tau2 of 1950-2010 in quantreg 5.94: summary(rq(change ~ 0 + year + population), se = "nid").
# Males at 65 and females at 88 have a range of best slopes, so theirs are the middle of HiGHS's two ends.
@pytest.mark.parametrize(
    ("sex", "slopes", "stderrs"),
    [
        (
            "male",
            [0.00144229, 0.00184368, 0.00106653, 0.00031794, -0.00005819],
            [0.00026683, 0.00026041, 0.00029272, 0.00031860, 0.00032607],
        ),
        (
            "female",
            [0.00093628, 0.00091241, 0.00101024, 0.00074611, 0.00045495],
            [0.00021817, 0.00023976, 0.00027451, 0.00024800, 0.00031825],
        ),
    ],
)
def test_table_2_of_li_and_kim(hmd, sex, slopes, stderrs):
    data = pd.concat([hmd(code, sex, (0, 100), (1950, 2010)) for code in COUNTRIES.split()])
    scan = gm.rotation_scan(data, [65, 70, 88, 92, 100])
    assert scan.table["slope"].tolist() == pytest.approx(slopes, abs=2e-7)
    assert scan.table["stderr"].tolist() == pytest.approx(stderrs, rel=1e-3)
    assert scan.tests[70].pvalue < 1e-4 and scan.tests[100].pvalue > 0.05
    assert scan.threshold_age == {"male": 88, "female": 92}[sex]


@pytest.mark.parametrize("slope", [0.002, 0, -0.002])
def test_recovers_the_slope_and_is_one_sided(slope):
    test = gm.rotation_test(panel(slope), 75)
    assert test.slope == pytest.approx(slope, abs=2.5e-4)
    assert test.pvalue == pytest.approx(stats.t.sf(test.slope / test.stderr, 4 * 39 - 5))
    assert (test.pvalue < 0.01) == (slope > 0)


def test_the_order_of_rows_and_populations_does_not_matter(rotating, scan):
    mixed = rotating.sample(frac=1, random_state=0).replace({"population": {"P0": "Z"}})
    before = mixed.copy()
    test = gm.rotation_test(mixed)
    assert (test.slope, test.stderr) == pytest.approx((scan.tests[70].slope, scan.tests[70].stderr))
    pd.testing.assert_frame_equal(mixed, before)


def test_gaps_and_years_without_weight_are_bridged(rotating):
    shocked = rotating["year"].isin([1990, 1991, 2009])
    weighted = rotating.assign(weight=1.0 * ~shocked, deaths=rotating["deaths"] * (1 + shocked))
    assert gm.rotation_test(weighted).slope == pytest.approx(gm.rotation_test(rotating[~shocked]).slope)
    every_third = gm.rotation_test(rotating[rotating["year"] % 3 == 0], 75)
    assert every_third.slope == pytest.approx(0.002, abs=2.5e-4)


def test_takes_a_bare_table_of_one_population(rotating):
    alone = gm.select(rotating, "P1")[["year", "age", "deaths", "exposure"]]
    assert gm.rotation_test(alone).pvalue < 0.01


@pytest.mark.parametrize(
    ("change", "max_age", "message"),
    [
        (lambda d: pd.concat([d, d.assign(sex="female")]), 70, "one sex at a time.*sex='female'"),
        (lambda d: d.assign(sex=np.where(d["population"] == "P0", "total", "male")), 70, "one sex at a time"),
        (lambda d: d, 80, "same ages, 0-80.*P0 has 0-79"),
        (lambda d: d[(d["population"] != "P2") | (d["age"] > 0)], 70, "P2 has 5-74"),
        (lambda d: d[(d["population"] != "P2") | (d["year"] < 1975)], 70, "10 years or more.*P2 has 5"),
        (lambda d: d, 10, "fewer than 5 ages"),
        (lambda d: d[d["age"] >= 50], 30, "ages up to 30"),
        (lambda d: d.drop(columns="age"), 70, "no column 'age'"),
    ],
)
def test_refuses_data_that_cannot_share_a_slope(rotating, change, max_age, message):
    with pytest.raises(gm.DataError, match=message):
        gm.rotation_test(change(rotating), max_age)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: gm.rotation_test(d, 70.5), TypeError, "whole number"),
        (lambda d: gm.rotation_scan(d, 70), TypeError, "list or a range"),
        (lambda d: gm.rotation_scan(d, []), ValueError, "empty"),
        (lambda d: gm.rotation_scan(d, [70], alpha=5), ValueError, "alpha"),
        (lambda d: gm.rotation_windows(d, (1970, 2000), [70]), ValueError, "first year, last year"),
        (lambda d: gm.rotation_windows(d, [(1940, 2000)], [70]), gm.DataError, "beyond the data"),
        (lambda d: gm.rotation_subsets(d, [5]), ValueError, "between 1 and 4"),
    ],
)
def test_refuses_bad_options(rotating, call, error, message):
    with pytest.raises(error, match=message):
        call(rotating)


def test_a_fit_that_stops_early_is_named_and_flagged(rotating, monkeypatch):
    monkeypatch.setattr(gm.RotationLC, "fit", functools.partialmethod(gm.RotationLC.fit, maxiter=1))
    noisy = gm.select(rotating, ["P0", "P1"])
    noisy["deaths"] *= np.random.default_rng(0).lognormal(0, 0.2, len(noisy))
    with pytest.warns(
        ConvergenceWarning, match="4 of .* P0 up to age 65: The fit did not converge"
    ) as caught:
        scan = gm.rotation_scan(noisy, [65, 70])
    assert len(caught) == 1
    assert not scan.table["converged"].any() and "not converged" in repr(scan)
    assert "did not converge for P0, P1" in str(scan.tests[70].summary())
    with pytest.warns(ConvergenceWarning, match="P0 up to age 65 in 1980-2009"):
        assert not gm.rotation_windows(noisy, [(1980, 2009)], [65])["converged"].any()


def test_a_scan_gives_the_rotation_of_a_forecast(rotating, scan):
    assert scan.table.index.tolist() == [65, 70, 75]
    assert scan.rotation() == gm.Rotation(scan.table.loc[75, "slope"], 75)
    res = gm.RotationLC(gm.select(rotating, "P3")).fit()
    assert res.forecast(30, rotation=scan.rotation()).rates.loc[0, 2039] > res.forecast(30).rates.loc[0, 2039]


def test_processes_give_the_same_scan(rotating, scan):
    pd.testing.assert_frame_equal(gm.rotation_scan(rotating, [65, 70, 75], n_jobs=2).table, scan.table)


def test_the_threshold_is_the_end_of_the_first_significant_run(scan):
    yes = scan.tests[70]
    no = gm.rotation_test(panel(-0.001))
    assert RotationScan({65: yes, 66: yes, 67: no, 68: yes}, 0.01).threshold_age == 66
    none = RotationScan({65: no, 66: yes}, 0.01)
    assert none.threshold_age is None
    with pytest.raises(ValueError, match="not significant at 0.01 even up to age 65"):
        none.rotation()


def test_windows_are_scans_of_their_years(rotating):
    data = rotating[(rotating["population"] != "P0") | (rotating["year"] >= 1975)]
    table = gm.rotation_windows(data, [(1970, 1999), (1980, 2009)], [65, 70])
    assert table["part"].tolist() == [1, 0]
    assert table["threshold_age"].tolist() == [70, 70]
    expected = gm.rotation_test(gm.select(data, years=(1980, 2009)))
    assert table.loc[(1980, 2009), "slope"] == pytest.approx(expected.slope)
    assert gm.rotation_windows(panel(-0.001), [(1970, 2009)], [65, 70])["threshold_age"].isna().all()


def test_subsets_count_the_tests_on_those_populations():
    data = pd.concat([panel(0.002, 2), panel(-0.002, 3, seed=1).replace("P", "Q", regex=True)])
    alone = [gm.rotation_test(part, 65).pvalue < 0.01 for _, part in data.groupby("population")]
    table = gm.rotation_subsets(data, [1, 2], draws=7, seed=3)
    assert table.loc[1, ["subsets", "significant", "share"]].tolist() == [5, sum(alone), 0.4]
    assert table.loc[2, "subsets"] == 7
    pd.testing.assert_frame_equal(gm.rotation_subsets(data, [2], draws=7, seed=3), table.loc[[2]])


def test_names_stay_text_and_plots_show_the_estimates(rotating, scan):
    test = gm.rotation_test(rotating.replace({"population": {"P0": "<b>$\\x$"}}))
    assert "&lt;b&gt;" in test._repr_html_() and f"{test.slope:.6f}" in str(test.summary())
    left, right = test.plot()
    left.figure.canvas.draw()
    years, trend = right.lines[1].get_data()
    assert np.diff(trend) / np.diff(years) == pytest.approx(test.slope)
    assert scan.plot().lines[1].get_ydata() == pytest.approx(scan.table["slope"].to_numpy())
    plt.close("all")
