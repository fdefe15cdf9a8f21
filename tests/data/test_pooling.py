import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmmort as gm

COUNTS = ["deaths", "exposure"]
DANES = gm.select(gm.datasets.denmark(), years=(2010, 2012))


@given(st.integers(0, 99))
def test_pooling_keeps_every_death_and_person_year(age):
    pooled = gm.pool_ages(DANES, age)
    expected = DANES.groupby(["sex", "year", DANES["age"].clip(upper=age)])[COUNTS].sum()
    assert_allclose(pooled[COUNTS], expected)
    assert (np.isinf(pooled["width"]) == (pooled["age"] == age)).all()
    assert (pooled["cohort"] == pooled["year"] - pooled["age"]).all()


def test_other_groups_stay_apart_and_a_missing_part_is_a_missing_sum():
    smokers = DANES.assign(smokes=True, deaths=DANES["deaths"].mask(DANES["age"] == 97))
    data = pd.concat([DANES.assign(smokes=False), smokers])
    for table in (gm.pool_ages(data, 95).query("age == 95"), gm.select(data, sex="total", ages=(97, 97))):
        assert (table["deaths"].isna() == table["smokes"]).all()
        assert table["smokes"].mean() == 0.5


def test_what_cannot_be_pooled():
    with pytest.raises(gm.DataError, match="100 lies inside an age group.*99\\+"):
        gm.pool_ages(DANES, 100)
    with pytest.raises(gm.DataError, match="end at age 89"):
        gm.pool_ages(DANES.query("age < 90"), 90)
    with pytest.warns(gm.DataWarning, match="lacks those who are older"):
        gm.pool_ages(DANES.query("age < 90"), 85)
    with pytest.raises(gm.DataError, match="different weights"):
        gm.pool_ages(DANES.assign(weight=DANES["age"] % 2), 90)


def test_the_total_is_the_sum_of_the_sexes():
    total = gm.select(DANES, sex="Both")
    assert set(total["sex"]) == {"total"}
    assert_allclose(total[COUNTS], DANES.groupby(["year", "age"])[COUNTS].sum())
    assert len(gm.select(DANES, sex=["male", "total"])) == 2 * len(total)
    with pytest.raises(gm.DataError, match="no sex 'total'"):
        gm.select(DANES.query("sex == 'male'"), sex="total")


def test_a_populations_own_total_is_kept():
    own = DANES.query("sex == 'male'").assign(population="B", sex="total")
    total = gm.select(pd.concat([DANES.assign(population="A"), own]), sex="total")
    assert total.groupby("population")["deaths"].sum().to_list() == [
        DANES["deaths"].sum(),
        own["deaths"].sum(),
    ]


def test_one_sex_alone_is_no_total():
    with pytest.warns(gm.DataWarning, match="female 2010 age 0"):
        total = gm.select(DANES.query("not (sex == 'male' and age == 0 and year == 2010)"), sex="total")
    assert total["deaths"].isna().to_list() == [True] + [False] * 299
    women, men = (gm.select(DANES, sex=sex) for sex in ("female", "male"))
    with pytest.raises(gm.DataError, match="pool_ages"):
        gm.select(pd.concat([women, gm.pool_ages(men, 90)]), sex="total")
