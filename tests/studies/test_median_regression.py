import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import glmmort as gm
from glmmort.studies.median_regression import median_regression, quantile_lines


def padded(lengths, values):
    times = np.tile(np.arange(1.0, max(lengths) + 1), (len(lengths), 1))
    times[times > np.array(lengths)[:, None]] = np.nan
    table = times.copy()
    table[~np.isnan(times)] = values
    return times, table


# quantreg 5.94, for each n:
#   g <- rep(seq_along(n), n); t <- sequence(n); y <- g + 0.002*t + sin(seq_along(t)^2) * (0.1 + 0.002*t)
#   X <- cbind(t, outer(g, seq_along(n), "==")); summary(rq(y ~ 0 + X), se = "nid")
@pytest.mark.parametrize(
    ("lengths", "slope", "stderr"),
    [
        ([21, 35, 49], 0.000297620511337, 0.001450921160112),
        ([31], 0.00122239262461, 0.00388090319632),
        ([9, 11, 13], -0.00357427559103, 0.00669195737055),
    ],
)
def test_agrees_with_quantreg(lengths, slope, stderr):
    group = np.repeat(np.arange(len(lengths)) + 1, lengths)
    t = np.concatenate([np.arange(1, n + 1) for n in lengths])
    y = group + 0.002 * t + np.sin(np.arange(1, len(t) + 1) ** 2) * (0.1 + 0.002 * t)
    fit = median_regression(*padded(lengths, y))
    assert (fit.slope, fit.stderr) == pytest.approx((slope, stderr), rel=1e-8)
    assert fit.df_resid == len(t) - len(lengths) - 1


@given(
    st.lists(st.integers(2, 25), min_size=1, max_size=5),
    st.sampled_from([0.1, 0.37, 0.5, 0.75]),
    st.sampled_from([0, 1, 9]),
    st.integers(0, 1000),
)
def test_reaches_the_optimum_of_the_linear_programme(lengths, q, decimals, seed):
    y = np.random.default_rng(seed).standard_t(2, sum(lengths)).round(decimals)  # rounding makes ties
    times, values = padded(lengths, y)
    design = np.column_stack([times[~np.isnan(times)], np.repeat(np.eye(len(lengths)), lengths, axis=0)])
    slope, intercepts = quantile_lines(times, values, q)
    residuals = y - design @ np.append(slope, intercepts)
    dual = linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=(q - 1, q))
    assert np.sum(residuals * (q - (residuals < 0))) == pytest.approx(-dual.fun, abs=1e-8)


def test_takes_the_middle_of_slopes_that_fit_alike():
    times, values = padded([2, 2], [0, 1, 5, 8])  # every slope from 1 to 3 has the same loss
    assert quantile_lines(times, values, 0.5)[0] == pytest.approx(2)


def test_is_exact_on_tiny_values():
    times, values = padded([30, 21], np.random.default_rng(1).normal(size=51))
    slope = quantile_lines(times, values, 0.5)[0]
    assert quantile_lines(times + 1950, 1e-12 * values, 0.5)[0] * 1e12 == pytest.approx(slope, rel=1e-9)


def test_the_standard_error_is_the_spread_of_the_slope():
    rng = np.random.default_rng(0)
    fits = [median_regression(*padded([40] * 6, rng.normal(size=240))) for _ in range(200)]
    assert np.mean([fit.stderr for fit in fits]) == pytest.approx(
        np.std([fit.slope for fit in fits]), rel=0.15
    )


def test_refuses_series_without_noise():
    with pytest.raises(gm.DataError, match="varies too little"):
        median_regression(*padded([12], np.arange(12)))
