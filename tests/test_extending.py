"""The manual's four examples of extending glmmort, which use public names alone."""

import re
import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["model", "family", "term", "process"])
def test_the_example_runs_and_does_the_whole_job(page):
    check = runpy.run_path(str(DOCS / "check.py"))
    path = DOCS / "extending" / f"{page}.md"
    code = "".join(check["programs"](path))
    assert not re.search(r"from glmmort|import glmmort\.|\._[a-z]", code)
    for call in (".forecast(", ".simulate(", "gm.bootstrap(", "gm.backtest("):
        assert call in code
    assert check["passes"](path)
