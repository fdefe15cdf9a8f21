"""What the forecast of ``HybridAPCI`` adds to the APCI's: a bridge to the tail, and shocks for infants."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glmmort.design.predictor import Expansion, Predictor
from glmmort.fitting.plan import Plan
from glmmort.forecast.distribution import Additive, Distribution, LinearNoise, Noise
from glmmort.forecast.formula_projection import FormulaProjection

#: The bridge ends this many years of age after the body does.
_BRIDGE_LENGTH = 10
#: The step that the fit itself leaves at the join closes over this many years.
_CLOSING_YEARS = 10
#: The infants' variance is estimated from changes over as many years as this.
_LONGEST_LAG = 10


class HybridProjection(FormulaProjection):
    """The APCI's projection, with the first ages of the tail bridged and a random walk for infants."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rows["age"].min() < 1 <= self.fit.cells.ages.min():
            raise ValueError(
                "The data has no infants, so the model has no rate for them. Start ages= at 1 or later."
            )

    def predictor_distribution(self, params: np.ndarray) -> Distribution:
        unbridged = self.additive(params)
        correction = (self._bridge @ self._trend.at(params).eta).reshape(self.design.shape)
        central = unbridged.central + self.timeline.departures(correction)
        return Additive(central, [*unbridged.noises, *self._infant_noises])

    def coefficient_noise(self, params: np.ndarray, expansion: Expansion) -> Noise:
        """The coefficients' error crosses the bridge too, or each path would break at the join."""
        error = self.linear_coefficient_noise(expansion)
        bridged = self.timeline.noise(self._bridge @ self._trend.at(params).matrix(), error.root)
        return replace(error, matrix=error.matrix + bridged.matrix)

    @cached_property
    def _piers(self) -> np.ndarray:
        tail_ages = self.fit.spec.stages[-1].ages
        assert tail_ages is not None
        return bridge_piers(tail_ages[0])

    @cached_property
    def _trend(self) -> Predictor:
        ages = np.append(self._piers, self.rows["age"])
        return terms_at(self.fit.plan, ("mu", "alpha", "tail"), ages, self.design.years)

    @cached_property
    def _bridge(self) -> sparse.csr_array:
        # Observed rates have no step at the join, so closing the fit's would open one.
        kept = np.ones(self.steps + 1)
        if self.options.jump_off == "fitted":
            kept = np.maximum(1 - np.arange(self.steps + 1) / _CLOSING_YEARS, 0)
        return bridge_correction(self._piers, self.rows["age"], kept)

    @cached_property
    def _infant_noises(self) -> list[LinearNoise]:
        """Infants depart from their line by a random walk, whose steps have variance s^2.

        After h years that adds r^2 + h s^2 + h^2 s^2 / 10 to the variance of the log rate: r is how far the
        last year lies from the fit, and s^2 / 10 is the variance of a past decade's slope about the line.
        The pace of infant decline changes for decades at a time, so the line's own error is far too small.
        """
        fit = self.fit
        cells = fit.cells
        is_infant = self.rows["age"] == 0
        seen = cells.used & (cells.columns["age"] == 0)
        if not (is_infant.any() and seen.any()):
            return []
        years = cells.columns["year"][seen]
        deaths = cells.deaths[seen] + 0.5  # a year without deaths has no log rate
        observed = fit.family.predictor(np.log(deaths / cells.exposure[seen]))
        noise = fit.family.scale / deaths
        line = terms_at(fit.plan, ("infant",), np.array([0]), years).at(fit.params).eta
        gamma = terms_at(fit.plan, ("gamma",), np.array([0]), years).at(fit.params).eta

        # The forecast holds gamma still, so its past movement counts as part of the walk.
        walk = observed - line
        recent = years > years[-1] - (self.options.lookback or np.inf)
        variance = walk_variance(years[recent], walk[recent], noise[recent])
        last_residual = walk[-1] - gamma[-1]
        start_variance = max(last_residual**2 - noise[-1], 0)
        slope_variance = variance / _LONGEST_LAG

        # An observed jump-off removes the error of the start, and an expert tempers that of the slope.
        steps = self.steps
        line_design = np.column_stack([np.ones(steps + 1), np.arange(steps + 1)])
        line_error = self.timeline.noise(
            sparse.csr_array(np.kron(is_infant[:, None], line_design)),
            np.diag(np.sqrt([start_variance, slope_variance])),
        )
        yearly_steps = LinearNoise(
            sparse.csr_array(sparse.kron(is_infant[:, None], sparse.identity(steps))),
            np.sqrt(variance) * np.tri(steps),
            (self.rows.size, steps),
        )
        return [line_error, yearly_steps]


def terms_at(plan: Plan, names: tuple[str, ...], ages: np.ndarray, years: np.ndarray) -> Predictor:
    """The components whose names begin with one of ``names``, at each age in each year, age by age."""
    terms = [i for i, term in enumerate(plan.formula.terms) if plan.spec.label(term.name).startswith(names)]
    rows = plan.cells.row_columns.take(np.zeros(len(ages), dtype=int)).replace(age=ages)
    return plan.formula.predictor(plan.cells.crossed(rows, years), terms=terms)


def bridge_piers(first_of_tail: int) -> np.ndarray:
    """The four ages on which the bridge rests: the body's last two, and two of the tail."""
    start = first_of_tail - 1
    end = start + _BRIDGE_LENGTH
    return np.array([start - 1, start, end, end + 1])


def bridge_correction(piers: np.ndarray, ages: np.ndarray, kept: np.ndarray) -> sparse.csr_array:
    """The linear map from the trend f(x, t), which has no period or cohort effect, to what the bridge adds.

    Between the inner piers, f gives way to the cubic in x that equals it at all four piers p, and so meets
    the body and the tail in both level and slope. With Lagrange's weights L, that cubic lies above f by

        d(x, t) = sum_j L_j(x) f(p_j, t) - f(x, t)

    The correction is d(x, t) - kept(t) d(x, 0), and zero at other ages. ``kept``, as (year,), is the share of
    the fit's own step that remains: 1 in the last fitted year, t = 0, so that the forecast starts from the
    fit. The map takes f as (piers and then ages, year) and gives (age, year), both flattened.
    """
    lagrange = np.vander(ages - piers[1], 4) @ np.linalg.inv(np.vander(piers - piers[1], 4))
    on_bridge = (ages > piers[1]) & (ages < piers[2])
    across_ages = np.hstack([lagrange, -np.eye(len(ages))]) * on_bridge[:, None]
    across_years = np.eye(len(kept))
    across_years[:, 0] -= kept
    return sparse.csr_array(sparse.kron(sparse.csr_array(across_ages), across_years, format="csr"))


def walk_variance(years: np.ndarray, values: np.ndarray, noise: np.ndarray) -> float:
    """The variance s^2 of a year's step in a random walk y, which is seen with noise of known variance v.

        E (y_t - y_u)^2 = (t - u) s^2 + v_t + v_u

    is summed over the pairs of years up to ten apart, and solved for s^2. Yearly steps alone would be mostly
    noise in a small country, and miss slow swings in a large one. All three arrays are (year,).
    """
    lags = years[:, None] - years
    pairs = (lags > 0) & (lags <= _LONGEST_LAG)
    if not pairs.any():
        return 0.0
    squares = (values[:, None] - values) ** 2 - (noise[:, None] + noise)
    return max(float(squares[pairs].sum() / lags[pairs].sum()), 0.0)
