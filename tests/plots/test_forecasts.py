import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmort import plots
from glmmort.errors import DataError


def test_a_fan_matches_its_tables_by_row_label(rates, legend):
    past = rates.loc[:, :2006]
    future = rates.loc[:, 2007:]
    bands = {0.5: (0.9 * future, 1.1 * future), 0.95: (0.7 * future, 1.3 * future)}
    ax = plots.fan(future.loc[[65, 75]], bands, past.iloc[::-1], rates)
    assert legend(ax) == ["age 75", "age 65", "95% interval", "50% interval", "Observed", "Fitted"]
    for line, table in zip(ax.lines[3:6], (rates, past, future)):
        assert_allclose(line.get_xydata(), table.loc[75].reset_index())
    assert ax.collections[2].get_paths()[0].vertices[:, 1].max() == pytest.approx(1.3 * future.loc[75].max())


def test_a_forecast_of_one_step_can_be_seen():
    central = pd.Series({2013: 18.0})
    ax = plots.fan(central, {0.9: (central - 1, central + 1)}, log=False)
    assert ax.lines[0].get_marker() == "o"
    assert_allclose(ax.collections[0].get_segments()[0], [[2013, 17], [2013, 19]])


def test_a_distribution_marks_its_value_at_risk_and_the_realised_value(legend):
    ax = plots.distribution({"HS4": pd.Series(np.arange(1001))}, realised=400.5, level=0.995)
    assert legend(ax) == ["HS4", "99.5% value at risk: 995", "Realised: 400.5"]
    assert [line.get_xdata()[0] for line in ax.lines] == [995, 400.5]
    density, edges, _ = ax.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1)


def test_lines_follow_the_index(legend):
    table = pd.DataFrame({"HS1": [3, 1, 2], "LC": [6, 4, 5]}, pd.Index([3, 1, 2], name="step")).astype(
        "Int64"
    )
    ax = plots.lines(table, "RMSE", reference=0.9)
    assert [list(line.get_ydata()) for line in ax.lines] == [[0.9, 0.9], [1, 2, 3], [4, 5, 6]]
    assert (ax.get_xlabel(), legend(ax)) == ("Years ahead", ["HS1", "LC"])
    assert [tick.get_text() for tick in plots.lines(table.T, "RMSE").get_xticklabels()] == ["HS1", "LC"]


def test_wrong_input_is_refused(rates):
    with pytest.raises(ValueError, match="0.9 for 90%"):
        plots.fan(rates, {90: (rates, rates)})
    with pytest.raises(DataError, match="past has no row for 60"):
        plots.fan(rates, {}, rates.loc[61:])
    with pytest.raises(DataError, match="finite number for each path"):
        plots.distribution(pd.Series([1, np.nan]))
    with pytest.raises(ValueError, match="0.995 for 99.5%"):
        plots.distribution(pd.Series([1, 2]), level=99.5)
