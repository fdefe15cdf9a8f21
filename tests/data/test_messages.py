"""A message may advise only the options that its reader has."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import glmmort as gm
from glmmort.cli.arguments import make_parser
from glmmort.cli.console import reworded

PACKAGE = Path(gm.__file__).parent
OPTION = re.compile(r"(?<![\w(])([a-z_]{2,})=")
PARSING = [f"data/parsing/{path.name}" for path in (PACKAGE / "data/parsing").glob("*.py")] + [
    "data/files.py"
]
PAIRING = ["data/pairing.py", "data/populations.py"]
# The files whose messages each reader can raise. Of rate_tables.py, matrix_cells serves Rates alone.
SOURCES = {
    gm.read_table: [*PARSING, *PAIRING, "data/table.py", "data/matrices.py"],
    gm.read_matrices: [*PARSING, *PAIRING, "data/matrices.py"],
    gm.read_hmd: [*PARSING, *PAIRING, "data/hmd.py", "data/hmd_files.py", "data/selection.py"],
    gm.read_rates: [*PARSING, "data/pairing.py", "data/rate_tables.py"],
    gm.select: ["data/selection.py", "data/pooling.py"],
    gm.pool_ages: ["data/pooling.py"],
}


def texts_in(name):
    """Every string of a file but for docstrings and regular expressions."""
    tree = ast.parse((PACKAGE / name).read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if getattr(node, "name", "") != "matrix_cells"]
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = [node for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [node.value for node in constants if isinstance(node.value, str) and id(node) not in docstrings]


def options_in(names):
    return {option for name in names for text in texts_in(name) for option in OPTION.findall(text)}


@pytest.mark.parametrize("reader", SOURCES)
def test_every_option_in_the_source_of_a_message_exists(reader):
    assert options_in(SOURCES[reader]) <= set(inspect.signature(reader).parameters)


def test_the_search_finds_options():
    assert options_in(PARSING) == {"columns", "sexes", "decimal", "encoding"}


def test_the_command_line_has_them_too():
    flags = vars(make_parser().parse_args(["forecast"]))
    for option in options_in(SOURCES[gm.read_table]):
        assert option in flags
        assert reworded(f"Say {option}=.") == f"Say --{option.replace('_', '-')}."


@pytest.mark.parametrize(
    ("text", "option", "remedy"),
    [
        (b"Obs,Band,N\n2019,60,2", "columns", {"Obs": "year", "Band": "age", "N": "value"}),
        (b"Year,Age,Sex,Value\n2019,60,1,2", "sexes", {1: "male"}),
        (b"Year;Age;Value\n2019;60;2.000", "decimal", "."),
        ("Умершие\nYear,Age,Value\n2019,60,2".encode("cp1251"), "encoding", "cp1251"),
    ],
)
def test_the_advice_works_for_two_files(tmp_path, text, option, remedy):
    paths = [tmp_path / "UTO.Deaths_1x1.txt", tmp_path / "UTO.Exposures_1x1.txt"]
    paths[0].write_bytes(text)
    paths[1].write_text("Age,2019\n60,50\n")
    for reader, arguments in ((gm.read_matrices, paths), (gm.read_hmd, [tmp_path, "UTO"])):
        with pytest.raises(gm.DataError, match=f"{option}="):
            reader(*arguments)
        assert reader(*arguments, **{option: remedy})[["deaths", "exposure"]].values.tolist() == [[2, 50]]
