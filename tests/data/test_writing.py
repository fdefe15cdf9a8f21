import csv

import openpyxl
import pandas as pd
import pytest

import glmmort as gm
from glmmort.data.writing import atomic_write, write_table

LABELS = [
    "=1+1",
    "+A1",
    "-x",
    "@SUM(A1)",
    "'=quoted",
    "'t Gooi",
    "日本",
    'a,"b"\tc',
    "two\nlines",
    "#N/A",
    "007",
]


@pytest.fixture
def labelled(men):
    rows = [men[:1].assign(population=label) for label in sorted(LABELS)]
    return pd.concat(rows, ignore_index=True).assign(**{"=note": "-"})


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX"])
def test_tables_read_back_equal(tmp_path, labelled, suffix):
    labelled.loc[0, ["width", "deaths"]] = float("inf"), float("nan")
    write_table(labelled.astype({"population": "category"}), tmp_path / f"t{suffix}")
    pd.testing.assert_frame_equal(gm.read_table(tmp_path / f"t{suffix}"), labelled)


def test_no_text_becomes_a_formula(tmp_path, labelled):
    labelled["change"] = -0.5
    write_table(labelled, tmp_path / "t.csv")
    write_table(labelled, tmp_path / "t.xlsx")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        assert {field for row in csv.reader(file) for field in row if field[0] in "=+-@"} == {"-0.5"}
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}


def test_a_named_index_is_written(tmp_path):
    write_table(pd.DataFrame({2000: [0.5]}, index=pd.Index([60], name="age")), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "age,2000\n60,0.5\n"


def test_refusals_leave_nothing_behind(tmp_path, men):
    with pytest.raises(ValueError, match=r"\.csv, \.tsv or \.xlsx"):
        write_table(men, tmp_path / "t.xls")
    with pytest.raises(gm.DataError, match="control codes"):
        write_table(men.assign(population="a\x07"), tmp_path / "t.xlsx")
    with pytest.raises(FileNotFoundError, match=r"t\.csv"):
        write_table(men, tmp_path / "absent" / "t.csv")
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"old"]


def test_a_private_file_stays_private(tmp_path):
    path = tmp_path / "private"
    path.touch(mode=0o600)
    mode = path.stat().st_mode
    with atomic_write(path) as file:
        file.write(b"new")
    assert (path.read_bytes(), path.stat().st_mode) == (b"new", mode)
