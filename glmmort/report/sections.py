"""One self-contained page about a fit and its forecast."""

from __future__ import annotations

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from glmmort._version import __version__
from glmmort.data import checks
from glmmort.data.cells import Cells
from glmmort.data.files import FilePath
from glmmort.data.writing import atomic_write
from glmmort.errors import gathered
from glmmort.forecast.forecast import MEASURE_PATHS, Forecast
from glmmort.plots.text import group_name
from glmmort.report import answer, headline, page
from glmmort.report.text_summary import TextSummary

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


@dataclass(frozen=True)
class Description:
    """What the page says of a fit. A figure is a function that draws it, under its caption.

    ``draw_residuals`` takes the ``kind`` of ``plots.residuals``, and ``residuals`` says what they are.
    """

    cells: Cells
    summary: TextSummary
    figures: Mapping[str, Callable[[], Any]]
    draw_residuals: Callable[[str], Any]
    residuals: str
    about_figures: str | None = None
    doubts: Sequence[str] = ()
    formula: str | None = None
    constraints: Sequence[str] = ()


def write_report(
    fit: Description,
    forecast: Forecast,
    path: FilePath,
    options: Mapping[str, Any] | None = None,
    *,
    age: int | None = None,
    alpha: float = _ALPHA,
    closure: str | None = None,
) -> None:
    """Write the page. ``options`` are those that made ``forecast``, and the rest are for its life tables.

    A page travels without the console that made it, so every warning about the data, the fit or the forecast
    stands at its head, beside the answer.
    """
    cells = fit.cells
    with gathered() as of_data:
        checks.warn_of_doubts(cells.columns, cells.used)
    with gathered() as of_sections:
        if age is None:
            age = headline.usual_age(forecast)
        try:
            life_table = _life_table(cells, forecast, age, alpha, closure)
            opening = answer.life_expectancy(forecast, age, alpha, closure)
            charts = {answer.RATES_CAPTION: forecast.plot}
        except ValueError as error:
            life_table = [page.paragraph(f"There is no life table. {error}")]
            opening = answer.death_rates(forecast, str(error))
            charts = {}
        sections = {
            "Forecast": _forecast(cells, forecast, options, alpha, charts),
            "Life table": life_table,
            "Data": _data(cells),
            "Formula": _formula(fit),
            "Fit": _fit(fit),
            "Diagnostics": _diagnostics(fit),
            "Versions": _versions(),
        }
    cautions = [
        *(caution.message for caution in of_data),
        *fit.doubts,
        *(caution.message for caution in of_sections),
        *forecast.cautions,
    ]
    subtitle = (
        f"Fitted to ages {_span(cells.ages)} in {_span(cells.years)}, and forecast to {forecast.years[-1]}."
    )
    summary = {"Summary": opening.with_cautions(list(dict.fromkeys(cautions)))}
    text = page.page(fit.summary.title, subtitle, summary | sections)
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def _data(cells: Cells) -> list[str]:
    rows = []
    for number, group in enumerate(cells.groups):
        own = cells.group_codes[cells.row_codes] == number
        used = own & cells.used
        ages = _span(cells.columns["age"][own])
        if np.isinf(cells.widths[cells.group_rows[number][-1]]):
            ages += "+"
        totals = [float(each.sum()) for each in (used, cells.deaths[used], cells.exposure[used])]
        rows.append([*map(str, group), ages, _span(cells.columns["year"][own]), *totals])
    table = pd.DataFrame(rows, columns=[*cells.strata, "ages", "years", "cells", "deaths", "person-years"])
    reasons = ", ".join(f"{count:,} with {reason}" for reason, count in cells.left_out.items())
    return [
        page.table(table, ",.0f"),
        page.paragraph(f"Cells left out of the fit and of these totals: {reasons or 'none'}."),
    ]


def _formula(fit: Description) -> list[str]:
    if fit.formula is None:
        return [page.paragraph("These results combine several models, and have no single formula.")]
    pieces = [page.code(fit.formula), page.paragraph("The offset log(exposure) is implied.")]
    if fit.constraints:
        listed = page.code("\n".join(fit.constraints))
        pieces.append(
            page.folded(f"Constraints ({len(fit.constraints):,})", listed, len(fit.constraints) <= 6)
        )
    return pieces


