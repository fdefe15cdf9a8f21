import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from glmmort.actuarial.risk import expected_shortfall, value_at_risk
from glmmort.errors import DataError, DataWarning


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("level", [0.9, 0.995])
def test_normal_tails(level, tail, sign):
    values = pd.Series(10 + norm.ppf((np.arange(200_000) + 0.5) / 200_000)).sample(frac=1, random_state=0)
    z = norm.ppf(level)
    assert value_at_risk(values, level, tail=tail) == pytest.approx(10 + sign * z, abs=1e-3)
    shortfall = 10 + sign * norm.pdf(z) / (1 - level)
    assert expected_shortfall(values, level, tail=tail) == pytest.approx(shortfall, abs=1e-3)


def test_a_path_on_the_edge_counts_in_part():
    assert expected_shortfall(pd.Series([0] * 8 + [10, 20]), 0.85) == pytest.approx((20 + 0.5 * 10) / 1.5)


def test_a_table_gives_a_value_for_each_column():
    table = pd.DataFrame({2020: np.arange(1001), 2021: 2 * np.arange(1001)})
    assert value_at_risk(table).to_dict() == {2020: 995, 2021: 1990}
    assert expected_shortfall(table)[2021] == pytest.approx(expected_shortfall(table[2021]))


@given(st.lists(st.floats(-100, 100), min_size=20, max_size=60), st.floats(0.5, 0.95))
def test_shortfall_lies_between_the_value_at_risk_and_the_worst_path(values, level):
    values = pd.Series(values)
    assert value_at_risk(values, level) - 1e-9 <= expected_shortfall(values, level) <= values.max() + 1e-9


@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
def test_doubtful_input(measure, known):
    with pytest.warns(DataWarning, match="199 paths are too few"):
        measure(np.arange(199))
    assert measure(np.ones(200)) == 1
    with pytest.raises(ValueError, match="0.995 for 99.5%"):
        measure(np.arange(1000), 99.5)
    with pytest.raises(DataError, match="1 of the values"):
        measure(pd.Series([1, np.nan]))
    for central in (known().life_expectancy(65), 12.3):
        with pytest.raises(DataError, match="row per simulated path"):
            measure(central)
