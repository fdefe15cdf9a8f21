"""One self-contained page about a fit and its forecast."""

from __future__ import annotations

import platform
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from glmmort import plots
from glmmort._version import __version__
from glmmort.data import checks
from glmmort.data.cells import Cells
from glmmort.data.files import FilePath
from glmmort.data.writing import atomic_write
from glmmort.errors import DataWarning
from glmmort.fitting import diagnosis
from glmmort.forecast.forecast import Forecast
from glmmort.glm.results import MortalityResults
from glmmort.plots.text import group_name
from glmmort.report import headline, page

_ALPHA = 0.05
#: Up to so many groups get a fan chart each, and their tables unfolded.
_FEW_GROUPS = 4
_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "patsy", "pygam", "matplotlib")
_LIFE_TABLE = {"mx": ".5f", "qx": ".5f", "ex": ".2f"} | dict.fromkeys(["lx", "dx", "Lx", "Tx"], ",.0f")
_CLOSURES = {
    "coale_kisker": "by the Coale-Kisker curve",
    "kannisto": "by the Kannisto curve",
    "model": "by the model's own rates",
    "constant": "by holding the last age's rate",
}


def write_report(
    results: Any,
    forecast: Forecast,
    path: FilePath,
    options: Mapping[str, Any] | None = None,
    *,
    age: int | None = None,
    alpha: float = _ALPHA,
    closure: str | None = None,
) -> None:
    """Write the page. ``options`` are those that made ``forecast``, and the rest are for its life tables.

    ``results`` is any ``Forecasting`` with ``summary()`` and ``plot()``. A page travels without the console
    that made it, so every warning about the data, the fit or the forecast stands at its head.
    """
    cells, summary = results._cells, results.summary()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _warn_again(results)
        sections = {
            "Data": _data(cells),
            "Formula": _formula(results),
            "Fit": _fit(results, summary),
            "Diagnostics": _diagnostics(results),
            "Forecast": _forecast(forecast, options, alpha),
            "Life table": _life_table(cells, forecast, age, alpha, closure),
            "Versions": _versions(),
        }
    cautions = [str(each.message) for each in caught if each.category in (DataWarning, ConvergenceWarning)]
    cautions += forecast.cautions
    subtitle = (
        f"Fitted to ages {_span(cells.ages)} in {_span(cells.years)}, and forecast to {forecast.years[-1]}."
    )
    text = page.page(summary.title, subtitle, dict.fromkeys(cautions), sections)
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def _warn_again(results: Any) -> None:
    checks.warn_of_doubts(results._cells.columns, results._cells.used)
    if isinstance(results, MortalityResults):
        diagnosis.check_fit(results._fit, max(stage.estimate.iterations for stage in results._fit.stages))
        results.model._check(results)


def _data(cells: Cells) -> list[str]:
    rows = []
    for number, group in enumerate(cells.groups):
        own = cells.group_codes[cells.row_codes] == number
        used = own & cells.used
        rows.append(
            [
                *map(str, group),
                _span(cells.columns["age"][own])
                + "+" * bool(np.isinf(cells.widths[cells.group_rows[number][-1]])),
                _span(cells.columns["year"][own]),
                *(float(each.sum()) for each in (used, cells.deaths[used], cells.exposure[used])),
            ]
        )
    table = pd.DataFrame(rows, columns=[*cells.strata, "ages", "years", "cells", "deaths", "person-years"])
    reasons = ", ".join(f"{count:,} with {reason}" for reason, count in cells.left_out.items())
    return [
        page.table(table, ",.0f"),
        page.paragraph(f"Cells left out of the fit and of these totals: {reasons or 'none'}."),
    ]


def _formula(results: Any) -> list[str]:
    if not isinstance(results, MortalityResults):
        return [page.paragraph("These results combine several models, and have no single formula.")]
    pieces = [page.code(results.model.formula), page.paragraph("The offset log(exposure) is implied.")]
    if constraints := list(dict.fromkeys([*results.model.constraints, *results.constraints])):
        listed = page.code("\n".join(constraints))
        pieces.append(page.folded(f"Constraints ({len(constraints):,})", listed, len(constraints) <= 6))
    return pieces


def _fit(results: Any, summary: Any) -> list[str]:
    summary.notes = [note for note in summary.notes if not note.startswith(("Formula:", "Constraints:"))]
    tables = page.scrolling(summary.as_html())
    figures = {"Fitted rates by age, over the observed ones.": results.plot_fit}
    if not isinstance(results, MortalityResults):
        return [tables, page.figures(figures | {"The weight of each member.": results.plot})]
    for name, values in results.components.items():
        draw = partial(plots.components, {name: values}, {name: results.component_errors[name]})
        figures[f"Component {name}."] = draw
    return [tables, page.paragraph("Bands and bars are 95% confidence intervals."), page.figures(figures)]


