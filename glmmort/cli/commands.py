"""The three commands."""

from __future__ import annotations

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from glmmort.cli.console import complain, say, say_table
from glmmort.cli.inputs import read_data, selection
from glmmort.cli.models import Choice, from_formula, from_name
from glmmort.data.writing import write_table
from glmmort.errors import ForecastWarning
from glmmort.forecast.forecast import Forecast
from glmmort.glm.fitted_rates import description_of
from glmmort.report import headline
from glmmort.report.sections import write_report
from glmmort.studies.backtest import backtest as run_backtest
from glmmort.studies.compare import compare as compare_fits


def forecast(options: Namespace) -> None:
    models = _models(options)
    if len(models) > 1:
        raise ValueError("forecast fits one --model or one --formula. For several, use compare or backtest.")
    if options.method and models[0].is_ensemble:
        raise ValueError("An Ensemble takes no --method. Leave it out.")
    model = models[0](_data(options, models, one_fit=True))
    results = model.fit(options.method) if options.method else model.fit()
    settings = _forecast_options(options)
    with warnings.catch_warnings():  # the cautions come last, beside the figures that they are about
        warnings.simplefilter("ignore", ForecastWarning)
        future = results.forecast(options.steps, **settings)
    figures_table = _headline(future, options)
    # The files come first, so that they are written even if nobody reads the rest.
    if options.save:
        results.save(options.save)
    if options.output:
        write_table(future.summary_frame(options.alpha), options.output)
    if options.report:
        figures = {"age": options.at, "alpha": options.alpha, "closure": options.closure}
        write_report(description_of(results), future, options.report, settings, **figures)
    try:
        say(f"\n{results.summary()}")
        say_table(*figures_table)
    finally:
        for caution in future.cautions:
            complain("caution", caution)
    _say_written(options)


def compare(options: Namespace) -> None:
    models = _models(options)
    if any(model.is_ensemble for model in models):
        raise ValueError("An Ensemble has no likelihood to compare. Score it with glmmort backtest.")
    data = _data(options, models, one_fit=True)
    fits = {}
    for model in models:
        try:
            fits[model.name] = model(data).fit()
        except ValueError as error:
            raise ValueError(f"Cannot fit {model.name}. {error}") from error
    table = compare_fits(fits)
    if options.output:
        write_table(table, options.output)
    say_table("Fits to the same cells. Rank 1 is best.", table.reset_index(), ".1f")
    _say_written(options)


def backtest(options: Namespace) -> None:
    models = _models(options)
    data = _data(options, models, one_fit=False)
    origins = sorted({year for years in options.origins or [] for year in years})
    if not origins:
        origins = [int(data["year"].max()) - options.steps]
        say(f"Chosen for you: --origins {origins[0]}, which holds out the last {options.steps} years")
    settings = _forecast_options(options)
    test = run_backtest(
        {model.name: model for model in models},
        data,
        origins,
        options.steps,
        options.alpha,
        window=options.window,
        options={model.name: settings for model in models if not model.is_ensemble},
        n_jobs=options.jobs,
    )
    scores = test.summary(options.by).reset_index()
    if options.output:
        write_table(test.errors, options.output)
    if settings and any(model.is_ensemble for model in models):
        say("The Ensemble chooses its own jump-off and drifts.")
    say_table(
        f"Errors of log rates up to {options.steps} years ahead, with {_level(options)} intervals.",
        scores,
        ".4f",
    )
    for failure in test.failures.itertuples():
        complain(
            "failed",
            f"{failure.model}, {failure.group or 'all cells'}, origin {failure.origin}: {failure.error}",
        )
    _say_written(options)


def _models(options: Namespace) -> list[Choice]:
    typed = options.model or ([] if options.formula else options.default_models)
    names = [name for text in typed for name in ([text] if "(" in text else text.replace(",", " ").split())]
    models = [*map(from_name, names), *map(from_formula, options.formula or [])]
    if not models:
        raise ValueError("--model is empty. Name a model, or leave it out.")
    for model in models if options.family else ():
        if model.is_ensemble:
            raise ValueError(
                "An Ensemble takes no --family. Leave it out, or give it to one model: 'HS4(family=...)'."
            )
        model.arguments.setdefault("family", options.family)
    return list({model.name: model for model in models}.values())


def _data(options: Namespace, models: list[Choice], one_fit: bool) -> pd.DataFrame:
    ensembles = [model for model in models if model.is_ensemble]
    if options.reference and not ensembles:
        raise ValueError("--reference is for --model Ensemble. Leave it out.")
    everything = read_data(options)
    for model in ensembles if options.reference else ():
        model.arguments["reference"] = everything
    return selection(everything, options, models, one_fit)


def _forecast_options(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("jump_off", "lookback", "drift_uncertainty")}
    return {name: value for name, value in given.items() if value}


def _headline(future: Forecast, options: Namespace) -> tuple[str, pd.DataFrame, str]:
    """The title, the table and its format: life expectancy or, where the ages give none, some rates."""
    age = headline.usual_age(future) if options.at is None else options.at
    try:
        table = headline.life_expectancies(future, age, options.alpha, options.closure)
    except ValueError as error:
        if options.at is not None or options.closure:
            raise
        complain("warning", f"There is no life expectancy. {error}")
        return f"Death rates, with {_level(options)} intervals", headline.rates(future, options.alpha), ".6f"
    closure = future.life_table(int(future.years[0]), closure=options.closure).attrs["closure"]
    title = f"Period life expectancy at {age}, with {_level(options)} intervals (closure: {closure})"
    return title, table, ".2f"


def _level(options: Namespace) -> str:
    return f"{100 * (1 - options.alpha):g}%"


def _say_written(options: Namespace) -> None:
    if written := [path for path in (options.output, options.report, options.save) if path]:
        say(f"\nWrote {', '.join(written)}")