def _fit(fit: Description) -> list[str]:
    pieces = []
    for headers, rows in fit.summary.parts:
        if headers is None:
            columns = [(row[at].strip(" :"), row[at + 1]) for at in (0, 2) for row in rows]
            pieces.append(page.pairs(columns))
        else:
            are_numbers = [position > 0 for position in range(len(headers))]
            pieces.append(page.text_table(headers, rows, are_numbers))
    notes = [note for note in fit.summary.notes if not note.startswith(("Formula:", "Constraints:"))]
    pieces += map(page.paragraph, notes)
    if fit.about_figures:
        pieces.append(page.paragraph(fit.about_figures))
    return [*pieces, page.figures(fit.figures)]


def _diagnostics(fit: Description) -> list[str]:
    captions = {kind: f"Residuals by {kind}, with their mean." for kind in ("age", "year", "cohort")}
    captions["heatmap"] = "Residuals by age and year. Red cells had more deaths than were fitted."
    figures = {caption: partial(fit.draw_residuals, kind) for kind, caption in captions.items()}
    advice = (
        f"{fit.residuals}. If the model suits the data, they show no pattern and mostly lie between -2 and "
        "2. Diagonal stripes in the map are cohort effects that the model lacks."
    )
    return [page.paragraph(advice), page.figures(figures)]


def _forecast(
    cells: Cells,
    forecast: Forecast,
    options: Mapping[str, Any] | None,
    alpha: float,
    charts: Mapping[str, Callable[[], Any]],
) -> list[str]:
    pieces = []
    if options is not None:
        given = ", ".join(
            [str(len(forecast.years)), *(f"{name}={value!r}" for name, value in options.items())]
        )
        pieces.append(page.code(f"results.forecast({given})"))
    is_few = len(cells.groups) <= _FEW_GROUPS
    figures = dict(charts)
    if 1 < len(cells.groups) <= _FEW_GROUPS and set(cells.strata) <= {"population", "sex"}:
        for group in cells.groups:
            labels: dict[str, Any] = dict(zip(cells.strata, group))
            figures[f"Death rates of {group_name(group)}."] = partial(forecast.plot, **labels)
    rates = page.table(headline.rates(forecast, alpha), ".6f")
    pieces += [
        page.figures(figures),
        page.folded(f"Death rates, with {headline.level(alpha)} intervals", rates, is_few),
    ]
    dynamics = getattr(forecast, "dynamics", None)
    if dynamics is not None:
        if len(dynamics) > 2 * _FEW_GROUPS:  # without the correlations, which would be a column for each
            dynamics = dynamics.iloc[:, :3]
        table = page.table(dynamics.reset_index(allow_duplicates=True), ".3g")
        pieces.append(page.folded("The period indices' drifts, shocks and correlations", table, is_few))
    return pieces


def _life_table(cells: Cells, forecast: Forecast, age: int, alpha: float, closure: str | None) -> list[str]:
    year = int(forecast.years[0])
    table = forecast.life_table(year, closure=closure)
    expectancies = headline.life_expectancies(forecast, age, alpha, closure)
    label = (
        f"Period life expectancy at {age}, with {headline.level(alpha)} intervals from {MEASURE_PATHS:,} "
        "paths"
    )
    rules = " or ".join(_CLOSURES[rule] for rule in table.attrs["closure"].split(", "))
    pieces = [
        page.folded(label, page.table(expectancies, ".2f"), len(cells.groups) <= _FEW_GROUPS),
        page.paragraph(f"The life table below starts from 100,000 lives, and is closed {rules}."),
    ]
    levels = list(table.index.names[:-1])
    for group, own in table.groupby(level=levels, sort=False) if len(levels) else [((), table)]:
        rows = page.table(own.reset_index().drop(columns=levels), _LIFE_TABLE)
        pieces.append(page.folded(f"Period life table, {year} {group_name(group)}".strip(), rows))
    return pieces


def _versions() -> list[str]:
    versions = {"glmmort": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return [page.paragraph(", ".join(f"{name} {version}" for name, version in versions.items()) + ".")]


def _span(values: np.ndarray) -> str:
    return f"{values.min():g}\N{EN DASH}{values.max():g}"
