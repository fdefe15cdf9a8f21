"""The block solve against dense linear algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from glmmort.design.block import Entries
from glmmort.design.constraints import Row
from glmmort.irls.arrow import ABSENT, BORDER, Arrow, Layout
from glmmort.irls.system import System


@given(
    st.lists(st.integers(1, 4), max_size=4),
    st.integers(3, 6),
    st.integers(0, 2),
    st.integers(0, 1),
    st.integers(0, 99),
)
def test_a_singular_system_under_constraints_is_solved_as_on_the_constraints_null_space(
    sizes, border, aliased, extra, seed
):
    rng = np.random.default_rng(seed)
    blocks = rng.permutation([*np.repeat(np.arange(len(sizes)), sizes), *[BORDER] * border]).astype(int)
    row_blocks, n = np.arange(80) % max(len(sizes), 1), len(blocks)
    x = rng.normal(size=(80, n)) * ((blocks == row_blocks[:, None]) | (blocks == BORDER))
    for column in np.flatnonzero(blocks == BORDER)[:aliased]:
        x[:, column] = np.delete(x, column, axis=1) @ rng.normal(size=n - 1)
    dense, (rows, columns) = x.T @ x, np.nonzero(x.T @ x)
    matrix = Arrow(Layout(np.append(blocks, ABSENT)), [Entries(rows, columns, dense[rows, columns])])
    anchors = matrix.anchors()
    assert len(anchors) == n - np.linalg.matrix_rank(x)

    equalities = rng.normal(size=(len(anchors) + extra, n))
    equalities[len(anchors) :] *= blocks == blocks.max()  # within one block, if there is one
    free = linalg.null_space(equalities) if len(equalities) else np.eye(n)
    inverse = free @ np.linalg.inv(free.T @ dense @ free) @ free.T
    system = System(matrix, anchors, [Row(np.flatnonzero(row), row[row != 0]) for row in equalities])
    np.testing.assert_allclose(
        system.solve(np.eye(n + 1))[:n, :n], inverse, atol=1e-7 * np.abs(inverse).max()
    )
    upper = Entries(rows[rows <= columns], columns[rows <= columns], np.zeros(0))
    np.testing.assert_allclose(
        system.inverse.at(upper), inverse[upper.rows, upper.columns], atol=1e-7 * np.abs(inverse).max()
    )
