"""Hermite splines for several populations, which never cross (Tang, Li and Tickle 2022)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells
from glmmort.errors import DataError, check_choice, listing, warn
from glmmort.families.named import FamilyLike
from glmmort.formula.bases import HERMITE_KINDS
from glmmort.glm.model import MortalityGLM
from glmmort.glm.results import MortalityResults
from glmmort.models.groups import category, crossed
from glmmort.models.hermite import hermite_reach, hermite_term

Group = tuple[object, ...]


class JointHermite(MortalityGLM):
    """``Hermite`` for several populations, with common slopes and with ``alpha`` and ``omega`` in order.

    Ordered populations cross at no age: in the fit, in the forecast, or on any simulated path. Each gap is
    forecast as the square of a series that reverts to its mean, and the common level as a random walk.

    Parameters
    ----------
    data : DataFrame
        Two or more populations or sexes.
    kind : {"HS4", "HS3", "HS2", "HS1"}
    order : sequence of (population, sex), optional
        From the highest mortality to the lowest. By default males lie above the females of their population.
    x0, x1 : int, optional
        As for ``Hermite``.
    midpoint : bool
        Also hold each ``omega`` on its side of a fixed midpoint, as in the paper's appendix A. The midpoints
        are those of the fit without any ordering.
    common_omega : bool
        One ``omega`` for all the populations of a sex.
    risk_factors : sequence of str
        Columns whose effects on ``alpha`` add to that of sex (equation 5), in place of an ``alpha`` for each
        population. ``"population"`` may be one.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.JointHermite(gm.select(gm.datasets.denmark(), ages=(56, 98))).fit()
    >>> rates = res.forecast(80).rates
    >>> bool((rates.loc["DNK", "male"] > rates.loc["DNK", "female"]).all(axis=None))
    True
    """

    def __init__(
        self,
        data: pd.DataFrame,
        kind: str = "HS4",
        order: Sequence[Group] | None = None,
        x0: float | None = None,
        x1: float | None = None,
        midpoint: bool = False,
        common_omega: bool = False,
        risk_factors: Sequence[str] = (),
        family: FamilyLike = "poisson",
    ) -> None:
        check_choice("kind", kind, HERMITE_KINDS)
        risk_factors = [risk_factors] if isinstance(risk_factors, str) else list(risk_factors)
        cells = Cells(data, risk_factors)
        cells.require_several_groups("JointHermite")
        _check_common_years(cells)
        by_sex = [name for name in cells.varying_strata if name == "sex"]
        additive = [[], *([name] for name in dict.fromkeys([*by_sex, *risk_factors]))]
        alpha = _Level(
            cells, hermite_term(["alpha"], x0, x1), additive if risk_factors else [cells.varying_strata]
        )
        omega = _Level(
            cells, hermite_term(["omega"], x0, x1), [by_sex if common_omega else cells.varying_strata]
        )
        slopes = list(HERMITE_KINDS[kind][2:])
        formula = " + ".join(
            [
                "deaths ~ 0",
                *alpha.terms,
                *omega.terms,
                *[f"{hermite_term(slopes, x0, x1)}:C(year)"] * bool(slopes),
            ]
        )
        chains = _chains(cells, order)
        ordering = [
            " >= ".join(level.of(group) for group in chain) for chain in chains for level in (alpha, omega)
        ]
        if midpoint:
            ordering += _midpoints(
                MortalityGLM(formula, cells, family).fit().components["omega"], omega, chains
            )
        super().__init__(formula, cells, family, constraints=ordering)
        self._reach = hermite_reach(x1)
        self._pairs = [
            [cells.groups[group] for group in pair] for chain in chains for pair in pairwise(chain)
        ]

    def _check(self, results: MortalityResults) -> None:
        if len(np.unique(self._cells.year_codes[self._cells.used])) < len(self._cells.years):
            crossings = sum(
                (results.rates.loc[high] - results.rates.loc[low] < -1e-12).any() for high, low in self._pairs
            )
            if np.any(crossings):
                warn(
                    f"The rates extrapolated to {listing(self._cells.years[np.flatnonzero(crossings)])} "
                    "cross. Drop those empty years."
                )


class _Level:
    """``alpha`` or ``omega``: a sum of terms, each crossed with the year and some columns."""

    def __init__(self, cells: Cells, basis: str, by: list[list[str]]) -> None:
        self.cells, self.basis, self.by = cells, basis, by
        self.terms = [f"{basis}{crossed(columns)}:C(year)" for columns in by]
        for name in (name for columns in by for name in columns):
            if name not in cells.columns or not _is_constant_in_groups(cells, name):
                raise DataError(
                    f"The risk factor {name!r} must be a column with one value for each population and sex."
                )

    def labels(self, group: int, columns: list[str]) -> Group:
        return tuple(self.cells.row_columns[name][self.cells.group_rows[group][0]] for name in columns)

    def of(self, group: int, year: int | None = None) -> str:
        """A group's level, in the words of a constraint."""
        picks = (
            "".join(f":{category(n)}[{v}]" for n, v in zip(names, self.labels(group, names)))
            for names in self.by
        )
        return " + ".join(f"{self.basis}{pick}:C(year)" + f"[{year}]" * (year is not None) for pick in picks)


