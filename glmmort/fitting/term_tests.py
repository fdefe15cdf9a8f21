"""Whether a term adds anything that the other terms cannot give.

What a term shares with the others, as ``effect(year)`` shares its level with the intercept, is no part of
the hypothesis. So a test does not depend on the constraints that identify the coefficients.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from glmmort import limits
from glmmort.fitting.chi_squares import weighted_tail
from glmmort.fitting.fit import Fit
from glmmort.fitting.hypotheses import wald_statistic
from glmmort.fitting.own_part import OwnPart

_IN_PRODUCT = (
    "with one side of a product at zero the other has no meaning, and Wald's test does not hold. Fit the "
    "model without the product, and use compare() or a backtest"
)
_FIXED = "the constraints do not allow it to be zero. Fit the model without them"
_FEW_CLUSTERS = "the residuals cannot estimate so many covariances. Use more clusters, or no cov_type"


class TermTest(NamedTuple):
    """A Wald ``statistic``, on the scale of a chi-square. ``doubt`` says why there is none, or is empty."""

    df: float
    statistic: float = np.nan
    pvalue: float = np.nan
    doubt: str = ""

    @property
    def in_f(self) -> float:
        """The statistic on the scale of F."""
        return self.statistic / self.df if self.df else np.nan


def written_terms(fit: Fit) -> dict[str, list[int]]:
    """The positions of the terms, by the name that each has in the formula's text or in its ``Spec``."""
    found = defaultdict(list)
    for i, term in enumerate(fit.formula.terms):
        label = fit.spec.names.get(term.name) or fit.spec.label(term.written)
        found[label].append(i)
    return dict(found)


def scale_df(fit: Fit) -> float:
    """The degrees of freedom of an estimated scale, for F tests. Infinite where no scale enters them."""
    if fit.family.estimates_scale and fit.robust is None:
        return max(len(fit.mu) - fit.n_params, 1)
    return np.inf


def term_test(fit: Fit, terms: Sequence[int], df_resid: float = np.inf) -> TermTest:
    """Test these terms together. With finite ``df_resid`` the p-value is that of F."""
    size = sum(len(fit.formula.terms[i].own_columns) for i in terms)
    limits.check_memory(
        f"A test of {size:,} coefficients", 8 * size * len(fit.params), "Use anova(small, large)."
    )
    if _empties_a_side(fit, terms):
        edf = fit.edf_by_term
        return TermTest(sum(edf[i] for i in terms), doubt=_IN_PRODUCT)
    own = OwnPart(fit, terms)
    if not own.can_vanish:
        return TermTest(own.rank, doubt=_FIXED)
    if not own.rank:
        return TermTest(0)
    if not any(i in fit.smoothing for i in terms):
        statistic = wald_statistic(fit, own.rows, own.estimate)
        test = TermTest(own.rank, statistic, tail(statistic, own.rank, df_resid))
    elif own.is_wholly_penalised:
        test = _random_effect_test(own, df_resid)
        if any(
            axis.call.shrink and None in axis.call.lam for i in terms for axis in fit.formula.terms[i].axes
        ):
            # Its two weights let the data choose between a test of the line and one of the wiggles.
            test = test._replace(pvalue=float(np.minimum(2 * test.pvalue, 1)))
    else:
        test = _smooth_test(own, df_resid)
    return test._replace(doubt=_FEW_CLUSTERS) if np.isnan(test.statistic) else test


def tail(statistic: float, df: float, df_resid: float) -> float:
    """The p-value of a chi-square, or if the scale is estimated on ``df_resid``, of its F."""
    if np.isinf(df_resid):
        return float(stats.chi2.sf(statistic, df))
    return float(stats.f.sf(statistic / df, df, df_resid))


def reference_df(fit: Fit) -> float:
    """tr(2F - FF), where F = I - (X'WX + S)^-1 S: the degrees of freedom of a penalised fit in a test."""
    total = fit.n_params
    for stage in fit.stages:
        if not stage.plan.penalties:
            continue
        columns = np.concatenate([penalty.columns.ravel() for penalty in stage.plan.penalties])
        limits.check_memory("This test", 4 * len(columns) * len(fit.params), "Use compare().")
        units = np.zeros((len(fit.params), len(columns)))
        units[columns, np.arange(len(columns))] = 1
        shrinkage = stage.system.solve(stage.penalty_times(units))[columns]
        total += np.trace(shrinkage) - np.sum(shrinkage * shrinkage.T)
    return float(total)


def _smooth_test(own: OwnPart, df_resid: float) -> TermTest:
    """Wood (2013, Biometrika 100, 221-228): f' V^- f, for the fitted values f and their covariance V.

    The pseudo-inverse has the rank k + nu of ``own.df``. With z the standardised coordinates of f along the
    leading eigenvectors of V, and r = sqrt(nu (1 - nu) / 2), the statistic is

        z_1^2 + ... + z_k^2 + nu z_(k+1)^2 + 2 r z_k z_(k+1).

    The sign of the last product is arbitrary. So the p-value is the mean over both signs, as in mgcv, and
    so is the statistic that is given.
    """
    root = own.fitted_values_root()
    variances, vectors = np.linalg.eigh(root @ own.covariance @ root.T)
    is_positive = variances > 1e-14 * variances[-1]
    z = ((root @ own.estimate) @ vectors[:, is_positive] / np.sqrt(variances[is_positive]))[::-1]
    df = float(np.clip(own.df, 1, len(z)))
    n_clusters = None if own.fit.robust is None else own.fit.robust.n_clusters
    if n_clusters is not None and df >= n_clusters:
        return TermTest(df)
    k = int(df)
    nu = df - k
    statistic = float(z[:k] @ z[:k])
    if nu == 0:
        return TermTest(df, statistic, tail(statistic, df, df_resid))
    statistic += nu * z[k] ** 2
    r = np.sqrt(nu * (1 - nu) / 2)
    product = 2 * r * z[k - 1] * z[k]
    weights = np.append(np.ones(k - 1), np.linalg.eigvalsh([[1, r], [r, nu]]))
    pvalues = [weighted_tail(statistic + sign * product, weights, df_resid) for sign in (-1, 1)]
    return TermTest(df, statistic, float(np.mean(pvalues)))


def _random_effect_test(own: OwnPart, df_resid: float) -> TermTest:
    """Wood (2013, Biometrika 100, 1005-1010), for a term whose null value is at infinite smoothing.

    The statistic is theta' V^-1 theta, for the Bayesian covariance V. Its weights as a sum of chi-squares
    are the eigenvalues of V^-1 times the sampling covariance.
    """
    bayesian = own.inverse * own.fit.family.scale
    variances, vectors = np.linalg.eigh(bayesian)
    is_positive = variances > 1e-14 * variances[-1]
    whitening = vectors[:, is_positive] / np.sqrt(variances[is_positive])
    statistic = float(np.sum((own.estimate @ whitening) ** 2))
    weights = np.linalg.eigvalsh(whitening.T @ own.sampling_covariance @ whitening)
    if not weights[-1] > 0:
        return TermTest(own.df)
    return TermTest(own.df, statistic, weighted_tail(statistic, weights[weights > 0], df_resid))


def _empties_a_side(fit: Fit, terms: Sequence[int]) -> bool:
    """Whether, with these terms at zero, a product would vanish."""
    for product in fit.formula.products:
        for part in product.parts:
            if part.function == "identity" and set(part.terms) <= set(terms):
                return True
    return False
