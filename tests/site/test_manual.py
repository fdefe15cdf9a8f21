"""The form that the manual's pages and lessons keep."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LESSONS = sorted(ROOT.glob("examples/[0-9]*.py"))


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_has_aims_and_solved_exercises_and_is_in_the_course(path):
    text = path.read_text(encoding="utf-8")
    assert "You will learn to" in text
    assert text.count("# ## Exercise") == text.count("# ### Solution") > 0
    assert path.name in (ROOT / "docs/tutorials/index.md").read_text(encoding="utf-8")


def test_the_bibliography_cites_every_entry():
    entries = re.findall(r"@\w+\{(\w+),", (ROOT / "docs/references.bib").read_text(encoding="utf-8"))
    cited = re.findall(r"\[@(\w+)\]", (ROOT / "docs/bibliography.md").read_text(encoding="utf-8"))
    assert sorted(cited) == sorted(entries)
