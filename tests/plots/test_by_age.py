import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmort import plots
from glmmort.errors import DataError


def test_curves_draw_each_years_line_over_its_points(rates, legend):
    ax = plots.curves(1.1 * rates, rates, years=[2001, 2010])
    dots, line = ax.lines[2:]
    assert_allclose(dots.get_xydata(), rates[2010].reset_index())
    assert_allclose(line.get_ydata(), 1.1 * rates[2010])
    assert dots.get_color() == line.get_color() != ax.lines[0].get_color()
    assert (ax.get_yscale(), legend(ax)) == ("log", ["2001", "2010", "Observed"])


def test_several_populations_have_a_colour_each_in_the_last_year(both, legend):
    ax = plots.curves(both)
    assert (ax.get_title(), legend(ax)) == ("2012", ["female", "male"])
    assert_allclose(ax.lines[1].get_ydata(), both.loc["male", 2012])


def test_a_zero_rate_is_left_off_the_log_scale(rates):
    observed = rates.copy()
    observed.loc[60] = 0
    assert np.isnan(plots.curves(rates, observed, 2005).lines[0].get_ydata()).sum() == 1


def test_frontier_lies_among_every_populations_points(both, legend):
    ax = plots.frontier(both.loc["female"], both, 2005)
    assert_allclose(ax.lines[0].get_ydata(), both[2005])
    assert_allclose(ax.lines[1].get_ydata(), both.loc["female", 2005])
    assert legend(ax) == ["Observed in 2 populations", "Frontier"]


def test_gaps_are_ranked_lines_or_for_many_a_heat_map(rates, legend):
    gaps = pd.concat({f"P{n}": 0 * rates + 1 / n for n in range(1, 20)}, names=["population"])
    assert legend(plots.gaps(gaps.loc[["P3", "P1", "P2"]], 2005)) == ["P1", "P2", "P3"]
    ax = plots.gaps(gaps, 2005)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == [f"P{n}" for n in range(19, 0, -1)]
    assert_allclose(ax.collections[0].get_array()[:, 0], 1 / np.arange(19, 0, -1))


def test_wrong_tables_are_refused(rates, both):
    with pytest.raises(DataError, match="no year 1990: it covers 2000-2012"):
        plots.curves(rates, years=[1990])
    with pytest.raises(DataError, match="ages down and years across"):
        plots.curves(rates.T)
    with pytest.raises(ValueError, match="no population in common"):
        plots.curves(rates, both)