def _diagnostics(results: Any) -> list[str]:
    if isinstance(results, MortalityResults):
        draw, what = results.plot_residuals, "Scaled deviance residuals"
    else:
        draw, what = partial(plots.residuals, _pearson_residuals(results)), "Poisson Pearson residuals"
    figures = {
        f"Residuals by {kind}, with their mean.": partial(draw, kind) for kind in ("age", "year", "cohort")
    }
    figures["Residuals by age and year. Red cells had more deaths than were fitted."] = partial(
        draw, "heatmap"
    )
    advice = (
        f"{what}. If the model suits the data, they show no pattern and mostly lie between -2 and 2. "
        "Diagonal stripes in the map are cohort effects that the model lacks."
    )
    return [page.paragraph(advice), page.figures(figures)]


def _pearson_residuals(results: Any) -> pd.DataFrame:
    cells = results._cells
    expected = (results.rates.to_numpy()[cells.row_codes, cells.year_codes] * cells.exposure)[cells.used]
    table = {name: np.asarray(cells.columns[name])[cells.used] for name in [*cells.strata, "year", "age"]}
    return pd.DataFrame(table).assign(residual=(cells.deaths[cells.used] - expected) / np.sqrt(expected))


def _forecast(forecast: Forecast, options: Mapping[str, Any] | None, alpha: float) -> list[str]:
    pieces, cells = [], forecast._outlook.cells
    if options is not None:
        given = ", ".join(
            [str(len(forecast.years)), *(f"{name}={value!r}" for name, value in options.items())]
        )
        pieces.append(page.code(f"results.forecast({given})"))
    is_few = len(cells.groups) <= _FEW_GROUPS
    figures: dict[str, Callable[[], Any]] = {"Death rates, with 50%, 80% and 95% intervals.": forecast.plot}
    if 1 < len(cells.groups) <= _FEW_GROUPS and set(cells.strata) <= {"population", "sex"}:
        for group in cells.groups:
            labels: dict[str, Any] = dict(zip(cells.strata, group))
            figures[f"Death rates of {group_name(group)}."] = partial(forecast.plot, **labels)
    rates = page.table(headline.rates(forecast, alpha), ".6f")
    pieces += [
        page.figures(figures),
        page.folded(f"Death rates, with {_level(alpha)} intervals", rates, is_few),
    ]
    if forecast._outlook.dynamics is not None:
        dynamics = forecast.dynamics
        if len(dynamics) > 2 * _FEW_GROUPS:  # without the correlations, which would be a column for each
            dynamics = dynamics.iloc[:, :3]
        table = page.table(dynamics.reset_index(allow_duplicates=True), ".3g")
        pieces.append(page.folded("The period indices' drifts, shocks and correlations", table, is_few))
    return pieces


def _life_table(
    cells: Cells, forecast: Forecast, age: int | None, alpha: float, closure: str | None
) -> list[str]:
    year, age = int(forecast.years[0]), headline.usual_age(forecast) if age is None else age
    try:
        table = forecast.life_table(year, closure=closure)
        expectancies = headline.life_expectancies(forecast, age, alpha, closure)
    except ValueError as error:
        return [page.paragraph(f"There is no life table. {error}")]
    draw = partial(forecast.plot_life_expectancy, age, closure=closure)
    label = f"Period life expectancy at {age}, with {_level(alpha)} intervals from {headline.PATHS:,} paths"
    rules = " or ".join(_CLOSURES[rule] for rule in table.attrs["closure"].split(", "))
    pieces = [
        page.figures({f"Period life expectancy at {age}.": draw}),
        page.folded(label, page.table(expectancies, ".2f"), len(cells.groups) <= _FEW_GROUPS),
        page.paragraph(f"The life table below starts from 100,000 lives, and is closed {rules}."),
    ]
    levels = list(table.index.names[:-1])
    for group, own in table.groupby(level=levels, sort=False) if len(levels) else [((), table)]:
        rows = page.table(own.reset_index().drop(columns=levels), _LIFE_TABLE)
        pieces.append(page.folded(f"Period life table, {year} {group_name(group)}".strip(), rows, not levels))
    return pieces


def _versions() -> list[str]:
    versions = {"glmmort": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return [page.paragraph(", ".join(f"{name} {version}" for name, version in versions.items()) + ".")]


def _span(values: np.ndarray) -> str:
    return f"{values.min():g}\N{EN DASH}{values.max():g}"


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
