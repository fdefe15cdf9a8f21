import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmmort as gm

DANES = gm.select(gm.datasets.denmark(), years=(2000, 2012))


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.csv", **options):
        (tmp_path / name).write_text(text)
        return gm.read_rates(tmp_path / name, **options)

    return read


def test_a_constant_force_has_closed_forms():
    rates = gm.Rates(pd.DataFrame(0.05, range(60, 111), range(2000, 2060)))
    assert rates.life_expectancy(65, "cohort", year=2000) == pytest.approx(20)
    assert rates.annuity(65, 2000, 0.03) == pytest.approx(1 / (1.03 * np.exp(0.05) - 1))
    assert_allclose(rates.qx, 1 - np.exp(-0.05))
    assert pickle.loads(pickle.dumps(rates)).rates.equals(rates.rates)


def test_groups_are_as_in_observed_rates():
    observed = gm.Observed(gm.select(DANES, ages=(0, 95)))
    rates = gm.Rates(observed.rates)
    assert rates.rates.equals(observed.rates)
    assert rates.life_expectancy(0).equals(observed.life_expectancy(0))
    with pytest.raises(ValueError, match="takes their exposures"):
        rates.life_expectancy(0, sex="total")


@given(st.floats(0.2, 3), st.sampled_from([range(0, 91), [0, 1, *range(5, 90, 5)]]))
def test_life_tables_give_the_qx_back(level, ages):
    ages = np.array(ages)
    qx = 1 - np.exp(-level * (0.02 * (ages == 0) + 3e-5 * np.exp(0.1 * ages) * np.gradient(ages)))
    rates = gm.Rates.from_qx(pd.DataFrame({2020: qx}, ages), sex="male")
    assert_allclose(rates.qx[2020], qx, rtol=1e-9)
    assert_allclose(rates.life_table(2020)["qx"][ages[:-1]], qx[:-1], rtol=1e-9)


def test_nobody_outlives_a_qx_of_one():
    table = pd.DataFrame({year: [0.5, 0.8, 1.0] for year in (2020, 2021, 2022)}, [108, 109, 110])
    assert gm.Rates.from_qx(table).annuity(108, 2020, 0.0) == pytest.approx(0.5 + 0.5 * 0.2)


def test_an_open_groups_qx_of_one_is_not_sudden_death():
    ages = np.arange(60, 111)
    truth = gm.Rates(pd.DataFrame({2020: 0.007 * np.exp(0.1 * (ages - 60))}, ages))
    qx = truth.qx.loc[:89]
    for last in ("90+", 90):
        with pytest.warns(gm.DataWarning, match="age 90 is that of an open group"):
            rates = gm.Rates.from_qx(pd.concat([qx, pd.DataFrame({2020: 1.0}, [last])]))
        assert_allclose(rates.life_expectancy(65), truth.life_expectancy(65), atol=0.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({2020: [-4.0]}, [60]), "negative"),
        (pd.DataFrame({2020: [8.5]}, [60]), "per thousand"),
        (pd.DataFrame({2020: ["x"]}, [60]), "numbers"),
        (pd.DataFrame({2020: [0.1, 0.1]}, [60, 60]), "duplicate"),
        (pd.DataFrame({2020: [0.1, 0.1]}, ["60-64", 62]), "overlaps"),
        (pd.DataFrame({60: [0.1]}, [2020]), "transpose"),
        (pd.DataFrame(), "ages down"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(gm.DataError, match=message):
        gm.Rates(table)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("year,age,qx\n2019,65,0.5", {}, np.log(2)),
        ("Year,Age,mx,qx,lx,dx,ex\n2019,65,0.25,0.5,100,50,4", {}, 0.25),
        ("Year,Age,Deaths,Exposure,mx\n2019,65,1,5,0.25", {}, 0.25),
        ("Year,x,q(x),l(x),d(x),e(x),D(x),M(x),N(x)\n2019,65,0.5,100,50,2,9,8,7", {}, np.log(2)),
        ("qx,2019\n65,0.5", {}, np.log(2)),
        ("Age,2019\n65,0.5", {"name": "male_qx.csv"}, np.log(2)),
        ("Age,2019\n65,0.5", {"kind": "qx"}, np.log(2)),
        ("Year,Age,P\n2019,65,0.5", {"columns": {"P": "qx"}}, np.log(2)),
        ("Year,Age,P\n2019,65,0.5", {"columns": {"P": "mx"}}, 0.5),
    ],
)
def test_what_a_file_holds(read, text, options, expected):
    assert read(text, **options).rates.loc[65, 2019] == pytest.approx(expected)


