"""What kind of exposure a table holds, and whether its populations can be turned into person-years."""

from __future__ import annotations

import pandas as pd

from glmmort.data.layout import keys_of
from glmmort.data.parsing.reading import Reading
from glmmort.errors import DataError, check_choice, listing, warn

EXPOSURE_KINDS = ("central", "midyear", "january", "december", "initial")
COUNTING_DAYS = {"january": "1 January", "december": "31 December"}
_ON_REQUEST = {
    **{
        kind: f"holds populations on {day}, not exposures. Say exposure_kind={kind!r} to convert them."
        for kind, day in COUNTING_DAYS.items()
    },
    "initial": "holds initial exposures. Say exposure_kind='initial' to convert them to central ones.",
    "eurostat": "is a Eurostat table, whose populations are as a rule those of 1 January. "
    "Say exposure_kind='january' to convert them, or 'midyear' if they are yearly averages.",
}
# Births, deaths and migration do not move so many ages of so many people by this share in one year.
_LEAP = 0.15
_MANY_AGES = 15
_MANY_PEOPLE = 100_000


def check_exposure_kind(kind: str | None) -> None:
    check_choice("exposure_kind", kind, (None, *EXPOSURE_KINDS))


def settle_kind(reading: Reading, asked: str | None) -> str:
    """The kind of exposure: what the caller ``asked`` for, or else what the file says."""
    source = reading.source
    said = reading.exposure_kind
    if "span" in reading.cells and (reading.cells["span"] > 1).any():
        is_clear = asked in ("central", "midyear") or (asked is None and said in (None, "central"))
        if not is_clear:
            raise DataError(
                f"{source} is by periods of several years, which need person-years. Say "
                "exposure_kind='central' if each population is a sum over its period's years, or "
                "exposure_kind='midyear' if it is that of the period's middle."
            )
    if asked in COUNTING_DAYS and said in COUNTING_DAYS and asked != said:
        raise DataError(f"{source} {_ON_REQUEST[said]} Taken as {COUNTING_DAYS[asked]}, they are a year out.")
    if asked:
        return asked
    if said in _ON_REQUEST:
        raise DataError(f"{source} {_ON_REQUEST[said]}")
    if said == "midyear":
        warn(
            f"{source}: the population is taken to be that of mid-year, and serves as exposure. Say "
            "exposure_kind='midyear' to confirm this, or 'january' or 'december' if it was counted at the "
            "start or the end of the year."
        )
    return "midyear" if said == "mean" else said or "central"


def warn_of_leaps(source: str, people: pd.DataFrame) -> None:
    """Warn of years over which most ages grow or shrink alike, from ``exposure`` to ``end``."""
    people = people[people["exposure"] > 0]
    growth = people.assign(growth=people["end"] / people["exposure"] - 1)
    years = growth.groupby(keys_of(people)[:-1]).agg(
        growth=("growth", "median"), ages=("age", "size"), people=("exposure", "sum")
    )
    is_large = (years["ages"] >= _MANY_AGES) & (years["people"] >= _MANY_PEOPLE)
    leaps = years[is_large & (years["growth"].abs() > _LEAP)].reset_index().drop_duplicates("year")
    if len(leaps):
        changes = listing(f"{leap.growth:+.0%} during {leap.year}" for leap in leaps.itertuples())
        warn(
            f"{source}: the population changes by {changes}, as when its territory changes. That year's "
            "exposure is then wrong, and on one side of it the deaths may be of another territory than the "
            f"population. See the tables' notes, or select the years from {leaps['year'].max() + 1}."
        )
