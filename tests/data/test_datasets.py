import numpy as np
import pytest

import glmmort as gm

COLUMNS = ["population", "sex", "year", "age", "width", "deaths", "exposure", "cohort"]


@pytest.mark.parametrize(
    ("load", "open_age"), [(gm.datasets.denmark, 99), (gm.datasets.simulated_panel, 100)]
)
def test_layout(load, open_age):
    data = load()
    assert list(data) == COLUMNS
    assert data.equals(data.sort_values(COLUMNS[:4], ignore_index=True))
    assert list(data.dtypes[2:]) == ["int64", "int64", float, float, float, "int64"]
    assert (data.width == np.where(data.age == open_age, np.inf, 1)).all()
    assert (data.exposure > 0).all()


def test_denmark_is_m_dk():
    # R, Epi 2.47: head(M.dk, 2); sum(M.dk$D); sum(M.dk$Y)
    data = gm.datasets.denmark().set_index(["sex", "year", "age"])
    assert len(data) == 7800
    assert data.deaths["male", 1974, 0] == 459
    assert data.deaths["female", 1974, 0] == 303
    assert data.deaths.sum() == 2219454
    assert data.exposure.sum() == pytest.approx(204886946.83, abs=0.01)


def test_panel_is_seeded():
    assert gm.datasets.simulated_panel(3).equals(gm.datasets.simulated_panel(3))
    assert not gm.datasets.simulated_panel(3).equals(gm.datasets.simulated_panel(4))


def test_panel_looks_like_mortality():
    panel = gm.datasets.simulated_panel()
    rates = (panel.deaths / panel.exposure).set_axis(panel.set_index(COLUMNS[:4]).index).unstack("age")
    lifespan = (np.exp(-rates.cumsum(axis=1)).sum(axis=1) + 0.5).unstack("sex")
    assert lifespan.stack().between(60, 88).all()
    assert (lifespan.female > lifespan.male + 2).all()
    assert (lifespan.xs(2019, level="year") > lifespan.xs(1970, level="year") + 5).all(axis=None)
