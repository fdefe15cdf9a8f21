"""What the rotation test and its scan over ages return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from glmmort.errors import listing, warn
from glmmort.models.rotation_forecast import Rotation
from glmmort.plots import style
from glmmort.report.text_summary import TextSummary
from glmmort.studies.median_regression import MedianRegression, median_regression


class RotationTest:
    """The result of ``rotation_test``.

    Attributes
    ----------
    slope, stderr : float
        The yearly rise in the drift of ``tau2``, and its standard error.
    pvalue : float
        One-sided, from Student's t: no rotation against a slope above zero.
    tau2 : DataFrame
        Each population's index, years down. It is NaN in years that a population lacks.
    converged : bool
        Whether every population's fit did.

    Examples
    --------
    >>> import glmmort as gm
    >>> gm.rotation_test(gm.select(gm.datasets.simulated_panel(), sex="female"))
    <Rotation test: 6 populations, ages 0-70, slope 0.00..., p-value ...>
    """

    def __init__(
        self, tau2: pd.DataFrame, ages: tuple[float, int], sex: str, unconverged: Sequence[object]
    ) -> None:
        self.tau2 = tau2.rename_axis(index="year", columns="population")
        self._ages = f"{ages[0]:g}-{ages[1]}"
        self._sex = sex
        self._unconverged = unconverged
        self._times, self._changes = yearly_changes(tau2)
        self._fit = median_regression(self._times, self._changes)
        self.slope = self._fit.slope
        self.stderr = self._fit.stderr
        self.pvalue = one_sided_pvalue(self._fit)
        self.converged = not unconverged
        if self._fit.crossings:
            warn(
                f"The standard error of the rotation at ages {self._ages} is doubtful: the quantile lines "
                "behind it cross. Add populations or years."
            )

    def summary(self) -> Summary:
        """The slope and its test, as a table.

        Examples
        --------
        >>> import glmmort as gm
        >>> test = gm.rotation_test(gm.select(gm.datasets.simulated_panel(), sex="female"))
        >>> "one-sided" in str(test.summary())
        True
        """
        summary = TextSummary(f"Rotation test: {self._sex}" if self._sex else "Rotation test")
        years = f"{self.tau2.index[0]}-{self.tau2.index[-1]}"
        summary.add_rows(
            [
                ["Populations", str(self.tau2.shape[1]), "Ages", self._ages],
                ["Changes in tau2", f"{self._fit.nobs:,}", "Years", years],
            ]
        )
        figures = (
            f"{self.slope:.6f}",
            f"{self.stderr:.6f}",
            f"{self.slope / self.stderr:.2f}",
            f"{self.pvalue:.2g}",
        )
        summary.add_rows([["slope", *figures]], ["", "estimate", "std err", "t", "one-sided p"])
        notes = [
            "Median regression of the yearly changes in tau2 on the year, with an intercept for each of "
            f"{listing(self.tau2.columns, shown=30)}.",
            "A slope above zero is rotation. The test takes the populations as independent.",
        ]
        if self._unconverged:
            notes.append(f"Not to be trusted: the fit did not converge for {listing(self._unconverged)}.")
        summary.add_notes(notes)
        return summary

    def plot(self, ax: Any = None) -> np.ndarray:
        """Two panels: each population's ``tau2``, and its yearly changes about their common trend (figure 2).

        Examples
        --------
        >>> import glmmort as gm
        >>> axes = gm.rotation_test(gm.select(gm.datasets.simulated_panel(), sex="female")).plot()
        """
        axes = style.panels(2, ax)
        left, right = axes
        few = self.tau2.shape[1] <= len(style.COLOURS)
        entries = []
        for number, (name, index) in enumerate(self.tau2.items()):
            pen = style.pen(number) if few else {"color": style.COLOURS[0], "alpha": 0.5}
            line = style.line(left, index, linewidth=1, **pen)
            if few:
                entries.append((line, str(name)))
        style.label(left, "Year", "Rotating index, tau2", f"{self._populations}, ages {self._ages}")
        style.legend(left, entries)

        level = self._fit.intercepts.mean()
        aligned = self._changes - self._fit.intercepts[:, None] + level
        dots = style.points(
            right, pd.Series(aligned.ravel(), self._times.ravel()), color=style.GREY, alpha=0.3
        )
        ends = np.array([np.nanmin(self._times), np.nanmax(self._times)])
        trend = style.line(
            right, pd.Series(level + self.slope * ends, ends), color=style.COLOURS[1], linewidth=2.2
        )
        right.axhline(0, color=style.GREY, linewidth=0.8)
        style.label(right, "Year", "Yearly change in tau2", f"Slope {self.slope:.5f}, p = {self.pvalue:.2g}")
        style.legend(right, [(dots, "At a common intercept"), (trend, "Median")])
        for each in axes:
            style.whole_ticks(each.xaxis, self.tau2.index)
        return axes

    @property
    def _populations(self) -> str:
        count = self.tau2.shape[1]
        return f"{count} populations" if count > 1 else f"{count} population"

    def __repr__(self) -> str:
        figures = f"slope {self.slope:.3g}, p-value {self.pvalue:.2g}"
        state = "" if self.converged else ", not converged"
        return f"<Rotation test: {self._populations}, ages {self._ages}, {figures}{state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class RotationScan:
    """The result of ``rotation_scan``.

    Attributes
    ----------
    table : DataFrame
        ``slope, stderr, pvalue, significant, converged`` by ``max_age``.
    threshold_age : int or None
        The oldest age up to which every test is significant, or None if the first is not.
    tests : dict
        Each ``RotationTest`` by its ``max_age``.
    converged : bool
        Whether every fit did.

    Examples
    --------
    >>> import glmmort as gm
    >>> gm.rotation_scan(gm.select(gm.datasets.simulated_panel(), sex="female"), [65, 70])
    <Rotation scan: oldest ages 65-70, ...>
    """

    def __init__(self, tests: Mapping[int, RotationTest], alpha: float) -> None:
        self.tests = dict(tests)
        self._alpha = alpha
        self.table = pd.DataFrame(
            [
                (test.slope, test.stderr, test.pvalue, test.pvalue < alpha, test.converged)
                for test in tests.values()
            ],
            pd.Index(list(tests), name="max_age"),
            ["slope", "stderr", "pvalue", "significant", "converged"],
        )
        significant_so_far = takewhile(lambda age: tests[age].pvalue < alpha, tests)
        self.threshold_age = max(significant_so_far, default=None)
        self.converged = all(test.converged for test in tests.values())

    def rotation(self) -> Rotation:
        """The threshold age and the slope there, for ``forecast(rotation=...)`` (section 5.2).

        Examples
        --------
        >>> import glmmort as gm
        >>> women = gm.select(gm.datasets.simulated_panel(), sex="female")
        >>> scan = gm.rotation_scan(women, [65, 70])
        >>> gm.RotationLC(gm.select(women, "SIM_A")).fit().forecast(50, rotation=scan.rotation())
        <Forecast: ages 0-100, years 2020-2069>
        """
        if self.threshold_age is None:
            age, test = next(iter(self.tests.items()))
            raise ValueError(
                f"Rotation is not significant at {self._alpha:g} even up to age {age} "
                f"(p = {test.pvalue:.2g}). Forecast without rotation=, or add populations to the test."
            )
        return Rotation(self.tests[self.threshold_age].slope, self.threshold_age)

    def plot(self, ax: Any = None) -> Any:
        """The slope by the oldest age fitted. A test is significant where the band lies above zero.

        Examples
        --------
        >>> import glmmort as gm
        >>> ax = gm.rotation_scan(gm.select(gm.datasets.simulated_panel(), sex="female"), [65, 70]).plot()
        """
        from matplotlib.patches import Patch

        ax = style.panel(ax)
        colour = style.COLOURS[0]
        slope = self.table["slope"]
        freedom = [test._fit.df_resid for test in self.tests.values()]
        margin = special.stdtrit(freedom, 1 - self._alpha) * self.table["stderr"]
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        style.band(ax, slope - margin, slope + margin, colour)
        entries = [
            (style.line(ax, slope, color=colour), "Slope"),
            (Patch(color=colour, alpha=0.2, linewidth=0), f"One-sided {100 * (1 - self._alpha):g}% limits"),
        ]
        if self.threshold_age is not None:
            mark = ax.axvline(self.threshold_age, color=style.COLOURS[1], linestyle="--", linewidth=1.2)
            entries.append((mark, f"Threshold age {self.threshold_age}"))
        style.whole_ticks(ax.xaxis, slope.index)
        style.label(ax, "Oldest age fitted", "Yearly rise in the drift of tau2")
        style.legend(ax, entries)
        return ax

    def __repr__(self) -> str:
        return f"<Rotation scan: {self._verdict()}>"

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:.3g}".format)
        return f"<p><strong>Rotation scan</strong>: {self._verdict()}</p>{table}"

    def _verdict(self) -> str:
        found = "no rotation" if self.threshold_age is None else f"threshold age {self.threshold_age}"
        state = "" if self.converged else ", not converged"
        return f"oldest ages {min(self.tests)}-{max(self.tests)}, {found} at level {self._alpha:g}{state}"


def yearly_changes(tau2: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The years t and the changes tau2(t) - tau2(t - 1), each as (population, change), padded with NaN.

    ``tau2`` is (year, population). A gap gives its mean change, at the mean of its years.
    """
    times, changes = np.full((2, tau2.shape[1], len(tau2) - 1), np.nan)
    for row, index in enumerate(tau2.to_numpy().T):
        known = ~np.isnan(index)
        years = tau2.index.to_numpy()[known]
        steps = np.diff(years)
        times[row, : len(steps)] = years[1:] - (steps - 1) / 2
        changes[row, : len(steps)] = np.diff(index[known]) / steps
    return times, changes


def one_sided_pvalue(fit: MedianRegression) -> float:
    """P(T > slope / stderr), for Student's T on the residual degrees of freedom."""
    return float(special.stdtr(fit.df_resid, -fit.slope / fit.stderr))
