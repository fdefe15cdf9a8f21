"""Hermite splines for several populations, which never cross (Tang, Li and Tickle 2022)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells
from glmmort.errors import DataError, check_choice, listing
from glmmort.families.named import FamilyLike
from glmmort.fitting.fit import Fit
from glmmort.fitting.prediction import rate_grid
from glmmort.fitting.spec import Extras, Spec
from glmmort.formula.bases import HERMITE_KINDS
from glmmort.glm.model import MortalityGLM
from glmmort.models.groups import category, crossed
from glmmort.models.hermite import hermite_term, oldest_age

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
        terms = alpha.terms + omega.terms
        slopes = list(HERMITE_KINDS[kind][2:])
        if slopes:
            terms.append(f"{hermite_term(slopes, x0, x1)}:C(year)")
        formula = "deaths ~ 0 + " + " + ".join(terms)
        chains = _chains(cells, order)
        ordering = [" >= ".join(map(level.of, chain)) for chain in chains for level in (alpha, omega)]
        if midpoint:
            unordered = MortalityGLM(formula, cells, family).fit()
            ordering += _midpoints(unordered.components["omega"], omega, chains)
        pairs = [(cells.groups[high], cells.groups[low]) for chain in chains for high, low in pairwise(chain)]
        spec = Spec(formula, constraints=ordering, oldest_age=oldest_age(x1), extras=_Ordered(pairs))
        super().__init__(spec, cells, family)


@dataclass(frozen=True)
class _Ordered(Extras):
    #: groups whose rates lie above, and below
    pairs: list[tuple[Group, Group]]

    def doubts(self, fit: Fit) -> list[str]:
        """The ordering does not reach a year without data, whose levels are extrapolated."""
        cells = fit.cells
        if len(np.unique(cells.year_codes[cells.used])) == len(cells.years):
            return []
        rates = cells.table(rate_grid(fit, cells.row_columns))
        crossed_in = np.zeros(len(cells.years), dtype=bool)
        for high, low in self.pairs:
            crossed_in |= (rates.loc[high] - rates.loc[low] < -1e-12).any().to_numpy()
        if not crossed_in.any():
            return []
        return [
            f"The rates extrapolated to {listing(cells.years[crossed_in])} cross. Drop those empty years."
        ]


class _Level:
    """``alpha`` or ``omega``: a sum of terms, each crossed with the year and some columns."""

    def __init__(self, cells: Cells, basis: str, by: list[list[str]]) -> None:
        self.cells = cells
        self.basis = basis
        self.by = by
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
        when = "" if year is None else f"[{year}]"
        pieces = []
        for columns in self.by:
            picks = [
                f":{category(name)}[{label}]" for name, label in zip(columns, self.labels(group, columns))
            ]
            pieces.append(f"{self.basis}{''.join(picks)}:C(year){when}")
        return " + ".join(pieces)


def _check_common_years(cells: Cells) -> None:
    """A year that only some groups have would leave the others' levels outside the ordering."""
    seen = np.zeros((len(cells.groups), len(cells.years)), dtype=bool)
    seen[cells.group_codes[cells.row_codes[cells.used]], cells.year_codes[cells.used]] = True
    lacking = np.argwhere(~seen & seen.any(axis=0))
    if len(lacking):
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
        return _men_above_women(cells)
    varying = [cells.strata.index(name) for name in cells.varying_strata]
    known = {
        name: i for i, group in enumerate(cells.groups) for name in (group, tuple(group[j] for j in varying))
    }
    wanted = [tuple(entry) if isinstance(entry, (tuple, list)) else (entry,) for entry in order]
    unknown = [entry for entry in wanted if entry not in known]
    if unknown:
        raise DataError(f"order names {listing(unknown)}, and the data has {listing(cells.groups, shown=8)}.")
    chain = [known[entry] for entry in wanted]
    if len(set(chain)) < max(len(chain), 2):
        raise DataError(f"order must name two or more groups, each once, not {listing(wanted)}.")
    return [chain]


def _men_above_women(cells: Cells) -> list[list[int]]:
    at = cells.strata.index("sex") if "sex" in cells.strata else 0
    chains = []
    for number, group in enumerate(cells.groups):
        women = (*group[:at], "female", *group[at + 1 :])
        if group[at] == "male" and women in cells.groups:
            chains.append([number, cells.groups.index(women)])
    if not chains:
        raise DataError(
            "No population has both sexes, so give order=, from high mortality to low: "
            f"{cells.describe_groups()}."
        )
    return chains


def _midpoints(unordered: pd.Series, omega: _Level, chains: list[list[int]]) -> list[str]:
    """Bounds that part neighbours in a chain, halfway between the ranked omegas of the ``unordered`` fit."""
    bounds = []
    for chain in chains:
        distinct = {omega.labels(group, omega.by[0]): group for group in chain}
        if len(distinct) < 2:
            continue
        fitted = np.array([unordered.loc[labels if len(labels) > 1 else labels[0]] for labels in distinct])
        ranked = np.sort(fitted, axis=0)[::-1]
        middles = (ranked[:-1] + ranked[1:]) / 2
        for (high, low), by_year in zip(pairwise(distinct.values()), middles):
            for year, middle in zip(omega.cells.years, by_year):
                bounds.append(f"{omega.of(high, year)} >= {middle:.6f} >= {omega.of(low, year)}")
    return list(dict.fromkeys(bounds))
