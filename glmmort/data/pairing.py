"""Put deaths beside central exposures, converting and regrouping where that is needed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmort.data.layout import arrange, describe_cells, keys_of
from glmmort.data.parsing.reading import Reading
from glmmort.errors import DataError, check_choice, listing, warn

EXPOSURE_KINDS = ("central", "midyear", "january", "initial")
_ON_REQUEST = {
    "january": "holds populations on 1 January, not exposures. Say exposure_kind='january' to convert them.",
    "initial": "holds initial exposures. Say exposure_kind='initial' to convert them to central ones.",
    "eurostat": "is a Eurostat table, whose populations are as a rule those of 1 January. "
    "Say exposure_kind='january' to convert them, or 'midyear' if they are yearly averages.",
}


def check_exposure_kind(kind: str | None) -> None:
    check_choice("exposure_kind", kind, (None, *EXPOSURE_KINDS))


def settle_kind(source: str, said: str | None, asked: str | None) -> str:
    """The kind of exposure: what the caller ``asked`` for, or else what the file ``said``."""
    if asked:
        return asked
    if said in _ON_REQUEST:
        raise DataError(f"{source} {_ON_REQUEST[said]}")
    if said in ("midyear", "people"):
        warn(
            f"{source}: the population is taken to be that of mid-year, and serves as exposure. Say "
            "exposure_kind='midyear' to confirm this, or 'january' if it was counted on 1 January."
        )
        return "midyear"
    return said or "central"


def measure_of(reading: Reading, wanted: str) -> tuple[pd.DataFrame, str | None]:
    """The cells with just ``deaths`` (or ``rate``) or just ``exposure``, and what the file calls it."""
    if reading.strata:
        raise DataError(
            f"{reading.source} has several rows for a cell, told apart by {reading.strata[0]!r}. "
            "Keep one of each, or call that column 'population'."
        )
    cells = reading.cells
    fitting = ("deaths", "rate") if wanted == "deaths" else ("exposure",)
    column = next((name for name in (*fitting, "value") if name in cells), None)
    said = {"value": reading.holds, "exposure": reading.exposure_kind}.get(column or "", column)
    wrong = EXPOSURE_KINDS if wanted == "deaths" else ("deaths", "rate")
    if column is None or said in wrong:
        other = "exposures or populations" if wanted == "deaths" else "deaths or rates"
        raise DataError(
            f"{reading.source} holds {other}, and was given as {wanted}. Deaths come first, then exposure."
        )
    kept = cells[[*keys_of(cells), "territory", "width", column]]
    return kept.rename(columns={column: "rate" if said == "rate" else wanted}), said


def pair(
    deaths: pd.DataFrame, exposure: pd.DataFrame, kind: str, sources: str, same_years: bool = True
) -> pd.DataFrame:
    """The cells that both tables have. Lone years get a warning only if ``same_years`` are expected."""
    deaths, exposure = _share_keys(deaths, exposure, sources)
    deaths = one_territory(deaths, sources)
    if kind == "january":
        exposure = _mean_of_januaries(exposure, sources)
    else:
        exposure = one_territory(exposure, sources)
    cells, lone = _align(deaths, exposure, sources)
    if cells.empty:
        raise DataError(
            f"{sources} have no cell in common: the deaths start with {describe_cells(deaths[:1])}, and the "
            f"exposures with {describe_cells(exposure[:1])}. Give tables of the same people and years."
        )
    in_shared_year = lone["year"].isin(cells["year"])
    if same_years and not in_shared_year.all():
        years = listing(np.unique(lone["year"][~in_shared_year]))
        warn(f"{sources}: years that lack either deaths or exposure are left out: {years}.")
    lone = lone[in_shared_year]
    if len(lone):
        warn(f"{sources}: cells that lack either deaths or exposure are left out: {describe_cells(lone)}.")
    return to_central(cells, kind, sources)


def _share_keys(
    deaths: pd.DataFrame, exposure: pd.DataFrame, sources: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Lend one table's only population or sex to the other, if that has none."""
    for key in ("population", "sex"):
        if (key in deaths) != (key in exposure):
            labels = (deaths if key in deaths else exposure)[key].unique()
            if len(labels) > 1:
                raise DataError(f"{sources}: only one is by {key} ({listing(labels)}). Give both by {key}.")
            deaths = deaths.assign(**{key: labels[0]})
            exposure = exposure.assign(**{key: labels[0]})
    return deaths, exposure


