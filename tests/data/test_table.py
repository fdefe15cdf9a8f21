import datetime
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import glmmort as gm
from glmmort import limits

HEAD = "year,age,deaths,exposure\n"
CLEAN = HEAD + "2000,60,12,1500.5\n2000,61,14,1400\n"
EXPECTED = [[2000, 60, 1, 12, 1500.5, 1940], [2000, 61, 1, 14, 1400, 1939]]
ROWS = [["Year", "Age", "Dx", "Ex"], [2000, 60, 12, 1500.5], [2000, 61, 14, 1400]]


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16-le"),
        gzip.compress(CLEAN.encode()),
        zipped(table=CLEAN),
        "sep=;\nYEAR ; Age;Dx;Exposures\n2000;61;14;1.400\n\n;;;\n2000; 60 ;12;1.500,5",
        "  Year  Age  Deaths  Exposure\n 2000 60 12 1500.5\n 2000  61\t14 1400\n",
        "Deaths by sex, age, year\n\n"
        + CLEAN
        + 'Total,,26,2900.5\n"Source: ONS", 2021\n1,Counts of people only\n',
        HEAD
        + ",years,count,person-years\n2000,60,12,1500.5\n"
        + HEAD
        + "2000,61,14,1400\n2000,All ages,26,2900",
        '"","year","age","deaths","exposure"\n"1",2000,60,12,"1,500.5"\n"2",2000,61,14,"1,400"\n',
        "year,age,mx,exposure\n2000,60,0.007997334221926025,1500.5\n2000,61,1e-2,1400\n",
        {"Notes": [["About these data"]], "Data": [["Title"], [], *[[None, *row] for row in ROWS]]},
    ],
    ids=range(11),
)
def test_dialects(save, content):
    np.testing.assert_allclose(gm.read_table(save(content)).to_numpy(), EXPECTED, rtol=1e-14)


@pytest.mark.parametrize(
    ("label", "age", "width"),
    [
        *[
            (label, 85, np.inf)
            for label in ("85+", "85 and over", "85 years or older", "≥85", "Y_GE85", "85+ years")
        ],
        *[(label, 0, 1) for label in ("< 1 year", "Under 1", "Y_LT1", "Less than 1 year", "0")],
        *[(label, 1, 4) for label in ("1-4", "01–04", "1 to 4 years", "Aged 1-4", "Y1-4", "[1,5)")],
        *[(label, 60, 1) for label in ("60.0", "60 years", "Y60", "Y60:60 years", "６０")],
    ],
)
def test_age_labels(save, label, age, width):
    data = gm.read_table(save(f'{HEAD}2000,"{label}",1,10\n'))
    assert (data.age[0], data.width[0]) == (age, width)


