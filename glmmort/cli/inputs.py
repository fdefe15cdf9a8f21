"""From the options to a table: read it, select from it, and say what was chosen for the user."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmmort.cli.console import say
from glmmort.cli.models import Choice
from glmmort.data import datasets
from glmmort.data.hmd import read_hmd
from glmmort.data.matrices import read_matrices
from glmmort.data.parsing.labels import parse_sex
from glmmort.data.selection import select
from glmmort.data.table import read_table
from glmmort.errors import DataError, listing

#: Wars and epidemics before this year would set the drift and the width of the intervals.
_FIRST_YEAR = 1950
_ENOUGH_YEARS = 20
_ENOUGH_AGES = 5
_READER_OPTIONS = ("sheet", "columns", "sexes", "decimal", "encoding", "exposure_kind")


def read_data(options: Namespace) -> pd.DataFrame:
    """All that the user pointed to, before any selection."""
    if bool(options.hmd) != bool(options.code):
        raise ValueError("--hmd and --code go together, as in --hmd FOLDER --code GBRTENW.")
    if options.hmd:
        if options.file is not None:
            raise ValueError(f"Give either a file ({options.file}) or --hmd, not both.")
        _refuse(options, _READER_OPTIONS[:-1], "with --hmd")
        codes = [code for text in options.code for code in text.replace(",", " ").split()]
        sex = "total" if parse_sex(options.sex or "") == "total" else None
        data = read_hmd(options.hmd, codes, sex, exposure_kind=options.exposure_kind)
        source = f"Human Mortality Database, from {options.hmd}"
    elif options.file is None:
        _refuse(options, _READER_OPTIONS, "without a FILE")
        data = datasets.denmark()
        source = "Denmark (Statistics Denmark, by way of the R package Epi)"
    else:
        data = _read_files(options)
        source = " and ".join(filter(None, [options.file, options.exposures]))
    say(f"Data: {source}")
    return data


def _read_files(options: Namespace) -> pd.DataFrame:
    sheets = options.sheet or [None]
    shared = {name: getattr(options, name) for name in ("exposure_kind", "decimal", "encoding")}
    shared["sexes"] = dict(options.sexes or [])
    if options.exposures is None and len(sheets) == 1:
        return read_table(options.file, sheets[0], dict(options.columns or []), **shared)
    _refuse(options, ["columns"], "with two matrices")
    if options.sheet and len(sheets) != 2:
        raise ValueError(
            "For two matrices give --sheet twice: that of the deaths, then that of the exposures."
        )
    paths = [options.file, options.file if options.exposures is None else options.exposures]
    deaths, exposure = zip(paths, sheets) if options.sheet else paths
    return read_matrices(deaths, exposure, **shared)


def _refuse(options: Namespace, names: Sequence[str], when: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} has no meaning {when}. Leave it out.")


def selection(
    data: pd.DataFrame, options: Namespace, models: Sequence[Choice], one_fit: bool
) -> pd.DataFrame:
    """The cells to fit. With ``one_fit``, each model must take them all at once."""
    if options.sex and parse_sex(options.sex) == "total" and "total" not in _labels(data, "sex"):
        data = _both_sexes_together(select(data, options.population))
    data = select(data, options.population, options.sex, options.ages, options.years)
    chosen = []
    for column in ("population", "sex") if one_fit else ():
        blind = [model.name for model in models if column not in model.groups]
        labels = _labels(data, column)
        if blind and len(labels) > 1:
            if column == "population":
                raise DataError(
                    f"The data has {len(labels)} populations ({listing(labels, shown=12)}), and "
                    f"{blind[0]} does not tell them apart. Choose one with --population, or a model of "
                    "several, such as LiLee."
                )
            data = select(data, sex=labels[0])
            chosen.append(f"--sex {labels[0]}, because {blind[0]} fits one sex at a time")
    if options.years is None and data["year"].min() < _FIRST_YEAR <= _shortest_end(data) - _ENOUGH_YEARS:
        chosen.append(f"--years {_FIRST_YEAR}-, out of {_span(data['year'])}")
        data = select(data, years=(_FIRST_YEAR, None))
    if options.ages is None:
        youngest = max(model.ages[0] for model in models)
        oldest = min(model.ages[1] for model in models)
        meant = data["age"].between(youngest, oldest)
        if not meant.all() and data["age"][meant].nunique() >= _ENOUGH_AGES:
            whom = f"{models[0].name} is" if len(models) == 1 else "the models are"
            reason = "the usual range" if "formula" in models[0].arguments else f"which {whom} meant for"
            chosen.append(f"--ages {_span(data['age'][meant])}, {reason}, out of {_span(data['age'])}")
            data = data[meant].reset_index(drop=True)
    groups = [listing(_labels(data, column), shown=8) for column in ("population", "sex") if column in data]
    say("Cells: " + "; ".join([*groups, f"ages {_span(data['age'])}", f"years {_span(data['year'])}"]))
    for choice in chosen:
        say(f"Chosen for you: {choice}")
    return data


def _both_sexes_together(data: pd.DataFrame) -> pd.DataFrame:
    """A cell that either sex lacks is missing."""
    keys = [name for name in ("population", "year", "age", "width", "cohort") if name in data]
    if (
        _labels(data, "sex") != ["female", "male"]
        or "weight" in data
        or data.duplicated([*keys, "sex"]).any()
    ):
        raise DataError(
            "The data has no sex 'total'. To add one up takes one female and one male row for each cell, and "
            "no weights. Choose another --sex, or leave it out."
        )
    totals = data.groupby(keys, observed=True)[["deaths", "exposure"]].sum(min_count=2)
    return totals.reset_index().assign(sex="total")


def _labels(data: pd.DataFrame, column: str) -> list[str]:
    return sorted(map(str, data[column].unique())) if column in data else []


def _shortest_end(data: pd.DataFrame) -> int:
    """The last year of the population that ends first."""
    population = data.get("population", np.zeros(len(data)))
    last_years = data["year"].groupby(population, observed=True).max()
    return int(last_years.min())


def _span(values: pd.Series) -> str:
    return f"{values.min():g}-{values.max():g}"
