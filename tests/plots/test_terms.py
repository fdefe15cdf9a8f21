import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmort as gm
from glmmort import plots


def test_bands_are_normal_intervals_matched_by_label():
    k = pd.Series([1.0, 2.0, 3.0], pd.Index([2000, 2001, 2002], name="year"))
    first, second = plots.components({"k": k, "bare": k}, {"k": (k / 10).iloc[::-1]}, alpha=0.1)
    corners = first.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(corners[corners[:, 0] == 2002, 1]), [3 - 0.49346, 3 + 0.49346], atol=1e-5)
    assert (first.get_xlabel(), first.get_ylabel(), len(second.collections)) == ("Year", "Period index, k", 0)


def test_the_index_decides_how_a_component_is_drawn(both, rates, legend):
    tail = pd.Series({"beta": 1.2, "mu": -10.0})
    series = {"a": both[2000], "tail": tail, "te": rates.T.stack(), "by sex": both.stack()}
    lines, scalars, surface, female, male = plots.components(series, {"tail": tail.abs() / 10})
    assert legend(lines) == ["female", "male"]
    assert [tick.get_text() for tick in scalars.get_yticklabels()] == ["beta = 1.2", "mu = -10"]
    assert_allclose(scalars.collections[0].get_segments()[1][:, 0], [-11.96, -8.04], atol=1e-3)
    assert_allclose(surface.collections[0].get_array(), rates)
    assert (surface.get_ylabel(), female.get_title(), male.get_title()) == ("Age", "female", "male")


def test_populations_coded_as_numbers_are_still_groups(both, legend):
    coded = both[2000].rename({"female": 1, "male": 2}).rename_axis(["population", "age"])
    assert legend(plots.components({"a": coded})[0]) == ["1", "2"]


def test_a_label_follows_the_term_and_not_its_letter():
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 79), years=(2000, 2012))
    names = {"C(age)": "alpha", "mult.left:C(age)": "beta", "mult.right:C(year)": "kappa"}
    res = gm.MortalityGLM(gm.Spec("deaths ~ 0 + C(age) + mult(C(age), C(year))", names=names), data).fit()
    assert [ax.get_ylabel() for ax in res.plot()] == [
        "Age effect, alpha",
        "Age loading, beta",
        "Period index, kappa",
    ]
    assert res.plot(scale="improvement")[2].get_ylabel() == "Yearly change, kappa"
    assert gm.APCI(data, smooth=False, family="poisson").fit().plot()[1].get_ylabel() == "Time trend, alpha"


def test_alpha_is_checked(rates):
    with pytest.raises(ValueError, match="0.05 for 95%"):
        plots.components({"a": rates[2000]}, alpha=95)
