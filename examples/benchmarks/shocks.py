"""``Ensemble`` on data that ends in a pandemic, and its intervals in Eastern Europe.

    python examples/benchmarks/shocks.py HMD_FOLDER RECENT_FOLDER [--jobs 2] [--only covid]

The first folder has the long series of Sweden, France and Spain. The second has series that reach 2023, and
those of Poland, Hungary, Czechia and Lithuania. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from ensemble import scores

import glmmort as gm

SEXES = ("female", "male")
RECENT = ("BEL", "DNK", "ESP", "FRATNP", "JPN", "LTU", "NLD", "POL", "SWE", "USA")
OLD = ("SWE", "FRATNP", "ESP")
EASTERN = ("POL", "HUN", "CZE", "LTU")
SETTINGS = {"shocks=None": None, "default": "auto"}


def table(folder, code, sex, ages, first):
    warnings.simplefilter("ignore")
    data = gm.read_hmd(folder, code)
    return gm.select(data[data["year"] >= first], sex=sex, ages=ages)


def both_ways(data, origin, scored):
    """The forecast from ``origin`` with each setting, and its scores in the ``scored`` years."""
    model = gm.Ensemble(data[data["year"] <= origin])
    for name, shocks in SETTINGS.items():
        forecast = model.fit(shocks=shocks).forecast(max(2040, *scored) - origin if origin > 2019 else 10)
        yield (
            forecast,
            {"origin": origin, "setting": name} | scores(forecast, data[data["year"].isin(scored)]),
        )


def covid(folder, code, sex):
    data = table(folder, code, sex, (56, 95), 1980)
    before = gm.Ensemble(data[data["year"] <= 2019]).fit().forecast(21).life_expectancy(65)[2040]
    return [
        row | {"e65 in 2040 moved by": forecast.life_expectancy(65)[2040] - before}
        for origin in (2021, 2022)
        for forecast, row in both_ways(data, origin, [2023])
    ]


def influenza(folder, code, sex):
    return [row for _, row in both_ways(table(folder, code, sex, (0, 90), 1880), 1918, range(1919, 1929))]


def ten_years(folder, code, sex, origins):
    data = table(folder, code, sex, (0, 95), 1960)
    return [row for origin in origins for _, row in both_ways(data, origin, range(origin + 1, origin + 11))]


def run(title, jobs, case, folder, codes, *more):
    labels = [{"code": code, "sex": sex} for code in codes for sex in SEXES]
    outcomes = joblib.Parallel(jobs)(joblib.delayed(case)(folder, *each.values(), *more) for each in labels)
    cases = pd.DataFrame([each | row for each, rows in zip(labels, outcomes) for row in rows])
    means = (
        cases.groupby(["setting", "origin"], sort=False)
        .mean(numeric_only=True)
        .sort_index(ascending=[False, True])
    )
    print(f"\n{title}\n{means.round(3).to_string()}", flush=True)
    return means


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hmd")
    parser.add_argument("recent")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", choices=["covid", "1918", "eastern", "lasting"])
    options = parser.parse_args()
    jobs = options.jobs
    met = []
    if options.only in (None, "covid"):
        means = run("Ages 56-95, scored on 2023", jobs, covid, options.recent, RECENT).loc["default"]
        met.append((means["rmse"] <= [0.066, 0.058]).all() and means["coverage"].between(0.85, 0.96).all())
        met.append((np.abs(means["e65 in 2040 moved by"]) <= 0.3).all())
    if options.only in (None, "1918"):
        rmse = run("Ages 0-90, ten years from 1918", jobs, influenza, options.hmd, OLD)["rmse"]
        met.append(rmse["default", 1918] <= rmse["shocks=None", 1918] / 2)
    if options.only in (None, "eastern"):
        means = run("Eastern Europe, ages 0-95", jobs, ten_years, options.recent, EASTERN, (1989, 1999, 2009))
        met.append(means.loc["default", "coverage of e"].mean() >= 0.75)
    if options.only in (None, "lasting"):
        run("Lithuania in the 1990s", jobs, ten_years, options.recent, ["LTU"], range(1991, 1998))
        run("The USA after 2010, up to 2023", jobs, ten_years, options.recent, ["USA"], (2011, 2013))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
