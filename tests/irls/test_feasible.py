import numpy as np
import pytest
from scipy import sparse

from glmmort.design.constraints import Constraints, Row
from glmmort.errors import FormulaError
from glmmort.irls.feasible import feasible_point

SUM_OF_TWO = Row(np.array([0, 1]), np.ones(2))


def at_least(rows, bounds):
    names = [f"bound {i}" for i in range(len(bounds))]
    return Constraints(sparse.csr_array(np.array(rows, dtype=float)), np.array(bounds, dtype=float), names)


def test_the_move_is_the_shortest_that_keeps_the_equalities():
    params = np.array([0.0, 3.0, 7.0])
    moved = feasible_point(params, at_least([[1, 0, 0], [0, 0, 1]], [1, 0]), [SUM_OF_TWO])
    np.testing.assert_allclose(moved, [1.01, 1.99, 7])
    assert params.tolist() == [0, 3, 7]


@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_a_narrow_interval_is_entered(width):
    moved = feasible_point(np.zeros(1), at_least([[1], [-1]], [1, -1 - width]), [])
    assert 1 < moved[0] < 1 + width


def test_a_contradiction_names_only_the_bounds_in_it():
    bounds = at_least([[1, 0, 0], [0, 0, 1], [0, 1, 0]], [1, 1, 1])
    with pytest.raises(FormulaError, match="them: 'bound 0'; 'bound 2'. Drop"):
        feasible_point(np.zeros(3), bounds, [SUM_OF_TWO])
