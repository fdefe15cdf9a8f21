"""A summary that stays readable with hundreds of coefficients."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from glmmort.errors import listing
from glmmort.fitting.diagnosis import pooling, ridge

_FEW = 12
_WIDTH = 92
_STYLE = {"table_dec_above": "=", "table_dec_below": "", "header_dec_below": "-", "colsep": "  "}


class TextSummary(Summary):
    """A statsmodels ``Summary`` whose HTML escapes its text, in which users' labels appear."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title, self.notes = title, list[str]()
        self._cells: list[tuple[Sequence[str] | None, Sequence[Sequence[str]]]] = []

    def add_rows(self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None = None) -> None:
        """A table of text. Without headers it is pairs of a label and a value."""
        aligns = "lrlr" if headers is None else "l" + "r" * (len(headers) - 1)
        self._cells.append((headers, rows))
        style = {**_STYLE, "data_aligns": aligns, "header_align": "r"}
        self.tables.append(SimpleTable([list(row) for row in rows], headers, txt_fmt=style))

    def add_notes(self, notes: Sequence[str]) -> None:
        self.notes += notes
        self.extra_txt = "\n".join(
            textwrap.fill(note, _WIDTH, subsequent_indent="    ", break_long_words=False)
            for note in self.notes
        )

    def as_text(self) -> str:
        return "\n".join([self.title, *(table.as_text() for table in self.tables), "", self.extra_txt or ""])

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        tables = [
            "<table class='simpletable'>"
            + (row(headers, "th") if headers else "")
            + "".join(row(r, "td") for r in rows)
            + "</table>"
            for headers, rows in self._cells
        ]
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<p><strong>{escape(self.title)}</strong></p>{''.join(tables)}{notes}"


def summarise(results: Any, alpha: float, full: bool) -> Summary:
    model, cells = results.model, results._cells
    groups = cells.describe_groups() if len(cells.groups) < 3 else f"{len(cells.groups)} groups"
    summary = TextSummary(f"{model._title}: {groups}" if groups else model._title)
    summary.add_rows(_overview(results))
    terms = model._formula.terms
    large = (
        []
        if full
        else [
            i
            for i, term in enumerate(terms)
            if len(term.own_columns) > _FEW or any(a.call.lam for a in term.axes)
        ]
    )
    if large:
        summary.add_rows(_term_rows(results, large), ["term", "coefficients", "edf", "lowest", "highest"])
    listed = [column for i, term in enumerate(terms) if i not in large for column in term.own_columns]
    if listed:
        headers = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        summary.add_rows(_coefficient_rows(results, listed, alpha), headers)
    summary.add_notes([f"Formula: {model.formula}", *_notes(results), *model._notes(results)])
    return summary


def _overview(results: Any) -> list[list[str]]:
    cells, fit = results._cells, results._fit
    penalised = any(stage.stage.penalties for stage in fit.stages)
    is_nb = results.theta < np.inf or fit.n_dispersions
    dispersion = results.theta if is_nb else results.pearson_chi2 / max(results.df_resid, 1)
    left = {
        "Family": results.model._likelihood.name,
        "Method": results.method + f", {fit.criterion.upper()}" * penalised,
        "Ages": f"{cells.ages.min():g}-{cells.ages.max():g}",
        "Years": f"{cells.years[0]}-{cells.years[-1]}",
        "Cells": f"{results.nobs:,}",
        "Converged": "yes" if results.converged else "NO",
    }
    right = {
        "Effective parameters"
        if penalised
        else "Parameters (rank)": f"{results.n_params:.{int(penalised)}f}",
        "Log-likelihood": f"{results.llf:.2f}",
        "Deviance": f"{results.deviance:.2f}",
        "AIC": f"{results.aic:.2f}",
        "BIC": f"{results.bic:.2f}",
        "Theta" if is_nb else "Pearson chi2 / df": f"{dispersion:.5g}",
    }
    return [[f"{a}:", b, f"    {c}:", d] for (a, b), (c, d) in zip(left.items(), right.items())]


def _term_rows(results: Any, large: list[int]) -> list[list[str]]:
    edf = {term: value for stage in results._fit.stages for term, value in stage.edf_by_term().items()}
    rows = []
    for i in large:
        values = results._fit.params[results.model._formula.terms[i].own_columns]
        label = results._term_label(i)
        label = label if len(label) <= 50 else label[:47] + "..."
        rows.append(
            [label, f"{len(values):,}", f"{edf[i]:.1f}", f"{values.min():.4g}", f"{values.max():.4g}"]
        )
    return rows


def _coefficient_rows(results: Any, columns: list[int], alpha: float) -> list[list[str]]:
    numbers = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    formats = (".5g", ".3g", ".2f", ".3f", ".4g", ".4g")
    rows = []
    for column in columns:
        name = results.params.index[column]
        for term, label in results.model._component_names.items():
            name = label if name == term else name
        rows.append(
            [
                name,
                *(
                    "" if np.isnan(value) else format(value, spec)
                    for value, spec in zip(numbers[column], formats)
                ),
            ]
        )
    return rows


def _notes(results: Any) -> list[str]:
    cells, fit, notes = results._cells, results._fit, []
    if not results.converged:
        notes.append("The fit did not converge, and its numbers are not to be trusted.")
    if results.constraints:
        notes.append(f"Constraints: {listing(results.constraints, shown=8, separator='; ')}.")
    if total := len(results.model._inequalities):
        active = results.active_constraints
        which = f": {listing(active, shown=3, separator='; ')}. Standard errors take active bounds as fixed"
        notes.append(f"{len(active):,} of {total:,} inequalities are active{which if active else ''}.")
    if cells.left_out:
        reasons = ", ".join(f"{count:,} with {reason}" for reason, count in cells.left_out.items())
        notes.append(f"Cells left out of the likelihood: {reasons}.")
    if filled := [name for stage in fit.stages for name in stage.identification.filling.names]:
        notes.append(f"Levels without data follow their neighbours: {listing(filled, shown=8)}.")
    if len(fit.stages) > 1:
        sizes = [
            f" (theta {stage.estimate.family.theta:.5g})" * bool(fit.n_dispersions) for stage in fit.stages
        ]
        steps = ", then ".join(stage.stage.name + size for stage, size in zip(fit.stages, sizes))
        notes.append(f"Fitted in stages, each given those before it: {steps}.")
    if fit.n_dispersions and results.theta == np.inf:
        notes.append(
            "The deaths are not overdispersed, so the negative binomial has reached its Poisson limit."
        )
    if fit.method == "svd":
        notes.append(
            "The likelihood and the standard errors are those of the family, evaluated at the SVD estimates."
        )
    return notes + pooling(fit) + ridge(fit)
