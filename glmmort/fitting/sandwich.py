"""Covariances that take the variance of the deaths from the residuals, and not from the family."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glmmort.data.cells import Cells
from glmmort.errors import DataError, check_choice, listing
from glmmort.fitting.leverage import EXACT, leverages, own_design, weighted_system
from glmmort.fitting.stage_fit import StageFit
from glmmort.irls.system import System

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")


class Robust(NamedTuple):
    """A ``cov_type``, and its ``cov_kwds`` in plain values."""

    kind: str
    keywords: dict[str, Any]
    #: the number of each cell's cluster, for the cells in the likelihood; None if each is its own
    clusters: np.ndarray | None = None

    @property
    def n_clusters(self) -> int | None:
        return None if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def description(self) -> str:
        if self.clusters is None:
            return f"Standard errors and tests are robust to heteroscedasticity ({self.kind})."
        groups = self.keywords["groups"]
        by = f" by {groups}" if isinstance(groups, str) else ""
        return f"Standard errors and tests are robust to correlation within {self.n_clusters:,} clusters{by}."


def read_cov_type(cov_type: str, cov_kwds: Mapping[str, Any] | None, cells: Cells) -> Robust | None:
    spellings = {name.lower(): name for name in COV_TYPES}
    kind = spellings.get(str(cov_type).lower(), cov_type)
    check_choice("cov_type", kind, COV_TYPES)
    if kind != "cluster":
        if cov_kwds:
            raise ValueError(f"cov_kwds is for cov_type='cluster', not {kind!r}. Leave it out.")
        return None if kind == "nonrobust" else Robust(kind, {})
    if not isinstance(cov_kwds, Mapping) or "groups" not in cov_kwds:
        raise ValueError("cov_type='cluster' needs the clusters, as in cov_kwds={'groups': 'year'}.")
    for name in cov_kwds:
        check_choice("A key of cov_kwds", name, ("groups", "use_correction"))
    groups = cov_kwds["groups"]
    clusters, labels = pd.factorize(_cluster_labels(groups, cells))
    if (clusters < 0).any():
        raise DataError("The clusters in cov_kwds have missing values. Give every cell a cluster.")
    if len(labels) < 2:
        raise DataError("The groups in cov_kwds make one cluster, and it takes many. Choose finer ones.")
    keywords = {
        "groups": groups if isinstance(groups, str) else clusters[cells.users_order],
        "use_correction": bool(cov_kwds.get("use_correction", True)),
    }
    return Robust(kind, keywords, clusters)


def _cluster_labels(groups: Any, cells: Cells) -> np.ndarray:
    """For the sorted cells in the likelihood."""
    if isinstance(groups, str):
        if groups not in cells.columns:
            known = listing(cells.columns.names, shown=15)
            raise DataError(f"cov_kwds clusters by {groups!r}, and the columns are {known}.")
        return np.asarray(cells.columns[groups])[cells.used]
    index = cells.frame.index
    if isinstance(groups, pd.Series) and groups.index.is_unique and index.isin(groups.index).all():
        groups = groups.loc[index]
    labels = np.asarray(groups)
    if labels.shape == (len(index),):
        return labels[cells.order][cells.used]
    if labels.shape == (len(cells.shown),):
        return labels[np.argsort(cells.users_order)]
    raise DataError(
        f"The groups in cov_kwds must be one column's name, or a label for each of the {len(index):,} rows; "
        f"their shape is {labels.shape}."
    )


class Sandwich:
    """A stage's covariance, B (G'G + scale S) B, where B = (X'WX + S)^-1 and W is the observed information.

    G, as (cluster, coefficient), adds up the scores u_i x_i of each cluster's cells (Liang and Zeger 1986).
    For HC0 to HC3 each cell is a cluster, and its u_i^2 is multiplied by 1, n / (n - p), 1 / (1 - h_i) or
    1 / (1 - h_i)^2, for n cells, p parameters and the leverage h_i (MacKinnon and White 1985). The penalty S
    allows for the bias of smoothing, as it does in the Bayesian covariance.
    """

    def __init__(self, stage: StageFit, robust: Robust, cells: Cells) -> None:
        self.stage = stage
        self.robust = robust
        n_cells = len(stage.plan.deaths)
        clusters = np.arange(n_cells)
        if robust.clusters is not None:
            _, clusters = np.unique(robust.clusters[stage.plan.marked[cells.used]], return_inverse=True)
        #: as (cluster, cell)
        self._members = sparse.csr_array((np.ones(n_cells), (clusters, np.arange(n_cells))))

    def covariance_times(self, right: np.ndarray) -> np.ndarray:
        return self.stage.covariance_times(right, self._times)

    def doubts(self) -> Iterator[str]:
        """The scores of an unpenalised coefficient add up to zero, so one cluster shows none of its error."""
        stage = self.stage
        is_free = stage.plan.kept.copy()
        for penalty in stage.plan.penalties:
            is_free[penalty.columns] = False
        n_clusters = ((self._members @ abs(own_design(stage))) > 0).sum(axis=0)
        lone = [stage.plan.formula.names[column] for column in np.flatnonzero(is_free & (n_clusters == 1))]
        if lone:
            unit = "cell" if self.robust.clusters is None else "cluster"
            remedy = (
                "clip= to drop thin cohorts"
                if self.robust.clusters is None
                else "clusters that cut across them"
            )
            yield (
                f"Each of {listing(lone, shown=3)} rests on one {unit}, whose residuals cannot show its "
                f"error, so its robust standard error is far too small. Use {remedy}, or "
                "family='quasipoisson' without cov_type."
            )

    def _times(self, right: np.ndarray) -> np.ndarray:
        inner = self._bread.solve(right)
        meat = self._scores.T @ (self._scores @ inner)
        bias = self.stage.estimate.family.scale * self.stage.penalty_times(inner)
        return self._bread.solve(meat + bias)

    @cached_property
    def _bread(self) -> System:
        _, system = weighted_system(self.stage, observed=True)
        return system

    @cached_property
    def _scores(self) -> sparse.csr_array:
        """G."""
        plan = self.stage.plan
        score = plan.weights * self.stage.estimate.family.score(
            plan.deaths, self.stage.point.mu, plan.exposure
        )
        corrected = score * np.sqrt(self._correction())
        return sparse.csr_array(self._members @ own_design(self.stage).multiply(corrected[:, None]))

    def _correction(self) -> float | np.ndarray:
        n_clusters, n_cells = self._members.shape
        df_resid = max(n_cells - self.stage.edf, 1)
        kind = self.robust.kind
        if kind == "HC1":
            return n_cells / df_resid
        if kind in ("HC2", "HC3"):
            leverage = leverages(self.stage, *weighted_system(self.stage, observed=False))
            remaining = np.where(leverage < EXACT, 1 - leverage, np.inf)
            return 1 / remaining if kind == "HC2" else 1 / remaining**2
        if kind == "cluster" and self.robust.keywords["use_correction"]:
            return n_clusters / max(n_clusters - 1, 1) * (n_cells - 1) / df_resid
        return 1.0
