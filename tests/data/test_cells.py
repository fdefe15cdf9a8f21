import numpy as np
import pandas as pd
import pytest

import glmmort as gm


def at(data, age, year):
    return (data.age == age) & (data.year == year)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", -1, "'deaths' is negative at DNK male age 70, year 2000"),
        ("exposure", -1, "'exposure' is negative at DNK male age 70, year 2000"),
        ("exposure", np.inf, "infinite at DNK male age 70, year 2000"),
        ("deaths", "few", "must hold numbers, but has 'few' at DNK male age 70, year 2000"),
        ("year", 20190, "'year' is missing or outside 1-3000 at DNK male age 70, year 20190"),
        ("year", 2000.5, "not a whole number"),
        ("year", 2001, "duplicate cells: DNK male age 70, year 2001"),
        ("age", np.nan, "'age' is missing"),
        ("sex", "M", "'sex' is 'M'"),
        ("population", None, "'population' is empty"),
    ],
)
def test_a_bad_cell_is_named(men, column, value, message):
    men[column] = men[column].astype(object).mask(at(men, 70, 2000), value)
    with pytest.raises(gm.DataError, match=message):
        gm.Gompertz(men)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop(columns="deaths"), "no column 'deaths'"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.assign(weight=0), "weight 0"),
        (lambda d: d.assign(deaths=0), "no deaths at all"),
        (lambda d: "deaths.csv", "must be a pandas DataFrame"),
        (lambda d: pd.concat([d, d.age], axis=1), "more than one column named 'age'"),
        (
            lambda d: pd.concat([d, d.assign(sex="female")]),
            "fits one population.*'sex'.*DNK female, DNK male",
        ),
    ],
)
def test_a_bad_table_is_refused(men, spoil, message):
    with pytest.raises(gm.DataError, match=message):
        gm.Gompertz(spoil(men))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(deaths=d.exposure, exposure=d.deaths), "swapped"),
        (lambda d: d.assign(deaths=d.deaths / d.exposure), "Are they rates"),
        (
            lambda d: d.assign(exposure=d.exposure.mask(at(d, 70, 2000), 0)),
            "zero exposure.*age 70, year 2000",
        ),
        (lambda d: d.assign(exposure=d.exposure.mask(at(d, 70, 2000), 3)), "far exceed.*age 70, year 2000"),
    ],
)
def test_a_likely_mistake_gets_a_warning(men, spoil, message):
    with pytest.warns(gm.DataWarning, match=message):
        gm.Gompertz(spoil(men))


def test_cells_left_out_are_counted_and_still_get_a_rate(men):
    men["weight"] = 1.0 - at(men, 61, 1995)
    men.loc[at(men, 62, 1996), "deaths"] = np.nan
    men.loc[at(men, 63, 1997), ["deaths", "exposure"]] = 0
    out = at(men, 61, 1995) | at(men, 62, 1996) | at(men, 63, 1997)
    res, without = gm.Gompertz(men).fit(), gm.Gompertz(men[~out]).fit()
    assert res.nobs == len(men) - 3
    assert res.llf == pytest.approx(without.llf)
    pd.testing.assert_frame_equal(res.rates, without.rates)
    assert np.log(res.rates.loc[62, 1996]) == pytest.approx(
        res.components["k1"][1996] + 62 * res.components["k2"][1996]
    )
    assert "1 with a missing value, 1 with no exposure, 1 with weight 0" in " ".join(
        str(res.summary()).split()
    )


def test_the_callers_frame_is_neither_changed_nor_followed(men):
    men = men.drop(columns="cohort")
    before = men.copy()
    model = gm.APC(men)
    pd.testing.assert_frame_equal(men, before)
    men.loc[:, "deaths"] = 1.0
    assert model.fit().llf == gm.APC(before).fit().llf


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.astype(
            {"age": "category", "year": "category", "sex": "category", "population": "category"}
        ),
        lambda d: d.astype({"age": "uint8", "year": "float32", "deaths": "int32"}),
        lambda d: d.astype({"age": str, "year": str}),
        lambda d: d.set_index(["year", "age"], drop=False),
    ],
)
def test_the_columns_types_do_not_matter(men, convert):
    pd.testing.assert_frame_equal(gm.APC(convert(men)).fit().rates, gm.APC(men).fit().rates)


def test_a_covariate_may_tell_cells_apart(men):
    data = pd.concat([men.assign(smoker="no"), men.assign(smoker="yes", exposure=men.exposure / 2)])
    res = gm.glm("deaths ~ age + C(year) + smoker", data).fit()
    assert res.params["smoker[T.yes]"] == pytest.approx(np.log(2))
    rates = res.forecast(5).rates.loc["DNK", "male"]
    np.testing.assert_allclose(rates.loc["yes"], 2 * rates.loc["no"])
    with pytest.raises(gm.DataError, match="duplicate"):
        gm.glm("deaths ~ age", data)


def test_groups_are_not_pooled_in_silence():
    both = gm.select(gm.datasets.denmark(), ages=(60, 89))
    with pytest.warns(gm.DataWarning, match="does not use 'sex'"):
        gm.glm("deaths ~ age + C(year)", both).fit()
    assert (
        gm.glm("deaths ~ age + male", both.assign(male=both.sex == "male")).fit().params["male[T.True]"] > 0
    )


def test_a_formula_can_clip_cohorts_as_a_preset_does(men):
    assert gm.glm("deaths ~ C(age) + C(year) + C(cohort)", men, clip=3).fit().llf == pytest.approx(
        gm.APC(men, 3).fit().llf
    )
