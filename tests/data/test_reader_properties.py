import contextlib
import csv
import io
import itertools
import math
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import glmmort as gm
from glmmort.data.layout import arrange

NAMES = {
    "population": ["population", "Country"],
    "sex": ["sex", "GENDER"],
    "year": ["year", " Year "],
    "age": ["Age", "age_group"],
    "deaths": ["Deaths", "Dx"],
    "exposure": ["Exposures", "Ex", "person-years"],
}
SEXES = [
    {"female": "f", "male": "M"},
    {"female": "Women", "male": "men"},
    {"female": "FEMALE", "male": "Male"},
]
AGES = [("{}", "{}-{}", "{}+"), ("{} years", "{} to {} years", "{} and over"), ("Y{}", "Y{}-{}", "Y_GE{}")]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
choose = st.sampled_from


@st.composite
def tables(draw):
    populations = draw(
        st.lists(choose(["Köln", "NA", "a;b, c", 'Île "X"', "12"]), min_size=1, max_size=2, unique=True)
    )
    years = draw(st.lists(st.integers(1750, 2100), min_size=1, max_size=3, unique=True))
    step = draw(choose([1, 5]))
    first = draw(st.integers(0, 90))
    groups = [(first, step), (first + step, step), (first + 2 * step, draw(choose([step, math.inf])))]
    cells = itertools.product(populations, ["female", "male"], years, groups)
    table = pd.DataFrame([(*keys, *group) for *keys, group in cells], columns=[*list(NAMES)[:4], "width"])
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    table["deaths"] = np.where(rng.random(len(table)) < 0.1, np.nan, rng.integers(0, 3000, len(table)))
    table.loc[0, "deaths"] = 1999
    table["exposure"] = (10 ** rng.uniform(0, 7, len(table))).round(2)
    return arrange(table)


def age_label(age, width, forms):
    return forms[0 if width == 1 else 2 if math.isinf(width) else 1].format(age, f"{age + width - 1:.0f}")


