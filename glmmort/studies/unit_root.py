"""Whether a model's period indices wander like random walks."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.errors import DataError, check_choice, listing
from glmmort.forecast.future_design import indices_of
from glmmort.glm.results import MortalityResults, fit_of
from glmmort.studies.compare import check_results

#: Below this the test's tables do not hold, and it has no power.
_FEWEST_VALUES = 10


def unit_root_test(
    res: MortalityResults, regression: str = "ct", lags: int | None = None, differences: int = 0
) -> pd.DataFrame:
    """The augmented Dickey-Fuller test of each period index.

    The null hypothesis is a unit root, as in the random walk that forecasts assume. A small p-value says
    that the index returns to a line or a level instead.

    Parameters
    ----------
    res : results
    regression : {"ct", "c", "ctt", "n"}
        What the index may return to: a line, a constant, a parabola or zero.
    lags : int, optional
        The number of lagged differences. By default the AIC chooses it.
    differences : int
        Test the index after so many differences: 1 for its yearly changes.

    Returns
    -------
    DataFrame
        A row per index: ``statistic, pvalue, lags, nobs``, and ``critical_value`` at 5%.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.LeeCarter(gm.select(gm.datasets.denmark(), sex="male", ages=(0, 98))).fit()
    >>> bool(gm.unit_root_test(res).loc["k", "pvalue"] > 0.05)
    True
    """
    check_results(res, "The argument of unit_root_test")
    check_choice("regression", regression, ("ct", "c", "ctt", "n"))
    limits.check_count("differences", differences, 2, least=0)
    if lags is not None:
        limits.check_count("lags", lags, limits.STEPS, least=0)
    fit = fit_of(res)
    indices = indices_of(fit, "year")
    if not len(indices):
        raise ValueError(
            f"{res.model.formula!r} has no period index to test. That takes a term with a level for each "
            "year, such as C(year)."
        )
    rows = []
    for name, series, seen in zip(indices.names, indices.series(fit.params), indices.observed):
        _check_even(name, indices.times[seen])
        rows.append(_dickey_fuller(name, np.diff(series[seen], differences), regression, lags))
    columns = ["statistic", "pvalue", "lags", "nobs", "critical_value"]
    return pd.DataFrame(rows, pd.Index(indices.names, name="index"), columns)


def _check_even(name: str, years: np.ndarray) -> None:
    steps = np.diff(years)
    if len(gaps := years[:-1][steps > steps.min(initial=limits.YEARS[1])]):
        raise DataError(
            f"The test needs evenly spaced years, and {name} has a gap after {listing(gaps)}. "
            "Fit the years on one side of it."
        )


def _dickey_fuller(name: str, values: np.ndarray, regression: str, lags: int | None) -> tuple[float, ...]:
    from statsmodels.tsa.stattools import adfuller

    needed = max(_FEWEST_VALUES, 2 * ((lags or 0) + len(regression) + 2))
    if len(values) < needed:
        raise DataError(
            f"The test needs {needed} or more values of {name}, and there are {len(values)}. "
            "Fit more years, or use fewer lags."
        )
    if np.ptp(np.diff(values)) <= 1e-9 * max(np.abs(values).max(), 1):
        raise DataError(f"{name} is a straight line, so it has no shocks to test.")
    # Schwert's rule, as statsmodels has it, leaves a short series next to no degrees of freedom.
    most = min(int(np.ceil(12 * (len(values) / 100) ** 0.25)), len(values) // 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of the result
        statistic, pvalue, used, nobs, critical, *_ = adfuller(
            values, most if lags is None else lags, regression, "AIC" if lags is None else None
        )
    return statistic, pvalue, used, nobs, critical["5%"]
