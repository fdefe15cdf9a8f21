import numpy as np
import pandas as pd
import pytest

import glmmort as gm

DEATHS = ",2000,2001\n60,1,2\n61+,3,4\n"
EXPOSURE = ",2000,2001\n60,10,20\n61+,30,40\n"
EXPECTED = [[2000, 60, 1, 1, 10], [2000, 61, np.inf, 3, 30], [2001, 60, 1, 2, 20], [2001, 61, np.inf, 4, 40]]


def cells(data):
    return data[["year", "age", "width", "deaths", "exposure"]].values.tolist()


@pytest.mark.parametrize(
    "deaths",
    [
        DEATHS,
        "Deaths, 2001\n\nAge;2001;2000;Total\n61+;4;3;7\n60;2;1;3\nTotal;6;4;10\nSource: ONS;2021\n",
        '"","X2000","X2001"\n"60",1,2\n"61",3,4\n',
        '"2000" "2001"\n"60" 1 2\n"61+" 3 4\n',
        "2001,2000,age,Remarks\n2,1,60,\n4,3,61+,revised\n",
        "year,60,61+\n2000,1,3\n2001,2,4\n",
        ",60,61+\n2000,1,3\n2001,2,4\n",
        "year,age,value\n2000,60,1\n2001,60,2\n2000,61+,3\n2001,61+,4\n",
        ",2000,2001\n60,1,2\n61,1,1\n62,1,1\n63+,1,2\n",
        {"Sheet": [[], [None, "age", 2000, 2001], [None, 60, 1, 2], [None, "61+", 3, 4]]},
    ],
    ids=[
        "plain",
        "titled",
        "R",
        "R-table",
        "age-last",
        "transposed",
        "transposed-bare",
        "long",
        "finer",
        "xlsx",
    ],
)
def test_layouts(save, deaths):
    assert cells(gm.read_matrices(save(deaths), save(EXPOSURE))) == EXPECTED


@pytest.mark.parametrize("index_col", [0, None])
def test_dataframes(save, index_col):
    frames = [pd.read_csv(save(text), index_col=index_col) for text in (DEATHS, EXPOSURE)]
    assert cells(gm.read_matrices(*frames)) == EXPECTED


def test_pivot_tables_with_several_populations():
    data = gm.select(gm.datasets.denmark(), ages=(60, 62), years=(2000, 2003))
    wide = data.pivot(index=["population", "sex", "age"], columns="year")
    pd.testing.assert_frame_equal(gm.read_matrices(wide["deaths"], wide["exposure"]), data)


def test_counts_that_look_like_ages(save):
    deaths = save(",,2000\n,60,61\n,61+,70\n")
    assert gm.read_matrices(deaths, deaths).deaths.tolist() == [61, 70]


def test_deaths_that_look_like_years(save):
    data = gm.read_matrices(
        save(",2000,2001\n60,1999,2003\n61+,2010,2011\nTotal,2012,2013\n"), save(EXPOSURE)
    )
    assert data.deaths.tolist() == [1999, 2010, 2003, 2011]


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        (",2000,20010\n60,1,2\n", "row 1: '20010' is not a year"),
        (",20000,2001,2002\n60,1,2,3\n", "row 1: '20000' is not a year"),
        (",2000,2O01\n60,1,2\n", "'2O01' is not a calendar year"),
        (",2000,2000\n60,1,2\n", "both hold year 2000"),
        ("60,1999,2000\n61,2001,2002\n", "no header"),
        ("2000,2001\n1,2\n3,4\n", "no age column"),
        (",1990,1991\n60,1,2\n", "no cell in common"),
        (",2000,2001\n60,1,2\n61,1,1\n62,1,1\n", "age groups do not match"),
        ("year,age,exposure\n2000,60,1\n", "was given as deaths"),
    ],
)
def test_refusals(save, deaths, message):
    with pytest.raises(gm.DataError, match=message):
        gm.read_matrices(save(deaths), save(EXPOSURE))