@st.composite
def saved(draw, rows):
    """Rows of fields as text, or as a workbook, with the clutter that people leave around a table."""
    if draw(st.booleans()):
        rows = [["Mortality by age, year and sex"], [], *rows, [], ["Source: a statistical office", "2021"]]
    if draw(st.booleans()):
        rows = [["", *row, ""] for row in rows]
    delimiter = draw(choose([",", ";", "\t", "xlsx"]))
    if delimiter == "xlsx":
        return {"Sheet": rows}
    text = io.StringIO()
    quoting = draw(choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    end = draw(choose(["\n", "\r\n", "\r"]))
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(rows)
    return text.getvalue().encode(draw(choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@st.composite
def spellings(draw):
    """How to write a number."""
    decimal, thousands = draw(choose(MARKS))
    missing = draw(choose(["", ".", ":", "NA", "Suppressed"]))
    marks = str.maketrans({".": decimal, ",": thousands})
    return lambda value, digits=2: missing if math.isnan(value) else f"{value:,.{digits}f}".translate(marks)


@st.composite
def long_files(draw, table):
    number = draw(spellings())
    sexes = draw(choose(SEXES))
    ages = draw(choose(AGES))
    rows = [
        [
            c.population,
            sexes[c.sex],
            c.year,
            age_label(c.age, c.width, ages),
            number(c.deaths, 0),
            number(c.exposure),
        ]
        for c in table.sample(frac=1, random_state=draw(st.integers(0, 9))).itertuples()
    ]
    if draw(st.booleans()):
        rows.append([*rows[0][:3], "Total", number(7, 0), number(70)])
    order = draw(st.permutations(range(len(NAMES))))
    header = [draw(choose(names)) for names in NAMES.values()]
    return draw(saved([[row[at] for at in order] for row in (header, *rows)]))


@st.composite
def matrix_files(draw, table, measure):
    number = draw(spellings())
    ages = draw(choose(AGES))
    wide = table.pivot(index=["age", "width"], columns="year", values=measure)
    rows = [[age_label(*group, ages), *map(number, values)] for group, values in wide.iterrows()]
    return draw(saved([[draw(choose(["", "Age"])), *wide.columns], *draw(st.permutations(rows))]))


def first_series(table):
    series = gm.select(table, table.population[0], "female").drop(columns=["population", "sex"])
    return series.fillna({"deaths": 0})


@settings(max_examples=60)
@given(tables(), st.data())
def test_any_long_table_reads_back_equal(save, table, data):
    pd.testing.assert_frame_equal(gm.read_table(save(data.draw(long_files(table)))), table, check_exact=True)


@given(tables().map(first_series), st.data())
def test_any_matrices_read_back_equal(save, table, data):
    paths = [save(data.draw(matrix_files(table, measure))) for measure in ("deaths", "exposure")]
    pd.testing.assert_frame_equal(gm.read_matrices(*paths), table, check_exact=True)


EUROSTAT = (
    b"unit,sex,age,geo\\time\t2000\t2001\nNR,F,Y98,BE\t1 p\t2\nNR,F,Y99,BE\t: \t2\nNR,F,Y_OPEN,BE\t3\t4\n"
)
HMD = b"X, Deaths (period 1x1)\n\nYear Age Female Male Total\n2000 109 1.5 . 2\n2000 110+ 1 2 3\n"
SPLINTERS = [
    b"",
    b'"',
    b"\n",
    b",",
    b";",
    b"\t",
    b" ",
    b"-",
    b"+",
    b"0",
    b"9" * 30,
    b"\x00",
    b"\xff",
    b"Total",
    b"e9",
]
mutations = st.lists(
    st.tuples(st.floats(0, 1), choose([0, 1, 3, 20, 10**6]), choose(SPLINTERS)), min_size=1, max_size=3
)


def mutate(content, changes):
    for place, length, splinter in changes:
        at = int(place * len(content))
        content = content[:at] + splinter + content[at + length :]
    return content


@settings(max_examples=60)
@given(tables(), mutations, choose([None, "january", "initial"]), st.data())
def test_mutated_files_give_a_table_or_a_data_error(save, table, changes, kind, data):
    sources = long_files(table) | matrix_files(first_series(table), "exposure") | choose([EUROSTAT, HMD])
    whole = save(data.draw(sources))
    broken = save(mutate(whole.read_bytes(), changes), "UTO.Deaths_1x1.txt")
    (broken.parent / "UTO.Exposures_1x1.txt").write_bytes(HMD.replace(b"Deaths", b"Exposure to risk"))
    for read in (
        lambda: gm.read_table(broken, exposure_kind=kind),
        lambda: gm.read_matrices(whole, broken, exposure_kind=kind),
        lambda: gm.read_hmd(broken.parent, "UTO"),
    ):
        with contextlib.suppress(gm.DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", gm.DataWarning)
            result = read()
            assert len(result)
            assert (result.width > 0).all()
            assert not (result[["age", "deaths", "exposure"]] < 0).any(axis=None)


def test_memory_grows_in_step_with_the_file(save):
    def peak(years):
        rows = (f"{1000 + i // 100},{i % 100},{i % 997},{i}.5\n" for i in range(100 * years))
        path = save("year,age,deaths,exposure\n" + "".join(rows))
        tracemalloc.start()
        gm.read_table(path)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(200) < 12 * peak(20)


def test_a_title_that_names_columns_is_not_the_header_of_a_narrow_matrix(save):
    matrix = save(b"Mortality by age, year and sex\n\n;1750\n0;35.5\n1;51.25\n\nSource: an office;2021\n")
    assert gm.read_matrices(matrix, matrix).exposure.tolist() == [35.5, 51.25]


def test_january_populations_whose_open_group_moves_are_regrouped(save):
    deaths = save(b"year,age,deaths\n2000,98,4\n2000,99+,6\n")
    people = save(b"year,age,exposure\n2000,98,10\n2000,99+,20\n2001,98,12\n2001,99,14\n2001,100+,10\n")
    assert gm.read_matrices(deaths, people, exposure_kind="january").exposure.tolist() == [11, 22]