@pytest.mark.parametrize("marker", ["", ".", ":", "NA", "Suppressed", "Not Applicable", "#N/A"])
def test_missing_values(save, marker):
    data = gm.read_table(save(CLEAN + f"2000,62,{marker},1300\n2000,63,{marker},{marker}\n"))
    np.testing.assert_array_equal(data.deaths, [12, 14, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "20190,62,1,10\n", "row 4, column 'year': '20190' is not a year"),
        (CLEAN + "2000-2004,62,1,10\n", "row 4.*not a calendar year"),
        (CLEAN + "2000,Oct-14,1,10\n", "row 4.*spreadsheet has turned an age group"),
        (CLEAN + "2000,04/01/2024,1,10\n", "spreadsheet has turned"),
        (
            {"S": [*ROWS, [2000, datetime.datetime(2024, 1, 4), 1, 10]]},
            "sheet 'S', row 4.*spreadsheet has turned",
        ),
        (CLEAN + "2000,>85,1,10\n", "not an age"),
        (CLEAN + "2000,6 2,1,10\n", "not an age"),
        (CLEAN + "2000,62-640,1,10\n", "above the highest age"),
        (CLEAN + "2000,620,1,10\n", "above the highest age"),
        (CLEAN + ",62,1,10\n", "row 4.*where the year should be"),
        (CLEAN + "2000,62,about 5,10\n", "row 4, column 'deaths': 'about 5' is not a number"),
        (CLEAN + "2000,62,-,10\n", "zero in some tables"),
        (CLEAN + "2000,62,-1,10\n", "negative"),
        (CLEAN + "2000,62,1,1e999\n", "infinite"),
        (CLEAN + "2000,62,1,10,5\n", "row 4 has 5 fields"),
        (CLEAN + "2000,62,1", "row 4 has 3 fields"),
        (CLEAN + "2000;62;1;10\n", "row 4 has 1 field"),
        (CLEAN + "Females\n2001,60,1,10\n", "row 4: 'Females' stands between rows"),
        (CLEAN + "2000,60,1,10\n", "rows 2 and 4: a duplicate cell"),
        (CLEAN + "2000,60-64,1,10\n", "overlap"),
        (CLEAN + '2000,62,1,"10,5"\n', "mixes decimal points"),
        ('year,age,deaths,exposure,note\n2000,60,1,10,"oh\n2000,61,1,10,\n', "row 2.*never closed"),
        ("year;age;deaths;exposure\n2000;60;12;1.500\n", "'1.500' may have a decimal mark.*decimal="),
        (HEAD + "2000,60,12,1.500\n2000,61,12,900\n", "may have a decimal mark"),
        ("year,age,sex,deaths,exposure\n2000,60,1,5,10\n", "row 2.*not a known sex.*sexes="),
        ("year,age,deaths\n2000,60,5\n", "no exposure column"),
        ("age,deaths,exposure\n60,5,10\n", "no year column"),
        ("year,age,deaths,Deaths,exposure\n2000,60,5,6,10\n", "both hold deaths"),
        ("year,age,deaths,Population (thousands)\n2000,60,5,10\n", "is scaled"),
        ("year,age,rate,exposure\n2000,60,8.5,1000\n", "per 1,000"),
        ("Year Age mx qx lx dx Tx ex\n2000 0 0.1 0.1 100000 500 7000000 70\n", "life table"),
        ("year,age,deaths,initial exposure\n2000,60,5,10\n", "exposure_kind='initial'"),
        ({"S": [ROWS[0], [2000, 60, 12, "=1+1"]]}, "formulas"),
        ({"A": ROWS, "B": ROWS}, "sheets 'A', 'B'. Choose one with sheet="),
        (("country," + HEAD + "Россия,2000,60,1,10\n").encode("cp1251"), "row 2.*encoding="),
        ("2000,60,12,1500\n2000,61,14,1400\n", "no header"),
        (HEAD, "no rows of data"),
        ("", "is empty"),
        ("<!DOCTYPE html>\n<title>Log in</title>", "web page"),
        (b"\xd0\xcf\x11\xe0rest", "old .xls"),
        (zipped(a=CLEAN, b=CLEAN), "archive of 2 files"),
        (zipped(a=CLEAN)[:-30], "damaged"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(save, content, message):
    with pytest.raises(gm.DataError, match=message):
        gm.read_table(save(content))


def test_no_such_file(tmp_path):
    with pytest.raises(gm.DataError, match="no file"):
        gm.read_table(tmp_path / "absent.csv")
    with pytest.raises(gm.DataError, match="it is a folder"):
        gm.read_table(tmp_path)


@pytest.mark.parametrize(("decimal", "exposure"), [(".", 1.5), (",", 1500)])
def test_decimal_settles_a_doubtful_number(save, decimal, exposure):
    path = save("year;age;deaths;exposure\n2000;60;1;1.500\n")
    assert gm.read_table(path, decimal=decimal).exposure[0] == exposure


@pytest.mark.parametrize("reverse", [False, True])
def test_columns_sexes_and_encoding(save, reverse):
    text = "Страна;Год;Возраст;Пол;Умершие;Население\nРоссия;2000;60;1;5;100\nРоссия;2000;60;2;3;110\n"
    columns = dict(
        zip(text.split()[0].split(";"), ["population", "year", "age", "sex", "deaths", "exposure"])
    )
    columns = {role: name for name, role in columns.items()} if reverse else columns
    data = gm.read_table(
        save(text.encode("cp1251")), columns=columns, sexes={1: "M", 2: "F"}, encoding="cp1251"
    )
    assert data.iloc[0].tolist() == ["Россия", "female", 2000, 60, 1, 3, 110, 1940]


def test_a_misspelt_choice_of_column_is_named(save):
    with pytest.raises(gm.DataError, match="Tote"):
        gm.read_table(save(CLEAN), columns={"Tote": "deaths"})
    with pytest.raises(ValueError, match="must be one of"):
        gm.read_table(save(CLEAN), columns={"Dx": "dead"})


@pytest.mark.parametrize("sheet", ["b", 1])
def test_sheet(save, sheet):
    assert len(gm.read_table(save({"A": ROWS, "B": ROWS[:2]}), sheet)) == 1


def test_totals_are_not_data(save):
    rows = [
        f"{place},{sex},2000,60,1,10\n" for place in ("NA", "Total") for sex in ("men", "women", "Both sexes")
    ]
    data = gm.read_table(
        save("Country,Gender," + HEAD + "".join(rows) + "B,Persons,2000,60,1,10\nTotal,,,,7,70")
    )
    assert data[["population", "sex"]].values.tolist() == [["B", "total"], ["NA", "female"], ["NA", "male"]]


def test_other_columns_are_kept_and_may_tell_cells_apart(save):
    rows = "2000,60,1,10,yes,2.5,01\n2000,60,2,30,no,NA,02\n2000,60,3,40,All,2,03\n"
    data = gm.read_table(save("year,age,deaths,exposure,smoker,income,code\n" + rows))
    assert data[["smoker", "code"]].values.tolist() == [["yes", "01"], ["no", "02"]]
    np.testing.assert_array_equal(data.income, [2.5, np.nan])


def test_sexes_side_by_side(save):
    data = gm.read_table(
        save("year,age,Male deaths,Male exposure,deaths_f,exposure_f\n2000,60,5,100,3,110\n")
    )
    assert data[["sex", "deaths", "exposure"]].values.tolist() == [["female", 3, 110], ["male", 5, 100]]


def test_population_as_codes_and_as_counts(save):
    codes = gm.read_table(save("population," + HEAD + "101,2000,60,1,10\n102,2000,60,1,10\n"))
    assert codes.population.tolist() == ["101", "102"]
    counts = gm.read_table(save("population," + HEAD + "101,2000,60,1,10\n102,2000,61,1,10\n"))
    assert "population" not in counts
    assert counts.exposure.tolist() == [10, 10]


def test_one_population_in_several_spellings(save):
    rows = "Köln,2000,60,1,10\nKÖLN,2000,61,1,10\nKo\u0308ln ,2000,62,1,10\n"
    assert set(gm.read_table(save("population," + HEAD + rows)).population) == {"Köln"}


def test_lower_bounds_stand_for_groups(save):
    path = save(HEAD + "".join(f"2000,{age},1,10\n" for age in (0, 1, 5, 10, "15+")))
    with pytest.warns(gm.DataWarning, match="steps of 5"):
        assert gm.read_table(path).width.tolist() == [1, 4, 5, 5, np.inf]


def test_a_title_in_thousands_is_pointed_out(save):
    with pytest.warns(gm.DataWarning, match="in thousands"):
        gm.read_table(save("Exposures in thousands\n" + CLEAN))


def test_conversions(save):
    path = save("year,age,deaths,population\n2000,60,10,1000\n2001,60,12,1100\n")
    with pytest.warns(gm.DataWarning, match="mid-year"):
        assert gm.read_table(path).exposure.tolist() == [1000, 1100]
    assert gm.read_table(path, exposure_kind="midyear").exposure.tolist() == [1000, 1100]
    assert gm.read_table(path, exposure_kind="initial").exposure.tolist() == [995, 1094]
    assert gm.read_table(path, exposure_kind="january").values.tolist() == [[2000, 60, 1, 10, 1050, 1940]]


def test_a_dataframe_with_nullable_and_categorical_columns(men):
    typed = men.astype({"sex": "category", "age": "Int64", "deaths": "Float64"}).set_index("year")
    pd.testing.assert_frame_equal(gm.read_table(typed.sample(frac=1, random_state=0)), men)


def test_cdc_wonder_with_totals(save):
    text = (
        '"Notes"\t"State"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\t"Year"\tDeaths\tPopulation\n'
        '\t"Ohio"\t"75-84 years"\t"75-84"\t"2001"\tSuppressed\t500\n'
        '\t"Ohio"\t"85+ years"\t"85+"\t"2001"\t40\t300\n'
        '"Total"\t"Ohio"\t"85+ years"\t"85+"\t\t40\t300\n'
        '\t"Ohio"\t"Not Stated"\t"NS"\t"2001"\t11\tNot Applicable\n'
        '"---"\n"Dataset: Underlying Cause of Death"\n"2001; 2002; 2003; 2004"\n'
    )
    with pytest.warns(gm.DataWarning, match=r"unknown age are left out \(row 5\)"):
        data = gm.read_table(save(text), exposure_kind="midyear")
    assert data.population.tolist() == data.State.tolist() == ["Ohio", "Ohio"]
    np.testing.assert_array_equal(data[["width", "deaths"]], [[10, np.nan], [np.inf, 40]])


def test_real_cdc_wonder(layouts):
    with pytest.warns(gm.DataWarning, match="mid-year"):
        data = gm.read_table(layouts / "cdc_wonder_single_age.txt")
    raw = pd.read_csv(layouts / "cdc_wonder_single_age.txt", sep="\t", nrows=4040)
    assert (len(data), data.deaths.sum()) == (4040, raw.Deaths.sum())
    assert data.iloc[0, :6].tolist() == ["female", 2001, 0, 1, 12091, 1962905]
    assert (data.exposure.isna() == (data.age >= 85)).all()
    assert (np.isinf(data.width) == (data.age == 100)).all()


def test_real_ons_workbook_adds_up_to_its_total_rows(layouts):
    data = gm.read_table(layouts / "ons_ew_deaths_pops_1961_2014.xlsx", exposure_kind="midyear")
    totals = data.groupby(["sex", "year"])[["deaths", "exposure"]].sum()
    assert len(data) == 2 * 54 * 106
    assert totals.loc["male", 2014].tolist() == [245142, 28294511]
    assert totals.loc["female", 2014].tolist() == [256282, 29114143]


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("FILE_BYTES", 50, CLEAN, "larger than the limit"),
        ("UNPACKED_BYTES", 50, gzip.compress(CLEAN.encode()), "unpacks to more"),
        ("UNPACKED_BYTES", 50, zipped(table=CLEAN), "unpacks to more"),
        ("UNPACKED_BYTES", 50, {"S": ROWS}, "unpacks to more"),
        ("CELLS", 1, CLEAN, "more than the limit of 1 cells"),
    ],
    ids=["file", "gzip", "zip", "xlsx", "cells"],
)
def test_limits(save, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(gm.DataError, match=message):
        gm.read_table(save(content))
