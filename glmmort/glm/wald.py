"""statsmodels' Wald tests, counting only what the constraints and penalties leave to be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults, t_test_multi
from statsmodels.tools.sm_exceptions import ValueWarning

from glmmort.errors import listing, warn
from glmmort.fitting import hypotheses
from glmmort.fitting.fit import Fit
from glmmort.fitting.term_tests import TermTest, tail, term_test, written_terms
from glmmort.formula.factors import Categorical
from glmmort.glm.labelled import LabelledResults


class WaldTests(LabelledResults):
    def t_test(
        self, r_matrix: Any, cov_p: np.ndarray | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each row of ``R b = q`` by itself, as in statsmodels. A row that constraints fix gets NaN."""
        rows, targets = self._hypothesis(r_matrix)
        effect = rows @ self._fit.params
        if cov_p is None:
            variances = self._fit.variances_of(rows)
        else:
            variances = (rows[:, :-1] @ np.asarray(cov_p) * rows[:, :-1]).sum(axis=1)
        is_fixed = hypotheses.is_fixed(rows, hypotheses.fixing_rows(self._fit))
        sd = np.sqrt(np.where(is_fixed, 0, variances))
        if len(rows) == 1:  # statsmodels' own shape
            sd = sd[:, None]
        statistic = (effect - targets) / np.where(sd > 0, sd, np.nan)
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=self._df_inference)
        return ContrastResults(
            effect=effect, statistic=statistic, sd=sd, df_denom=self._df_inference, distribution="norm"
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: np.ndarray | None = None,
        invcov: np.ndarray | None = None,
        use_f: bool | None = None,
        df_constraints: float | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test ``R b = q``, as in statsmodels, without counting what the constraints already imply.

        For a whole smooth use ``wald_test_terms``, which allows for its penalty.
        """
        use_f = self.use_t if use_f is None else use_f
        if cov_p is not None or invcov is not None:
            return self._stock.wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)
        statistic, rank = self._wald(r_matrix)
        df = rank if df_constraints is None else df_constraints
        value: Any = statistic if scalar else np.array([[statistic]])
        if use_f:
            return ContrastResults(F=value / df, df_denom=self._df_inference, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test whether each term adds anything to the others: ``anova(results)`` in statsmodels' form.

        ``combine_terms`` also tests together the terms whose names contain each of its words.
        """
        fit = self._fit
        terms = written_terms(fit)
        tested = dict(terms)
        if skip_single:
            widths = {
                name: sum(len(fit.formula.terms[i].own_columns) for i in own) for name, own in terms.items()
            }
            tested = {name: own for name, own in terms.items() if widths[name] > 1}
        named = list(tested.items())
        for word in combine_terms or ():
            together = [i for name, own in terms.items() if word in name for i in own]
            if not together:
                raise ValueError(
                    f"No term has {word!r} in its name. The terms are {listing(terms, shown=12)}."
                )
            named.append((word, together))

        df_resid = self._df_inference if self.use_t else np.inf
        tests = [(name, term_test(fit, own, df_resid)) for name, own in named]
        for name, r_matrix in extra_constraints or ():
            statistic, df = self._wald(r_matrix)
            tests.append((name, TermTest(df, statistic, tail(statistic, df, df_resid))))
        table = table_of(fit, tests).rename(columns={"df": "df_constraint"})
        table = table[["statistic", "pvalue", "df_constraint"]].rename_axis(None)
        if self.use_t:
            table = table.assign(statistic=table["statistic"] / table["df_constraint"], df_denom=df_resid)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Test the difference between each two levels of a category, as in statsmodels."""
        fit = self._fit
        categories = {}
        for term in fit.formula.terms:
            if len(term.axes) == 1 and isinstance(term.axes[0].factor, Categorical):
                categories[term.name] = categories[fit.spec.label(term.name)] = term
        if term_name not in categories:
            raise ValueError(
                f"Pairs are of the levels of one category, and {term_name!r} is no such term. Those are: "
                f"{listing(categories, shown=12) or 'none'}. For other contrasts use t_test."
            )
        term = categories[term_name]
        (axis,) = term.axes
        levels = list(axis.index if factor_labels is None else factor_labels)
        if len(levels) != len(axis.index):
            raise ValueError(f"factor_labels must have a label for each of the {len(axis.index)} levels.")
        effects = axis.effects @ term.picking(term.columns).toarray()[:, :-1]  # (level, coefficient)
        first, second = np.triu_indices(len(levels), 1)
        contrasts = effects[second] - effects[first]
        labels = [f"{levels[j]}-{levels[i]}" for i, j in zip(first, second)]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=labels)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=effects[:, term.own_columns],
        )

    def _hypothesis(self, r_matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        """R, with a column for the fit's extra zero, and q."""
        constraint = patsy.DesignInfo(self.model.exog_names).linear_constraint(r_matrix)
        return np.pad(constraint.coefs, [(0, 0), (0, 1)]), constraint.constants[:, 0]

    def _wald(self, r_matrix: Any) -> tuple[float, int]:
        """The statistic and its degrees of freedom."""
        fit = self._fit
        rows, targets = self._hypothesis(r_matrix)
        lengths = np.linalg.norm(rows, axis=1)
        departures = (rows @ fit.params - targets) / lengths
        rows = rows / lengths[:, None]
        free, fixed = hypotheses.free_and_fixed(rows, hypotheses.fixing_rows(fit))
        if not free.size or np.abs(departures @ fixed).max(initial=0) > 1e-5:
            raise ValueError(
                "The data has no say in this hypothesis: it contradicts itself, or the constraints decide "
                "it. They are: "
                f"{listing(fit.constraints + fit.active_constraints, separator='; ') or 'none'}. Test "
                "differences between coefficients, or whole terms with anova()."
            )
        statistic = hypotheses.wald_statistic(fit, free.T @ rows, departures @ free)
        if np.isnan(statistic):
            raise ValueError(
                f"The residuals cannot estimate the covariance of {free.shape[1]} restrictions. Test fewer, "
                "or use more clusters."
            )
        return statistic, free.shape[1]


def table_of(fit: Fit, tests: Sequence[tuple[str, TermTest]]) -> pd.DataFrame:
    """A row for each named test, with a warning of each reason why one is missing or doubtful."""
    for doubt in dict.fromkeys(test.doubt for _, test in tests if test.doubt):
        names = [name for name, test in tests if test.doubt == doubt]
        warn(f"There is no test of {listing(names, separator=' or ')}: {doubt}.", ValueWarning)
    warn_of_bounds(fit)
    index = pd.Index([name for name, _ in tests], name="term")
    return pd.DataFrame([test[:3] for _, test in tests], index, ["df", "statistic", "pvalue"])


def warn_of_bounds(fit: Fit) -> None:
    if fit.active_constraints:
        warn(
            f"The fit lies on the boundary of {listing(fit.active_constraints, shown=3, separator='; ')}, "
            "where a statistic is not chi-square, so the p-values are rough. Test without the inequalities."
        )