def test_lone_cells_are_named(save):
    with pytest.warns(gm.DataWarning, match="years that lack .*: 2001"):
        assert cells(gm.read_matrices(save(",2000\n60,1\n61+,3\n"), save(EXPOSURE))) == EXPECTED[:2]
    with pytest.warns(gm.DataWarning, match="cells that lack .*: 2000 age 59"):
        assert cells(gm.read_matrices(save(DEATHS + "59,1,1\n"), save(EXPOSURE))) == EXPECTED


def test_a_sum_over_a_missing_value_is_missing(save):
    data = gm.read_matrices(save(",2000,2001\n60,1,2\n61,NA,1\n62+,1,3\n"), save(EXPOSURE))
    np.testing.assert_array_equal(data.deaths, [1, np.nan, 2, 4])


def test_sheet_names_give_the_sex_and_catch_mistakes(save):
    rows = [["age", 2000], [60, 5]]
    path = save({"male deaths": rows, "male exposures": rows, "female exposures": rows})
    assert gm.read_matrices((path, "male deaths"), (path, "male exposures")).sex.tolist() == ["male"]
    for deaths, exposure, message in [
        ("male deaths", "female exposures", "no cell in common"),
        ("male exposures", "male deaths", "Deaths come first"),
        ("male deaths", "pops", "no sheet 'pops'"),
    ]:
        with pytest.raises(gm.DataError, match=message):
            gm.read_matrices((path, deaths), (path, exposure))


def eurostat(years, rows):
    header = "\t".join(["freq,unit,sex,age,geo\\TIME_PERIOD", *[f"{year} " for year in years]])
    return "\n".join([header, *["\t".join([f"A,NR,F,{age},BE", *values]) for age, values in rows.items()]])


def test_eurostat_with_open_ages_that_differ(save):
    deaths = {
        "TOTAL": ["9 ", "9 "],
        "UNK": ["0", ": "],
        "Y97": ["1", "2 p"],
        "Y98": ["3", "4"],
        "Y99": [": ", "5"],
    }
    people = {"Y97": ["10", "20", "30 e"], "Y98": ["40", "50", "60"], "Y99": ["1", "2", "3"]}
    deaths = save(eurostat([2000, 2001], deaths | {"Y_OPEN": ["6", "7"]}))
    people = save(eurostat([2000, 2001, 2002], people | {"Y_OPEN": ["4", "5", "6"]}))
    with pytest.raises(gm.DataError, match="exposure_kind='january'"):
        gm.read_matrices(deaths, people)
    data = gm.read_matrices(deaths, people, exposure_kind="january")
    assert set(data.population + data.sex) == {"BEfemale"}
    assert cells(data) == [
        *[[2000, 97, 1, 1, 15], [2000, 98, 1, 3, 45], [2000, 99, np.inf, 6, 6]],
        *[[2001, 97, 1, 2, 25], [2001, 98, 1, 4, 55], [2001, 99, 1, 5, 2.5], [2001, 100, np.inf, 7, 5.5]],
    ]


def test_eurostat_open_age_after_a_filter_gets_a_warning(save):
    path = save(eurostat([2000], {"Y60": ["1"], "Y_OPEN": ["2"]}))
    with pytest.warns(gm.DataWarning, match="ages up to 60 only"):
        gm.read_matrices(path, path, exposure_kind="midyear")


def test_real_eurostat_excerpt_has_no_age_to_place_its_open_group(layouts):
    path = layouts / "eurostat_demo_magec_excerpt.tsv"
    with pytest.raises(gm.DataError, match="no ages but the open group"):
        gm.read_matrices(path, path)


def test_real_stmomo(layouts):
    paths = [layouts / f"stmomo_EWMale_{name}.csv" for name in ("Dxt", "Ext")]
    data = gm.read_matrices(*paths)
    for path, measure in zip(paths, ("deaths", "exposure")):
        expected = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
        np.testing.assert_array_equal(data.pivot(index="age", columns="year", values=measure), expected)