def test_files_that_do_not_say_or_hold_counts(read):
    with pytest.warns(gm.DataWarning, match="kind='qx'"):
        read("Age,2019\n65,0.5")
    with pytest.raises(gm.DataError, match="holds counts"):
        read("Year,Age,Deaths,Exposure\n2019,65,1,5")
    with pytest.raises(gm.DataError, match="year of birth"):
        read("Sweden, Life tables (cohort 1x1), Males\nYear Age mx qx lx\n1900 65 0.1 0.1 9")


def test_a_sheet_for_each_sex(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({2019: [0.2]}, [65]).to_excel(book, sheet_name="males qx")
        pd.DataFrame({2019: [0.1]}, [65]).to_excel(book, sheet_name="females qx")
    qx = gm.read_rates(tmp_path / "book.xlsx").qx[2019]
    assert qx.to_dict() == pytest.approx({("female", 65): 0.1, ("male", 65): 0.2})


def test_the_hmds_rates_with_their_total_and_empty_top(read):
    rates = read("Year Age Female Male Total\n2019 109 0.5 0.8 0.625\n2019 110+ 0.5 . 0.625", "A.Mx_1x1.txt")
    assert rates.rates.shape == (4, 1)
    assert rates.life_expectancy(109, year=2019, sex="total") == pytest.approx(1.6)
    with pytest.warns(gm.DataWarning, match="from 109 in 2019 all take the rate of that age"):
        assert rates.life_expectancy(109, year=2019).to_list() == pytest.approx([2, 1.25])


@pytest.mark.parametrize(
    "name", ["ssa_PerLifeTables_M_Hist_TR2020_excerpt.csv", "hmd_GBR_NP_excerpt.fltper_1x1.txt"]
)
def test_published_life_expectancies_come_back(hmd_dir, name):
    path = hmd_dir.parent / "layouts" / name
    if not path.exists():
        pytest.skip("needs a folder 'layouts' beside GLMMORT_HMD_DIR")
    table = pd.read_csv(path, skiprows=4) if "ssa" in name else pd.read_csv(path, skiprows=2, sep=r"\s+")
    published = table.groupby("Year")["e(x)" if "ssa" in name else "ex"].first()
    assert_allclose(gm.read_rates(path).life_expectancy(0), published, atol=0.015)


def test_observed_ages_are_pooled_from_where_they_hold_ten_deaths():
    deaths = [30, 9, 2, 0, 0]
    exposure = [70, 20, 2, 0, 0]
    cells = {"year": 2019, "age": range(106, 111), "deaths": deaths, "exposure": exposure}
    observed = gm.Observed(pd.DataFrame(cells).assign(width=[1, 1, 1, 1, np.inf]))
    alive = np.exp(-3 / 7)
    with pytest.warns(gm.DataWarning, match="from 107 in 2019 are pooled.*pool_ages"):
        assert observed.life_expectancy(106, year=2019) == pytest.approx(
            (1 - alive) * 7 / 3 + alive * 22 / 11
        )
    assert observed.survivor_index(107, 2019, 1)[2019] == pytest.approx(np.exp(-9 / 20))


def test_raw_series_agree_with_demography(hmd):
    """demography 2.0.1.9000, lifetable(max.age = 100), England and Wales."""
    men = hmd("GBRTENW", "male", years=(1961, 1990))
    with pytest.warns(gm.DataWarning, match="pooled"):
        raw = gm.Observed(men).life_expectancy(0)
    for found in (raw, gm.Observed(gm.pool_ages(men, 100)).life_expectancy(0)):
        assert_allclose(found[[1961, 1990]], [68.0233, 73.0362], atol=0.005)


def test_both_sexes_together():
    old = gm.select(DANES, ages=(60, 95))
    sums = old.query("year == 2012").groupby("age")[["deaths", "exposure"]].sum()
    expected = gm.life_table(sums["deaths"] / sums["exposure"])
    assert_allclose(gm.Observed(old).life_table(2012, sex="total"), expected)
    res = gm.glm("deaths ~ C(sex) + C(age) + C(year)", old).fit()
    fitted = old.assign(deaths=res.fittedvalues).groupby(["year", "age"], as_index=False)[
        ["deaths", "exposure"]
    ]
    assert_allclose(res.life_expectancy(65, sex="total"), gm.Observed(fitted.sum()).life_expectancy(65))
    with pytest.raises(ValueError, match=r"select\(data, sex='total'\)"):
        res.forecast(5).life_expectancy(65, sex="total")
