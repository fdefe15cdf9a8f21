"""The few figures by which the command line and the report sum a forecast up."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmort.forecast.forecast import Forecast

_MOST_YEARS = 8


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def usual_age(forecast: Forecast) -> int:
    """Birth if the rates start there, else 65, else the youngest age that every group has."""
    ages = forecast.rates.index.to_frame(index=False)
    groups = list(ages.columns[:-1])
    youngest = ages.groupby(groups, observed=True)["age"].min().max() if groups else ages["age"].min()
    return 65 if 0 < youngest <= 65 <= ages["age"].max() else int(np.ceil(youngest))


def shown_years(forecast: Forecast) -> list[int]:
    """The first and the last year, and round ones between them."""
    years = forecast.years.tolist()
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 200) if len(years) <= step * _MOST_YEARS)
    return sorted({years[0], years[-1], *(year for year in years if year % step == 0)})


def life_expectancies(forecast: Forecast, age: int, alpha: float, closure: str | None = None) -> pd.DataFrame:
    """Period life expectancy in the shown years, with an interval from seeded paths."""
    table = forecast.life_expectancy_interval(age, alpha, closure=closure).reset_index()
    return table[table["year"].isin(shown_years(forecast))].rename(columns={"estimate": f"e{age}"})


def rates(forecast: Forecast, alpha: float) -> pd.DataFrame:
    """The rates with their intervals, at three ages in the first, the middle and the last year."""
    table = forecast.summary_frame(alpha)
    ages = np.unique(table["age"])
    chosen_ages = ages[(np.array([0.1, 0.5, 0.9]) * len(ages)).astype(int)]
    chosen_years = forecast.years[[0, len(forecast.years) // 2, -1]]
    table = table[table["age"].isin(chosen_ages) & table["year"].isin(chosen_years)]
    keys = [*table.columns[:-5], "age", "year"]
    return table.sort_values(keys)[[*keys, "rate", "lower", "upper"]]