def _check_common_years(cells: Cells) -> None:
    """A year that only some groups have would leave the others' levels outside the ordering."""
    seen = np.zeros((len(cells.groups), len(cells.years)), dtype=bool)
    seen[cells.group_codes[cells.row_codes[cells.used]], cells.year_codes[cells.used]] = True
    if len(lacking := np.argwhere(~seen & seen.any(axis=0))):
        places = (" ".join(map(str, [*cells.groups[group], cells.years[year]])) for group, year in lacking)
        raise DataError(
            f"JointHermite needs every group in the same years, and has no {listing(places)}. Select the "
            "common years."
        )


def _is_constant_in_groups(cells: Cells, name: str) -> bool:
    return len(cells.columns.key([*cells.strata, name]).examples) == len(cells.groups)


def _chains(cells: Cells, order: Sequence[Group] | None) -> list[list[int]]:
    """Runs of groups, from high mortality to low."""
    if order is None:
        at = cells.strata.index("sex") if "sex" in cells.strata else 0
        pairs = [
            (group, (*group[:at], "female", *group[at + 1 :]))
            for group in cells.groups
            if group[at] == "male"
        ]
        if not (
            chains := [[cells.groups.index(g) for g in pair] for pair in pairs if pair[1] in cells.groups]
        ):
            raise DataError(
                "No population has both sexes, so give order=, from high mortality to low: "
                f"{cells.describe_groups()}."
            )
        return chains
    varying = [cells.strata.index(name) for name in cells.varying_strata]
    known = {
        name: i for i, group in enumerate(cells.groups) for name in (group, tuple(group[j] for j in varying))
    }
    wanted = [tuple(entry) if isinstance(entry, (tuple, list)) else (entry,) for entry in order]
    if unknown := [entry for entry in wanted if entry not in known]:
        raise DataError(f"order names {listing(unknown)}, and the data has {listing(cells.groups, shown=8)}.")
    chain = [known[entry] for entry in wanted]
    if len(set(chain)) < max(len(chain), 2):
        raise DataError(f"order must name two or more groups, each once, not {listing(wanted)}.")
    return [chain]


def _midpoints(unordered: pd.Series, omega: _Level, chains: list[list[int]]) -> list[str]:
    bounds = []
    for chain in chains:
        distinct = {omega.labels(group, omega.by[0]): group for group in chain}
        if len(distinct) > 1:
            ranked = -np.sort(
                -np.array([unordered.loc[labels if len(labels) > 1 else labels[0]] for labels in distinct]),
                axis=0,
            )
            for (high, low), middles in zip(pairwise(distinct.values()), (ranked[:-1] + ranked[1:]) / 2):
                years = zip(omega.cells.years, middles)
                bounds += [
                    f"{omega.of(high, year)} >= {middle:.6f} >= {omega.of(low, year)}"
                    for year, middle in years
                ]
    return list(dict.fromkeys(bounds))
