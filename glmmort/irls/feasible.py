"""A start for the barrier: coefficients strictly inside the inequalities, found by linear programming.

The inequalities are A b >= c, with slack s = A b - c. A move x from b keeps the equalities if C x = 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from glmmort.design.constraints import Constraints, Row, matrix_of
from glmmort.errors import FormulaError, listing

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

#: The slack that a start is given, where there is room. One that has a tenth of it is left as it is.
_MARGIN = 0.01


def feasible_point(params: np.ndarray, inequalities: Constraints, equalities: list[Row]) -> np.ndarray:
    """A point near ``params`` that is strictly inside the inequalities, and keeps the equalities.

    First find how much slack all the inequalities can have at once, then the shortest move to half of it.
    """
    slack = inequalities.matrix @ params - inequalities.bounds
    if (slack > _MARGIN / 10).all():
        return params

    equality_matrix = matrix_of(equalities, len(params))
    moving = np.union1d(inequalities.matrix.indices, equality_matrix.indices)
    if not len(moving):  # the bounds are all on reference levels, which are zero
        if (slack > 0).all():
            return params
        raise _contradiction(inequalities, slack <= 0)
    bounded = inequalities.matrix[:, moving]
    held = equality_matrix[:, moving]

    widest = _widest_margin(bounded, slack, held)
    margin = widest.x[-1]
    if margin < 1e-9:
        # The inequalities that limit the margin are those whose duals are not zero.
        raise _contradiction(inequalities, widest.ineqlin.marginals < -1e-9)

    moved = params.copy()
    shortest = _shortest_move(bounded, slack - margin / 2, held)
    if shortest is not None:
        moved[moving] = params[moving] + shortest
        if (inequalities.matrix @ moved > inequalities.bounds).all():
            return moved
    # So narrow a margin was lost in the solver's tolerance.
    moved[moving] = params[moving] + widest.x[:-1]
    return moved


def _widest_margin(bounded: sparse.csr_array, slack: np.ndarray, held: sparse.csr_array) -> OptimizeResult:
    """Maximise m over (x, m), subject to s + A x >= m and C x = 0. A is ``bounded``, and C is ``held``."""
    from scipy.optimize import linprog  # slow to import, and few fits need it

    n_equalities, n_moving = held.shape
    return linprog(
        np.append(np.zeros(n_moving), -1),
        A_ub=sparse.hstack([-bounded, np.ones((len(slack), 1))]),
        b_ub=slack,
        A_eq=sparse.hstack([held, np.zeros((n_equalities, 1))]),
        b_eq=np.zeros(n_equalities),
        bounds=[(None, None)] * n_moving + [(None, 2 * _MARGIN)],
    )


def _shortest_move(bounded: sparse.csr_array, slack: np.ndarray, held: sparse.csr_array) -> np.ndarray | None:
    """Minimise sum(|x|), subject to s + A x >= 0 and C x = 0. None if the solver finds no such x.

    x is written as its positive part less its negative part, which makes the sum linear.
    """
    from scipy.optimize import linprog

    n_equalities, n_moving = held.shape
    parts = linprog(
        np.ones(2 * n_moving),
        A_ub=sparse.hstack([-bounded, bounded]),
        b_ub=slack,
        A_eq=sparse.hstack([held, -held]),
        b_eq=np.zeros(n_equalities),
    ).x
    if parts is None:
        return None
    return parts[:n_moving] - parts[n_moving:]


def _contradiction(inequalities: Constraints, involved: np.ndarray) -> FormulaError:
    names = [repr(inequalities.names[i]) for i in np.flatnonzero(involved)]
    return FormulaError(
        "These constraints contradict each other or the equality constraints, or leave no room between "
        f"them: {listing(names, separator='; ')}. Drop one, or write an equality with '='."
    )
