"""What programs written against a release, and the pickles that they made, rely on."""

import importlib
import json
import lzma
import pickle
import runpy
from pathlib import Path

import pytest

import glmmort as gm

PICKLES = Path(__file__).with_name("pickles")
MAKE = runpy.run_path(str(PICKLES / "make.py"))


@pytest.mark.parametrize("file", sorted(PICKLES.glob("*/*.xz")), ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_pickles_of_a_release_open(file):
    name = file.name.split(".")[0]
    expected = json.loads(file.with_name("expected.json").read_text())[name]
    thing = pickle.loads(lzma.decompress(file.read_bytes()))
    assert MAKE["figure"](name, thing) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("path", ["glmmort.glm.saving.load", "glmmort.forecast.options.Rotation"])
def test_released_paths_lead_to_what_has_moved(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(module), name) is getattr(gm, name)


class Quadratic(gm.MortalityGLM):
    _component_names = {"C(year)": "level", "C(absent)": "nothing"}
    _one_population = True

    def __init__(self, data):
        super().__init__("deaths ~ 0 + C(year) + I(age - 75) + I((age - 75) ** 2)", data)
        self._reach = 115


def test_a_subclass_without_a_spec(men, tmp_path):
    res = Quadratic(men).fit()
    res.save(tmp_path / "fit")
    loaded = gm.load(tmp_path / "fit")
    for each in (res, loaded, pickle.loads(pickle.dumps(res)), pickle.loads(pickle.dumps(loaded))):
        assert list(each.forecast(3).dynamics.index) == ["level"]
        assert each.life_table(2000).index[-1] == 115
    with pytest.raises(gm.DataError, match="Quadratic fits one population"):
        Quadratic(gm.datasets.denmark())


def test_a_subclass_may_check_a_fit_and_add_notes(men):
    class Noted(gm.Gompertz):
        def _check(self, results):
            self.checked = results.llf

        def _notes(self, results):
            return [f"{results.nobs} cells of mine."]

    res = Noted(men).fit()
    assert res.model.checked == res.llf
    assert "690 cells of mine." in str(res.summary())


def test_a_hook_that_would_be_passed_over_is_refused(men):
    class Staged(gm.Gompertz):
        def _plan(self):
            return []

    with pytest.raises(TypeError, match="Staged has _plan.*Spec"):
        Staged(men)
