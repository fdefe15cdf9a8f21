"""Life tables from one schedule of death rates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmort.actuarial import survival
from glmmort.actuarial.schedules import Schedule, unusable
from glmmort.errors import DataError, listing

COLUMNS = ["mx", "qx", "lx", "dx", "Lx", "Tx", "ex"]
RADIX = 100_000


def life_table(rates: pd.Series, *, sex: str = "total", closure: str | None = None) -> pd.DataFrame:
    """Make a life table from central death rates by age.

    Parameters
    ----------
    rates : Series
        Deaths per person-year, indexed by age. Each row runs up to the next age in the index, so
        0, 1, 5, 10, ... gives an abridged table. After an age group the last row is taken as open
        (85 and over); after a single age it is a single age.
    sex : {"total", "female", "male"}
        Sets how early in their first year infants die.
    closure : {None, "coale_kisker", "kannisto", "constant"}
        How the table goes on past the last age. "constant" takes the last row as an open group, and
        the other two run a curve up to age 110. By default an open group is used as it is, and single
        ages are closed by Coale-Kisker.

    Returns
    -------
    DataFrame
        ``mx, qx, lx, dx, Lx, Tx, ex`` by age, from 100,000 lives. The last row is open, and
        ``attrs["closure"]`` names the rule used.

    Examples
    --------
    >>> import glmmort as gm
    >>> cells = gm.select(gm.datasets.denmark(), sex="female", years=(2012, 2012)).set_index("age")
    >>> table = gm.life_table(cells.deaths / cells.exposure, sex="female", closure="constant")
    >>> print(table.ex[[0, 65]].round(1).to_list())
    [82.0, 20.1]
    """
    ages, values = _read(rates)
    steps = np.diff(ages)
    is_open = closure == "constant" or (len(steps) > 0 and steps[-1] > 1)
    widths = np.append(steps, np.inf if is_open else 1)
    schedule = Schedule(ages, widths, sex, closure)
    span = schedule.span(schedule.ages[0])
    breaks = schedule.breaks(span[0])
    single = _single_ages(schedule, values, span, for_life=True)
    columns = table_columns(single, span, breaks, sex)
    table = pd.DataFrame(columns, index=pd.Index(breaks, name="age"), columns=COLUMNS)
    table.attrs["closure"] = schedule.closure
    return table


def life_expectancy(
    rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str = "total", closure: str | None = None
) -> np.ndarray:
    """Life expectancy at the first age, as (...), from the rates of age groups, as (..., group)."""
    schedule = Schedule(ages, widths, sex, closure)
    span = schedule.span(schedule.ages[0])
    single = _single_ages(schedule, np.asarray(rates), span, for_life=True)
    return survival.expectancy(single, span, sex)


def survivors(rates: np.ndarray, ages: np.ndarray, widths: np.ndarray, sex: str = "total") -> np.ndarray:
    """The share alive at the start of each age group (lx from 1), shaped like the rates: (..., group)."""
    schedule = Schedule(ages, widths, sex, None)
    steps = schedule.ages - schedule.ages[0]
    span = schedule.span(schedule.ages[0], max(steps[-1], 1))
    single = _single_ages(schedule, np.asarray(rates), span, for_life=False)
    return survival.alive(single, span, sex)[..., steps]


def table_columns(rates: np.ndarray, ages: np.ndarray, breaks: np.ndarray, sex: str) -> np.ndarray:
    """A life table as (..., row, column), from rates in single ages, as (..., age), whose last is open.

    Rows start at ``breaks``. With H the hazard of each single age, and t the time lived in a row by a life
    that enters it::

        qx = 1 - exp(-sum of H over the row's ages)      dx = lx qx
        mx = qx / t                                      Lx = lx t
        ex = t + (1 - qx) ex of the next row             Tx = lx ex

    Each row is worked out for a life that enters it, so nothing is divided by an lx that has run to 0.
    """
    hazard = survival.hazards(rates, ages, sex).copy()
    hazard[..., -1] = np.inf
    time = survival.years_lived(rates, ages, sex)
    time[..., -1] = 1 / rates[..., -1]

    starts = breaks - ages[0]
    widths = np.diff(starts)  # of all rows but the open one
    # From a row's last age back to its first, each age takes in the time that its survivors live after it.
    for offset in range(widths.max(initial=1) - 1, 0, -1):
        inner = starts[:-1][widths > offset] + offset
        time[..., inner - 1] += np.exp(-hazard[..., inner - 1]) * time[..., inner]
    time = time[..., starts]

    qx = -np.expm1(-np.add.reduceat(hazard, starts, axis=-1))
    ex = time.copy()
    for row in reversed(range(len(starts) - 1)):
        ex[..., row] += (1 - qx[..., row]) * ex[..., row + 1]
    lx = RADIX * survival.alive(rates, ages, sex)[..., starts]
    is_single_age = np.diff(starts, append=len(ages)) == 1
    mx = np.where(is_single_age, rates[..., starts], qx / time)
    return np.stack([mx, qx, lx, lx * qx, lx * time, lx * ex, ex], axis=-1)


def _single_ages(schedule: Schedule, values: np.ndarray, span: np.ndarray, for_life: bool) -> np.ndarray:
    faulty = schedule.faults(values, span, for_life)
    if faulty.any():
        raise unusable([f"age {age}" for age in schedule.ages[faulty]])
    rates = schedule.rates(values, span)
    if for_life:
        schedule.check_final(rates[..., -1])
    return rates


def _read(rates: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(rates, pd.Series):
        raise TypeError(
            f"rates must be a Series indexed by age, such as res.rates[2012], not a {type(rates).__name__}."
        )
    if (
        rates.empty
        or not pd.api.types.is_numeric_dtype(rates.index)
        or rates.index.name in ("year", "cohort")
    ):
        raise DataError(
            "The rates must be those of one population, indexed by age as a number (85, not '85+'). "
            "Pick one from several with rates.loc[population, sex]."
        )
    rates = rates.sort_index()
    if rates.index.has_duplicates:
        repeated = rates.index[rates.index.duplicated()].unique()
        raise DataError(f"There are several rates for age {listing(repeated)}. Pick one year and one sex.")
    values = pd.to_numeric(rates, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (values < 0).any():
        raise DataError(
            f"The rate is negative at age {listing(rates.index[values < 0])}. Give rates, not their logs."
        )
    young = (values > 1) & (rates.index < 80)
    if young.any():
        raise DataError(
            f"The rate is above 1 at age {listing(rates.index[young])}. Give deaths per person-year, "
            "not deaths or a rate per thousand."
        )
    return rates.index.to_numpy(dtype=float, na_value=np.nan), values
