import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmort import plots
from glmmort.errors import DataError


@pytest.fixture
def cells(both):
    return np.log(both).stack().rename("residual").reset_index().sample(frac=1, random_state=0)


def test_all_residual_panels_with_a_heat_map_for_each_group(cells, both):
    *scatters, female, male = plots.residuals(cells)
    assert [ax.get_xlabel() for ax in scatters] == ["Age", "Year", "Year of birth"]
    assert_allclose(scatters[1].lines[-1].get_ydata(), np.log(both).mean())
    assert_allclose(male.collections[0].get_array(), np.log(both.loc["male"]))
    assert female.collections[0].get_clim() == male.collections[0].get_clim()


def test_a_missing_year_is_blank_in_the_heat_map(cells):
    ax = plots.residuals(cells.query("sex == 'male' and year != 2003"), "heatmap")
    assert np.flatnonzero(ax.collections[0].get_array().mask.all(axis=0)).tolist() == [3]


def test_improvement_is_per_calendar_year_and_centred_on_zero():
    years = np.array([2000, 2001, 2005])
    table = pd.DataFrame(np.outer([1, 2, 0], np.exp(-0.02 * (years - 2000))), [0, 1, 5], years)
    mesh = plots.improvements(table).collections[0]
    assert_allclose(mesh.get_array()[:2], np.full((2, 5), -0.02))
    assert mesh.get_array().mask[2].all()
    assert_allclose(mesh.get_clim(), (-0.02, 0.02))
    assert_allclose(mesh.get_coordinates()[:, 0, 1], [-0.5, 0.5, 4.5, 8.5])
    red, _, blue, _ = mesh.to_rgba(-0.02)
    assert blue > red


def test_wrong_tables_are_refused(cells, rates):
    with pytest.raises(DataError, match="no column residual"):
        plots.residuals(cells.drop(columns="residual"))
    with pytest.raises(ValueError, match="kind must be one of"):
        plots.residuals(cells, "period")
    with pytest.raises(DataError, match="needs two years"):
        plots.improvements(rates[[2000]])
    with pytest.raises(DataError, match="not their logs"):
        plots.improvements(np.log(rates))