def one_territory(cells: pd.DataFrame, source: str) -> pd.DataFrame:
    """Where a year is given for two territories, keep the new one, which holds during that year."""
    old = cells["territory"] < 0
    if old.any():
        years = listing(cells.loc[old, "year"].unique())
        if old.all():
            raise DataError(
                f"{source}: every year ends in '-', the mark of a former territory. Remove the marks."
            )
        warn(
            f"{source}: the territory changed in {years}. The rows marked '-', for the old one, are left out."
        )
    return cells[~old].drop(columns="territory")


def _mean_of_januaries(people: pd.DataFrame, source: str) -> pd.DataFrame:
    """Exposure as the mean of the populations at the two ends of each year, on that year's territory."""
    start = people[people["territory"] >= 0].drop(columns="territory")
    end = people[people["territory"] <= 0].drop(columns="territory").rename(columns={"exposure": "end"})
    both, _ = _align(start, end.assign(year=end["year"] - 1), source)
    if both.empty:
        raise DataError(
            f"{source}: converting populations on 1 January takes two years in a row. Add the next year."
        )
    return both.assign(exposure=both["exposure"] / 2 + both["end"] / 2).drop(columns="end")


def _align(left: pd.DataFrame, right: pd.DataFrame, sources: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Join two tables on the wider of their age groups. Returns the common cells and the lone ones."""
    keys = keys_of(left)
    both = _outer_join(left, right)
    if ((both["_merge"] == "both") & (both["width"] != both["width_right"])).any():
        both = _outer_join(_regroup(left, right), _regroup(right, left))
    common = both["_merge"] == "both"
    narrow = np.fmin(both["width"], both["width_right"])
    wide = np.fmax(both["width"], both["width_right"])
    # A last age written 110 in one table and 110+ in the other is the same open group.
    is_last = both["age"] == both.groupby(keys[:-1])["age"].transform("max")
    same_open_group = is_last & (narrow == 1) & np.isinf(wide)
    clash = common & (narrow != wide) & ~same_open_group
    if clash.any():
        raise DataError(
            f"{sources}: the age groups do not match at {describe_cells(both[clash])}. Give both tables the "
            "same groups, and end the open one in '+'."
        )
    both = both.assign(width=wide).drop(columns=["width_right", "_merge"])
    return both[common], both[~common]


def _outer_join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    return left.merge(right, on=keys_of(left), how="outer", suffixes=("", "_right"), indicator=True)


def _regroup(cells: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Add up the cells that lie within one age group of the other table."""
    if "rate" in cells:
        return cells  # rates do not add up
    keys = keys_of(cells)
    groups = other[keys].assign(first=other["age"], _until=other["age"] + other["width"])
    found = pd.merge_asof(cells.sort_values("age"), groups.sort_values("age"), on="age", by=keys[:-1])
    inside = found["age"] + found["width"] <= found["_until"]
    found["age"] = np.where(inside, found["first"], found["age"]).astype(np.int64)
    grouped = found[cells.columns].groupby(keys)
    complete = grouped.count().eq(grouped.size(), axis=0)
    return grouped.sum().where(complete).reset_index()


def to_central(cells: pd.DataFrame, kind: str, source: str) -> pd.DataFrame:
    """Turn rates into deaths, and initial exposures into central ones."""
    if "rate" in cells:
        if kind == "initial":
            raise DataError(f"{source}: rates go with central exposures only. Give deaths with initial ones.")
        if (cells["rate"] > 1).sum() > cells["rate"].count() / 4:
            raise DataError(
                f"{source}: many rates are above 1, as if per 1,000. Give deaths per person-year."
            )
        deaths = (cells["rate"] * cells["exposure"]).mask(cells["exposure"] == 0, 0.0)
        cells = cells.drop(columns="rate").assign(deaths=deaths)
    if kind == "initial":
        cells = cells.assign(exposure=cells["exposure"] - cells["deaths"] / 2)
        negative = cells["exposure"] < 0
        if negative.any():
            raise DataError(
                f"{source}: deaths exceed twice the initial exposure at {describe_cells(cells[negative])}. "
                "Correct them, or leave out exposure_kind if the exposures are central."
            )
    return cells


def finish(cells: pd.DataFrame) -> pd.DataFrame:
    """The standard table, without the sum over the sexes wherever both are there."""
    if "sex" in cells:
        total = cells["sex"] == "total"
        if total.any():
            cells = cells[~(total & _population_has(cells, "female") & _population_has(cells, "male"))]
    return arrange(cells)


def _population_has(cells: pd.DataFrame, sex: str) -> pd.Series:
    """For each row, whether its population has any known deaths of this sex."""
    population = cells["population"] if "population" in cells else np.zeros(len(cells))
    known = (cells["sex"] == sex) & cells["deaths"].notna()
    return known.groupby(population).transform("any")
