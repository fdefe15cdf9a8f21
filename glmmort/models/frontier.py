"""Many populations above one mortality frontier (Hilton, Dodd, Forster and Smith)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from glmmort.data.cells import Cells
from glmmort.design.predictor import Expansion
from glmmort.errors import DataError, ForecastDataWarning, check_choice, listing
from glmmort.families.named import FamilyLike
from glmmort.forecast.cautions import Caution
from glmmort.forecast.dynamics import Dynamics
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.processes import RandomWalk
from glmmort.forecast.projection import Projection, Shock
from glmmort.forecast.projector import Fitted, Projector
from glmmort.glm.model import MortalityGLM
from glmmort.glm.results import MortalityResults
from glmmort.models.groups import crossed

#: A gap has exploded when the rate is this many times the frontier's, and the gap has more than doubled.
_EXPLODED_RATIO = 10


class _TrendProjector(Projector):
    period = {"": RandomWalk(drift=False, correlated=False)}

    def _period_dynamics(self) -> Dynamics:
        """The fitted ``kappa`` is shrunk, so scale its steps to the variance that the fit found for them."""
        dynamics, (source,) = super()._period_dynamics(), self.periods.sources
        steps = np.diff(self.periods.series(self.fitted.params)) ** 2 / np.diff(self.periods.times)
        shown = self.periods.observed[:, 1:].sum() / self.fitted.lam[source.position][0] * self.fitted.scale
        dynamics.dof *= np.clip(steps.sum() / shown, 1e-3, 1)
        return dynamics


class _FrontierProjector(_TrendProjector):
    """Draws the coefficients themselves, not their linear effect, so that no gap turns negative."""

    def __init__(self, fitted: Fitted, steps: int, options: ForecastOptions) -> None:
        super().__init__(fitted, steps, options)
        if (
            not fitted.cells.ages.min()
            <= self.rows["age"].min()
            <= self.rows["age"].max()
            <= fitted.cells.ages.max()
        ):
            raise ValueError("A gap is known to be positive only at the fitted ages. Keep ages= within them.")

    def cautions(self) -> Iterator[Caution]:
        yield from super().cautions()
        fitted = self.fitted
        gaps = self._on_grid(self.predictor.only(fitted.surfaces["gaps"][0]).at(fitted.params).eta)
        exploded = gaps > np.maximum(np.log(_EXPLODED_RATIO), 2 * gaps[:, :1])
        first: dict[str, str] = {}
        for year, row in np.argwhere(exploded.T):
            group = " ".join(str(self.rows[name][row]) for name in fitted.cells.varying_strata)
            first.setdefault(group, f"{group} in {self.years[year]} (age {self.rows['age'][row]})")
        if first:
            yield Caution(
                f"The gap to the frontier explodes, to rates over {_EXPLODED_RATIO} times the frontier's, "
                f"for {listing(first.values(), shown=8)}. Forecast fewer steps; trend='linear' grows more "
                "slowly.",
                ForecastDataWarning,
            )

    def __call__(self, params: np.ndarray) -> Projection:
        self._params = params
        projection = super().__call__(params)
        for name, (terms, is_common) in self.fitted.surfaces.items():
            rows = self.rows.key(["age"]).examples if is_common else np.arange(self.rows.size)
            index = (
                pd.Index(self.rows["age"][rows], name="age")
                if is_common
                else self.fitted.cells.index_of(self.rows)
            )

            def surface(params: np.ndarray, terms: list[int] = terms, rows: np.ndarray = rows) -> np.ndarray:
                return self._on_grid(self.predictor.only(terms).at(params).eta)[..., rows, 1:]

            # The coefficients are the first thing drawn, so a surface's paths are those of the rates.
            shocks = [_Draws(self.fitted, params, surface)] * self.has_parameter_uncertainty
            projection.surfaces[name] = index, Projection(surface(params), shocks)
        return projection

    def _coefficient_shock(self, expansion: Expansion) -> Shock:
        def log_rates(params: np.ndarray) -> np.ndarray:
            return self.timeline.departures(self._on_grid(self.predictor.at(params).eta))

        linear = super()._coefficient_shock
        return _Draws(self.fitted, self._params, log_rates, lambda: linear(expansion).variance())

    def _on_grid(self, eta: np.ndarray) -> np.ndarray:
        """As (row, year), after the batch axis if there is one."""
        return np.minimum(eta, 300).T.reshape(*eta.shape[1:], *self.shape)


@dataclass(frozen=True)
class _Draws:
    """A function of coefficients drawn from the Laplace approximation, and cut off at their bound of zero."""

    fitted: Fitted
    params: np.ndarray
    function: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[], np.ndarray | None] = lambda: None

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        root, bounded = self.fitted.covariance_root(), self.fitted.inequalities.matrix.indices
        params = self.params[:, None] + root @ rng.standard_normal((root.shape[1], count))
        params[bounded] = np.maximum(params[bounded], 0)
        return np.ascontiguousarray(self.function(params) - self.function(self.params))


class Frontier(MortalityGLM):
    """``log m = mu(x) + beta(x) t + gamma(x, c) exp(delta(x, c) t + lambda(x, c) t**2) + kappa(t, c)``.

    The first two terms are the frontier, ``results.frontier``. The third is each population's gap above it,
    ``results.gaps``, which is never negative. ``t`` is the year, centred and scaled to unit variance. The fit
    is the posterior mode with Laplace intervals, which approximates the paper's sampler.

    Parameters
    ----------
    data : DataFrame
        Two or more populations, which may cover different years. The paper leaves out infants.
    trend : {"linear", "quadratic"}
        Whether the gaps have ``lambda``. Quadratic gaps can explode far ahead, and the forecast then warns.
    gap_sd : float
        The standard deviation of the prior that pulls ``gamma`` to zero, and so the frontier up to the data.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.simulated_panel(), sex="female", ages=(50, 89))
    >>> res = gm.Frontier(data).fit()
    >>> len(res.frontier), bool((res.gaps >= 0).all(axis=None))
    (40, True)
    """

    _projector = _FrontierProjector

    def __init__(
        self,
        data: pd.DataFrame,
        trend: str = "linear",
        gap_sd: float = 0.1,
        family: FamilyLike = "negative_binomial",
    ) -> None:
        check_choice("trend", trend, ("linear", "quadratic"))
        cells = Cells(data)
        cells.require_several_groups("Frontier")
        by, t = crossed(cells.varying_strata), _scaled_year(cells)
        terms, constraints = _trend_terms(cells, by)
        gamma, change = _smooth(cells, 10, f"prior_sd={float(gap_sd)}"), _smooth(cells, 10, "shrink=True")
        changes = {f"{change}:I({t})": "delta"} | (
            {f"{change}:I(({t}) ** 2)": "lambda"} if trend == "quadratic" else {}
        )
        self._component_names = terms | {f"mult.left:{gamma}{by}": "gamma"}
        self._component_names |= {f"mult.right:{term}{by}": name for term, name in changes.items()}
        formula = f"deaths ~ 0 + {' + '.join(terms)} + mult({gamma}, exp({' + '.join(changes)})){by}"
        super().__init__(formula, cells, family, constraints=[*constraints, f"mult.left:{gamma}{by} >= 0"])

    def _surfaces(self) -> dict[str, tuple[list[int], bool]]:
        frontier = [
            i
            for i, term in enumerate(self._formula.terms)
            if self._component_names[term.name] in ("mu", "beta")
        ]
        return {"frontier": (frontier, True), "gaps": (list(self._formula.products[0].terms), False)}

    def _notes(self, results: MortalityResults) -> list[str]:
        return ["The estimates are the posterior mode, and the standard errors Laplace's approximation."]


class IndependentTrend(MortalityGLM):
    """``log m = mu(x) + beta(x) t + kappa(t)``: one population by itself, the comparator of ``Frontier``.

    Parameters
    ----------
    data : DataFrame
        One population.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.IndependentTrend(gm.select(gm.datasets.denmark(), sex="female", ages=(1, 98))).fit()
    >>> list(res.components)
    ['mu', 'beta', 'kappa']
    """

    _one_population = True
    _projector = _TrendProjector

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "negative_binomial") -> None:
        cells = Cells(data)
        self._component_names, constraints = _trend_terms(cells, "")
        super().__init__(
            "deaths ~ 0 + " + " + ".join(self._component_names), cells, family, constraints=constraints
        )


def _trend_terms(cells: Cells, by: str) -> tuple[dict[str, str], list[str]]:
    mu, kappa = _smooth(cells, 5, "shrink=True"), f"random_walk(year){by}"
    terms = {mu: "mu", f"{mu}:I({_scaled_year(cells)})": "beta", kappa: "kappa"}
    return terms, [f"{part}({kappa}) = 0" for part in ("sum", "trend", "curvature")]


def _smooth(cells: Cells, knot_spacing: int, option: str) -> str:
    return f"s(age, n_splines={max(ceil(np.ptp(cells.ages) / knot_spacing), 1) + 3}, order=1, {option})"


def _scaled_year(cells: Cells) -> str:
    if len(cells.years) < 5:
        raise DataError(
            f"A trend and a period effect need five or more years, and the data has {len(cells.years)}."
        )
    return f"(year - {cells.years.mean():.6g}) / {cells.years.std():.6g}"
