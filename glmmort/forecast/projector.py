"""From a formula's coefficients to the distribution of its future log rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.design.constraints import Constraints
from glmmort.design.predictor import Expansion, Predictor
from glmmort.errors import DataError, ForecastDataWarning, FormulaError, listing
from glmmort.forecast.cautions import Advice, Caution
from glmmort.forecast.charts import Chart, GapChart
from glmmort.forecast.continuation import Continuation, beyond_cohorts, smooth_year_axis
from glmmort.forecast.dynamics import Dynamics, Paths
from glmmort.forecast.indices import Indices
from glmmort.forecast.options import ForecastOptions
from glmmort.forecast.processes import ARIMA, Process, RandomWalk
from glmmort.forecast.projection import LinearShock, PeriodShock, Projection, Shock
from glmmort.forecast.timeline import Timeline
from glmmort.formula.factors import Coded, Factor, Smooth
from glmmort.formula.formula import Formula
from glmmort.formula.terms import TIME

_LEAP_REMEDY = "Forecast with jump_off='observed'."


@dataclass(frozen=True)
class Fitted:
    """What a forecast needs to know of a fit. The mappings have an entry per term."""

    formula: Formula
    cells: Cells
    params: np.ndarray
    observed: Mapping[int, np.ndarray]
    lam: Mapping[int, np.ndarray]
    scale: float
    names: Mapping[str, str]
    inequalities: Constraints
    surfaces: Mapping[str, tuple[list[int], bool]]
    covariance_root: Callable[[], np.ndarray]

    def indices(self, variable: str) -> Indices:
        times = self.cells.columns.distinct([variable])[variable]
        return Indices(self.formula, variable, times, self.observed, self.names)


class Projector:
    """Plans a forecast once. Calling it projects any coefficients: the fit's, or a bootstrap replicate's.

    The formula is evaluated from the last fitted year on, with every index held at its last level. Each index
    then adds its own movement. A preset changes the defaults below, or overrides a hook.
    """

    #: the process of each period component that is not to follow the entry for ""
    period: ClassVar[Mapping[str, Process]] = {"": RandomWalk()}
    cohort: ClassVar[Process | Literal["hold"]] = ARIMA(1, 1, 0)
    rotates: ClassVar[bool] = False

    def __init__(self, fitted: Fitted, steps: int, options: ForecastOptions) -> None:
        self.fitted, self.options, cells = fitted, options, fitted.cells
        if options.rotation is not None and not self.rotates:
            raise ValueError("rotation= is an option of RotationLC and CoherentRotationLC. Leave it out.")
        self.rows = cells.row_columns if options.ages is None else cells.rows_for(options.ages)
        self.years = cells.years[-1] + np.arange(limits.check_count("steps", steps, limits.STEPS) + 1)
        self.shape = (self.rows.size, len(self.years))
        limits.check_memory("This forecast", 30 * self.rows.size * len(self.years), "Forecast fewer steps.")
        self.cells = cells.crossed(self.rows, self.years)
        self.periods, self.cohorts = fitted.indices("year"), fitted.indices("cohort")
        self.predictor = self._frozen_predictor()
        self.chart = self._chart()
        self.timeline = Timeline(options, steps, cells, self.rows)
        self.continuations = {
            i: Continuation(term, axis, self.cells, fitted.lam[i], fitted.scale)
            for i, term in enumerate(fitted.formula.terms)
            if not term.prefix and (axis := smooth_year_axis(term)) is not None and not self._is_index(i)
        }
        self.predictor = self.predictor.only(self.predictor.blocks.keys() - self.continuations.keys())
        self._loadings = {each: each.fixed_loadings(self.rows) for each in (self.periods, self.cohorts)}
        self.period_dynamics = self._period_dynamics() if len(self.periods) else None
        self.cohort_dynamics = self._cohort_dynamics() if len(self.cohorts) else None

    def __call__(self, params: np.ndarray) -> Projection:
        expansion = self.predictor.at(params)
        eta = (expansion.eta + sum(each.matrix @ params for each in self.continuations.values())).reshape(
            self.shape
        )
        shocks = [self._coefficient_shock(expansion)] if self.has_parameter_uncertainty else []
        if self.period_dynamics is not None:
            loadings, series = self.loadings(self.periods, expansion), self._period_series(params)
            paths = self.period_dynamics.paths(self.chart.to_latent(series))
            eta += loadings @ (self.chart.from_latent(paths.mean) - series[:, -1:])
            eta += self._period_adjustment(loadings, series)
            bend = None if type(self.chart) is Chart else self.chart.from_latent
            shocks.append(
                PeriodShock(loadings, Paths(paths.mean[:, 1:], self._period_response, paths.root), bend)
            )
        if self.cohort_dynamics is not None:
            moved, shock = self._cohort_movement(self.cohort_dynamics, params, expansion)
            eta += moved
            shocks.append(shock)
        return Projection(self.timeline.central(eta), [*shocks, *self._fixed_shocks])

    @cached_property
    def has_parameter_uncertainty(self) -> bool:
        """By default it counts where the trend lies in the coefficients, as it does for ``s(age):year``."""
        if self.options.parameter_uncertainty is not None:
            return self.options.parameter_uncertainty
        terms = enumerate(self.fitted.formula.terms)
        trending = any(term.variables & TIME and not self._is_index(i) for i, term in terms)
        return (trending or not len(self.periods)) and not isinstance(self.chart, GapChart)

    def idle_options(self) -> Iterator[str]:
        """A message for each option that finds nothing to act on."""
        options = self.options
        if options.period is not None and not len(self.periods):
            yield "period= has no effect, since the model has no index such as C(year). Leave it out."
        if isinstance(options.cohort, Process) and not len(self.cohorts):
            yield "cohort= has no effect, since the model has no index such as C(cohort). Leave it out."
        shapes = self.period_dynamics.shapes if self.period_dynamics else []
        if options.lookback and not any(shape.drift or shape.differences == 2 for shape in shapes):
            yield "lookback= leaves the trend as it is, since that is no index's drift. Fit fewer years."

    def cautions(self) -> Iterator[Caution]:
        """Doubts that the central rates need not show."""
        cells, expert = self.fitted.cells, self.options.expert
        if expert is not None and expert.rate > 0:
            yield Caution(
                f"The expert's rate={expert.rate:g} makes mortality rise for ever, since it is the yearly "
                f"change in the log rate. For an improvement of {expert.rate:.1%} a year, give "
                f"rate={-expert.rate:g}."
            )
        terms = self.fitted.formula.terms
        free = [source.term for source in self.periods.sources if source.position not in self.fitted.lam]
        yearly = cells.deaths[cells.used].sum() / len(cells.years)
        if free and yearly < 100 * len(cells.groups):
            yield Caution(
                f"With only {yearly:.0f} deaths a year the period indices are mostly noise, and so is their "
                "forecast. Use a smooth trend, such as IndependentTrend, or an Ensemble with a reference "
                "panel.",
                ForecastDataWarning,
            )
        for smooth in (terms[i] for i in self.continuations if len(terms[i].axes) == 1):
            if levels := [term.name for term in free if len(term.axes) == 1 and not term.prefix]:
                yield Caution(
                    f"{smooth.name} adds nothing to {levels[0]} in the fit, so the data cannot tell its "
                    f"smoothness, on which the forecast's intervals rest. Drop {smooth.name}."
                )

    def advice(self) -> Advice:
        """What this model carries on, and the cures that it can take."""
        cause = "The model carries on a trend at each age, which need not hold for so long."
        if self.options.expert is not None and self.options.expert.rate > 0:
            return Advice("That is the expert's rate.", "Make it negative.", _LEAP_REMEDY)
        if self.continuations:
            cause = "The smooth carries on the slope of the last few years."
        elif "cohort" in self.fitted.formula.variables:
            cause = "The cohort effect and the period trend go on separately, and need not balance as before."
        apart = "to each group " if len(self.fitted.cells.groups) > 1 else ""
        leap_remedy = _LEAP_REMEDY
        if isinstance(self.chart, GapChart):
            leap_remedy = "Fit each group by itself, and forecast with jump_off='observed'."
        return Advice(cause, f"Fit an Ensemble {apart}instead: its improvements are steady.", leap_remedy)

    def dynamics_table(self) -> pd.DataFrame:
        assert self.period_dynamics is not None
        return self.period_dynamics.summary(self.chart.to_latent(self._period_series(self.fitted.params)))

    def loadings(self, indices: Indices, expansion: Expansion) -> np.ndarray | sparse.csr_array:
        """The effect of each index on the log rate of each row."""
        dense = self.rows.size * len(indices) < 2**20
        if dense and sparse.issparse(self._loadings[indices][0]):
            self._loadings[indices] = [fixed.toarray() for fixed in self._loadings[indices]]
        pieces = []
        for source, fixed in zip(indices.sources, self._loadings[indices]):
            slope = expansion.slopes[source.position]
            pieces.append(fixed if slope is None else fixed * slope[:: len(self.years), None])
        return np.hstack(pieces) if dense else sparse.csr_array(sparse.hstack(pieces))

    # The hooks.

    def _chart(self) -> Chart:
        chart, options = GapChart.of(self.periods, self.fitted.inequalities), self.options
        if chart and (options.jump_off == "observed" or options.expert or options.parameter_uncertainty):
            raise ValueError(
                "jump_off='observed', expert= and parameter_uncertainty= would each break the model's "
                "ordering. Leave them out; bootstrap() gives parameter error that keeps it."
            )
        return chart or Chart()

    def _period_series(self, params: np.ndarray) -> np.ndarray:
        return self.periods.series(params)

    def _period_adjustment(self, loadings: np.ndarray, series: np.ndarray) -> np.ndarray | float:
        """What the model adds to the central path, from the last fitted year on."""
        return 0.0

    def _default_period(self) -> Mapping[str, Process]:
        return self.period

    def _coefficient_shock(self, expansion: Expansion) -> Shock:
        continued = [each.matrix for each in self.continuations.values()]
        matrix = sum([*continued, *self._movement_slopes(expansion)], expansion.matrix())
        return self.timeline.shock(matrix, self.fitted.covariance_root())

    # The plan.

    def _is_index(self, term: int) -> bool:
        return any(source.position == term for source in self.periods.sources + self.cohorts.sources)

    def _frozen_predictor(self) -> Predictor:
        formula, cells, known = self.fitted.formula, self.cells, self.cohorts.times
        for name in sorted(formula.variables - TIME - {"age"}):
            if self.fitted.cells.changes_with_time(name):
                raise FormulaError(
                    f"Column {name!r} changes from year to year, so a forecast cannot know it. Write it in "
                    "the formula as a function of year, or give its future values to predict()."
                )
        last_year = cells.replace(year=np.full(cells.size, self.years[0]))
        self._cohort_levels = np.maximum(np.searchsorted(known, cells["cohort"], side="right") - 1, 0)
        known_cohort = cells.replace(cohort=known[self._cohort_levels])

        def evaluate(factor: Factor) -> Coded:
            if factor in self.periods.factors | self.cohorts.factors:
                coded = factor.on(last_year if factor in self.periods.factors else known_cohort)
                return coded._replace(key=("frozen", coded.key))
            if isinstance(factor, Smooth) and factor.expression.time_variable == "cohort":
                return beyond_cohorts(
                    factor, cells, known, hold=(self.options.cohort or self.cohort) == "hold"
                )
            return factor.on(cells)

        try:
            return formula.predictor(cells, evaluate)
        except DataError as error:
            raise FormulaError(
                f"{str(error).split(': ')[0].rstrip('.')}, which this forecast needs. A model with a "
                "coefficient for each age cannot go beyond them, and of the categories of time only "
                "C(year) and C(cohort), written so, are forecast."
            ) from error

    def _period_dynamics(self) -> Dynamics:
        given, indices = self.options.period, self.periods
        components = [name for name, _ in indices.labels]
        if isinstance(given, Mapping) and (unknown := given.keys() - set(components)):
            raise ValueError(
                f"period= names {listing(unknown)}, and the indices are {listing(dict.fromkeys(components))}."
            )
        chosen = (
            {**self._default_period(), **(given or {})} if not isinstance(given, Process) else {"": given}
        )
        observed = self.chart.observed(indices.observed)
        latest = np.where(observed, indices.times, 0).max(axis=1, keepdims=True)
        #: the years from which each index's process is estimated
        self.window = observed = observed & (indices.times > latest - (self.options.lookback or np.inf))
        processes = [chosen.get(name, chosen[""]) for name in self.chart.components(components)]
        for i in self.chart.reverting:  # too short a series cannot show how fast it reverts
            processes[i] = (
                ARIMA(1, 0, 0) if np.sum(observed[i, 1:] & observed[i, :-1]) >= 4 else ARIMA(0, 0, 0)
            )
        latent = self.chart.to_latent(self._period_series(self.fitted.params))
        names = self.chart.names(indices.names)
        dynamics = Dynamics(
            names, processes, indices.times, latent, observed, self.years, self.options.drift_uncertainty
        )
        self._period_response = self.timeline.response(dynamics.response)
        return dynamics

    def _cohort_dynamics(self) -> Dynamics | None:
        process, indices = self.options.cohort or self.cohort, self.cohorts
        if isinstance(process, str):
            return None
        if indices.times.dtype.kind != "i":
            raise DataError(
                "Cohorts of fractional ages cannot be forecast. Use whole ages, or cohort='hold'."
            )
        if self.options.cohort is None and np.diff(indices.times).min(initial=2) > 1:
            process = RandomWalk()  # cohorts of several years give an ARIMA no neighbours to go by
        targets, self._cohort_targets = np.unique(self.cells["cohort"], return_inverse=True)
        series, processes = indices.series(self.fitted.params), [process] * len(indices)
        return Dynamics(
            indices.names,
            processes,
            indices.times,
            series,
            indices.observed,
            targets,
            self.options.drift_uncertainty,
        )

    def _cohort_movement(
        self, dynamics: Dynamics, params: np.ndarray, expansion: Expansion
    ) -> tuple[np.ndarray, Shock]:
        series = self.cohorts.series(params)
        paths, loadings = dynamics.paths(series), self.loadings(self.cohorts, expansion)
        ahead = self._spread(loadings, self._cohort_targets, paths.mean.shape[1])
        frozen = self._spread(loadings, self._cohort_levels, series.shape[1])
        across = np.diag(paths.root) if paths.root.ndim == 1 else paths.root
        root = (paths.response[:, :, None, :] * across[:, None, :, None]).reshape(paths.mean.size, -1)
        moved = ahead @ paths.mean.ravel() - frozen @ series.ravel()
        return moved.reshape(self.shape), self.timeline.shock(ahead, root)

    def _spread(self, loadings: np.ndarray, times: np.ndarray, n_times: int) -> sparse.csr_array:
        """From values by (index, time) to their effect on each cell, whose time is in ``times``."""
        entries, n_years = sparse.coo_array(loadings), len(self.years)
        cells = (entries.row[:, None] * n_years + np.arange(n_years)).ravel()
        columns = np.repeat(entries.col, n_years) * n_times + times[cells]
        shape = (self.cells.size, entries.shape[1] * n_times)
        return sparse.csr_array((np.repeat(entries.data, n_years), (cells, columns)), shape=shape)

    def _movement_slopes(self, expansion: Expansion) -> Iterator[sparse.csr_array]:
        """How the indices' forecast movements depend on the coefficients, through their drifts above all."""
        steps = np.tile(np.arange(len(self.years)), self.rows.size)
        moving = []
        if self.period_dynamics is not None and type(self.chart) is Chart:
            last = np.full(len(steps), len(self.periods.times) - 1)
            moving.append((self.periods, self.period_dynamics, steps, last))
        if self.cohort_dynamics is not None:
            moving.append((self.cohorts, self.cohort_dynamics, self._cohort_targets, self._cohort_levels))
        for indices, dynamics, targets, levels in moving:
            loadings, gain = self.loadings(indices, expansion), dynamics.gain
            gains = sparse.block_diag([sparse.csr_array(each.round(13)) for each in gain], format="csr")
            ahead = self._spread(loadings, targets, gain.shape[1]) @ gains
            yield (ahead - self._spread(loadings, levels, gain.shape[2])) @ indices.matrix()

    @cached_property
    def _fixed_shocks(self) -> list[LinearShock]:
        smooths = [self.timeline.shock(each.innovations, each.root) for each in self.continuations.values()]
        return smooths + self.timeline.expert_shocks()
