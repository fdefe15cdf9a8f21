import pandas as pd
import pytest

import glmmort as gm


@pytest.fixture(scope="module")
def panel():
    """SIM_B ends in 2000, and the others in 2019."""
    data = gm.datasets.simulated_panel()
    return data[(data.population != "SIM_B") | (data.year <= 2000)]


def test_ranges_are_inclusive_and_may_be_open(panel):
    chosen = gm.select(panel, ["SIM_A", "SIM_C"], "M", ages=(None, 2), years=(2018, None))
    expected = panel.query("population in ['SIM_A', 'SIM_C'] and sex == 'male' and age <= 2 and year >= 2018")
    pd.testing.assert_frame_equal(chosen, expected.reset_index(drop=True))
    assert gm.select(panel, ages=range(60, 63)).age.unique().tolist() == [60, 61, 62]


def test_populations_may_cover_different_years(panel):
    last = gm.select(panel, ["SIM_A", "SIM_B"], years=(1990, 2019)).groupby("population").year.max()
    assert last.tolist() == [2019, 2000]


def test_a_range_may_reach_the_end_of_the_last_group():
    data = pd.DataFrame({"age": [75, 80, 85], "width": 5.0})
    assert gm.select(data, ages=(80, 89)).age.tolist() == [80, 85]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": (1960, 2000)}, "beyond the data, which has years 1970-2019"),
        ({"population": "SIM_B", "years": (1990, 2019)}, "which has years 1970-2000"),
        ({"population": ["SIM_A", "SIM_B"], "years": (2010, 2019)}, "SIM_B has no cell"),
        ({"ages": (101, None)}, "which has ages 0-100"),
        ({"ages": (70, 60)}, "runs backwards"),
        ({"ages": (60.2, 60.8)}, "empty"),
        ({"population": ["SIM_A", "XYZ"]}, "no population 'XYZ'. It has SIM_A"),
        ({"sex": "other"}, "no sex 'other'"),
        ({"sex": []}, "empty"),
    ],
)
def test_refusals(panel, options, message):
    with pytest.raises(gm.DataError, match=message):
        gm.select(panel, **options)


@pytest.mark.parametrize("ages", [60, "60-89", (60, 70, 80), ("60", "70")])
def test_a_range_is_a_pair_of_numbers(men, ages):
    with pytest.raises(TypeError, match="inclusive range"):
        gm.select(men, ages=ages)


def test_absent_column(men):
    with pytest.raises(gm.DataError, match="column 'sex'"):
        gm.select(men.drop(columns="sex"), sex="male")


def test_nullable_and_categorical_columns(men):
    typed = men.astype({"sex": "category", "population": "string", "age": "category", "year": "Int64"})
    assert len(gm.select(typed, "DNK", "male", (60, 64), (2000, 2001))) == 10


def test_the_result_is_a_copy(men):
    before = men.copy()
    chosen = gm.select(men)
    chosen.loc[:, "deaths"] = 0.0
    assert men.equals(before)
