"""The analysis of deviance: tests between nested fits, and of the terms of one."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from glmmort.errors import listing, warn
from glmmort.families.counts import NegativeBinomial, Poisson
from glmmort.families.stock import Stock
from glmmort.fitting.fit import Fit
from glmmort.fitting.term_tests import reference_df, scale_df, tail, term_test, written_terms
from glmmort.glm.results import MortalityResults, fit_of
from glmmort.glm.wald import table_of, warn_of_bounds
from glmmort.studies.compare import check_results, check_same_cells
from glmmort.studies.nesting import has_terms_of, is_nested


def anova(*results: MortalityResults) -> pd.DataFrame:
    """Test each of several nested fits against the one before it, or each term of a single fit.

    Nested fits are compared by their likelihood ratio, or by F where the scale is estimated. Fits to
    different cells are a ``DataError``. A warning says where the fits are not nested, or a parameter lies on
    its boundary.

    A term gets Wald's test of whether it adds anything that the other terms cannot give, and a smooth that
    of Wood (2013). These follow the fit's ``cov_type``.

    Parameters
    ----------
    *results : results
        One fit, or several from the smallest to the largest.

    Returns
    -------
    DataFrame
        For several fits, a row each: ``df_resid, deviance, df, statistic, pvalue``. For one, a row for each
        term: ``df, statistic, pvalue``. ``attrs["test"]`` says whether the statistic is ``"chi2"`` or
        ``"F"``.

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1983, 2012))
    >>> line = gm.glm("deaths ~ age + year", data).fit()
    >>> curve = gm.glm("deaths ~ age + year + I(age ** 2)", data).fit()
    >>> gm.anova(line, curve).round(3)
       df_resid  deviance   df  statistic  pvalue
    0       897  3913.170  NaN        NaN     NaN
    1       896  3912.534  1.0      0.636   0.425
    >>> list(gm.anova(curve).index)
    ['Intercept', 'age', 'year', 'I(age ** 2)']
    """
    if not results:
        raise TypeError("anova takes one fit, or several nested ones.")
    for number, res in enumerate(results):
        check_results(res, f"Argument {number} of anova")
    stopped = [number for number, res in enumerate(results) if not res.converged]
    if stopped:
        warn(
            f"Fit {listing(stopped)} did not converge, so the tests are not to be trusted.",
            ConvergenceWarning,
        )
    return _of_terms(fit_of(results[0])) if len(results) == 1 else _of_fits(results)


def _of_terms(fit: Fit) -> pd.DataFrame:
    df_resid = scale_df(fit)
    tests = [(name, term_test(fit, terms, df_resid)) for name, terms in written_terms(fit).items()]
    table = table_of(fit, tests)
    if np.isfinite(df_resid):
        table["statistic"] = [test.in_f for _, test in tests]
    table.attrs["test"] = "F" if np.isfinite(df_resid) else "chi2"
    return table


def _of_fits(results: tuple[MortalityResults, ...]) -> pd.DataFrame:
    check_same_cells({f"fit {number}": res for number, res in enumerate(results)})
    fits = [fit_of(res) for res in results]
    _check_likelihoods(fits)
    largest = max(reversed(fits), key=lambda fit: fit.n_params)
    df_resid = scale_df(largest.nonrobust)
    sizes = [reference_df(fit) + fit.n_dispersions for fit in fits]

    rows = [(np.nan, np.nan, np.nan)]
    for pair in pairwise(range(len(fits))):
        small, large = sorted(pair, key=lambda number: sizes[number])
        if largest.family.estimates_scale:
            gain = (results[small].deviance - results[large].deviance) / largest.family.scale
        else:  # deviances at different values of theta do not compare
            gain = 2 * (fits[large].llf - fits[small].llf)
        names = f"fit {small} and fit {large}"
        rows.append(_step(fits[small], fits[large], gain, sizes[large] - sizes[small], df_resid, names))

    table = pd.DataFrame(rows, columns=["df", "statistic", "pvalue"])
    table.insert(0, "df_resid", [res.df_resid for res in results])
    table.insert(1, "deviance", [res.deviance for res in results])
    table.attrs["test"] = "F" if np.isfinite(df_resid) else "chi2"
    return table


def _step(
    small: Fit, large: Fit, gain: float, df: float, df_resid: float, names: str
) -> tuple[float, float, float]:
    """The degrees of freedom, statistic and p-value of a ``gain`` in scaled deviance."""
    is_penalised = bool(small.smoothing or large.smoothing)
    loses = gain < -1e-4 and not is_penalised
    if loses or small.n_dispersions > large.n_dispersions or not is_nested(small, large):
        warn(
            f"The models of {names} are not nested, so their p-value means nothing. "
            "Use compare(), or a backtest."
        )
    else:
        _warn_of_boundaries(small, large, names)
    if df < 1e-6 and not is_penalised:
        return 0, np.nan, np.nan
    df = max(df, 1)  # on a small fraction of a degree of freedom, any gain at all would be significant
    gain = max(gain, 0)
    pvalue = tail(gain, df, df_resid)
    if _adds_overdispersion(small, large):  # half the time theta is infinite (Self and Liang 1987)
        pvalue = (pvalue + (tail(gain, df - 1, df_resid) if df > 1 else float(gain < 1e-9))) / 2
    return df, gain if np.isinf(df_resid) else gain / df, pvalue


def _warn_of_boundaries(small: Fit, large: Fit, names: str) -> None:
    if _adds_overdispersion(small, large):
        warn(
            f"Between {names}, the Poisson lies on the boundary of the negative binomial, at an infinite "
            "theta. The p-value allows for that, as an equal mixture of two chi-squares."
        )
    added = _estimated_smooths(large) - _estimated_smooths(small)
    if added:
        warn(
            f"Between {names}, the smaller model puts the smoothness of {listing(sorted(added))} on its "
            "boundary, so the p-value tends to be too small. anova(large) tests a smooth better."
        )
    if len(large.formula.products) > len(small.formula.products) and has_terms_of(small, large):
        warn(
            f"Between {names}, the smaller model lies on a boundary where a product vanishes and its other "
            "side has no meaning, so the p-value is too small. Use compare(), or a backtest."
        )
    warn_of_bounds(large if large.active_constraints else small)


def _estimated_smooths(fit: Fit) -> set[str]:
    penalties = [penalty for stage in fit.stages for penalty in stage.plan.penalties]
    return {fit.formula.terms[penalty.term].name for penalty in penalties if np.isnan(penalty.fixed).any()}


def _adds_overdispersion(small: Fit, large: Fit) -> bool:
    return large.family.estimates_theta and isinstance(small.family, Poisson)


def _check_likelihoods(fits: list[Fit]) -> None:
    """Refuse fits whose likelihoods do not compare, and warn of those that say little."""
    if any(fit.method != "ml" for fit in fits):
        raise ValueError(
            "A likelihood ratio needs maximum likelihood, which SVD is not. Fit with method='ml'."
        )
    fixed_sizes = {fit.family.theta for fit in fits if not fit.family.estimates_theta}
    if len({_kind_of(fit) for fit in fits}) > 1 or len(fixed_sizes) > 1:
        families = listing(dict.fromkeys(fit.family.name for fit in fits), separator=" and ")
        raise ValueError(
            f"The fits differ in their families or their fixed dispersions ({families}). "
            "Give them one family."
        )
    if any(len(fit.stages) > 1 for fit in fits):
        warn("A fit in stages is no joint maximum of the likelihood, so its p-value is rough. Use compare().")
    if any(fit.robust is not None for fit in fits):
        warn(
            "A likelihood ratio takes no account of cov_type. "
            "For robust tests use anova(large), or wald_test."
        )


def _kind_of(fit: Fit) -> tuple[object, ...]:
    """The Poisson is a negative binomial, but the quasi-Poisson is not."""
    family = fit.family
    if isinstance(family, Poisson | NegativeBinomial):
        return "counts", family.estimates_scale
    if isinstance(family, Stock):
        return type(family.stock), getattr(family.stock, "var_power", None)
    return type(family), type(family.link)
