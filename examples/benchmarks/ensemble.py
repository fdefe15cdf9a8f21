"""The accuracy of ``Ensemble`` against Poisson Lee-Carter, on the Human Mortality Database.

    python examples/benchmarks/ensemble.py [HMD folder] [--untried] [--jobs 2] [--csv scores.csv]

The folder may also be given in GLMMORT_HMD_DIR. A case is a population, a sex and an origin, fitted from 1960
and forecast ten years ahead. Each figure is a mean over cases, and ratio is a mean RMSE over Lee-Carter's.
"""

import argparse
import os
import warnings

import joblib
import numpy as np
import pandas as pd

import glmmort as gm

#: Li and Kim's (2023) countries. The method was settled on the 1st, 3rd, 5th and so on.
COUNTRIES = [
    *("AUS", "AUT", "BEL", "CAN", "CHE", "DNK", "ESP", "FIN", "FRATNP"),
    *("GBR_NP", "IRL", "ITA", "JPN", "NLD", "NOR", "SWE", "USA"),
]
ORIGINS = (1989, 1999, 2009)
UNTRIED_POPULATIONS = ("DEUTW", "GBR_SCO", "LUX", "NZL_NM", "PRT")
UNTRIED_ORIGINS = (1994, 2004)
AGES = ((0, 100), (56, 95))
FIRST_YEAR, LAST_YEAR = 1960, 2019
HORIZONS = {"1-10": range(1, 11), "21-30": range(21, 31)}
ALPHA, PATHS = 0.1, 400


def forecasts(past, panel, steps):
    lee_carter = gm.LeeCarter(past).fit()
    return {
        "Lee-Carter": lee_carter.forecast(steps),
        "Lee-Carter from observed": lee_carter.forecast(steps, jump_off="observed"),
        "Ensemble": gm.Ensemble(past).fit().forecast(steps),
        "Ensemble with reference": gm.Ensemble(past, reference=panel).fit().forecast(steps),
    }


def years_lived(rates):
    """The life expectancy between the youngest and the oldest age, for rates as (..., age, year)."""
    return np.exp(rates / 2 - np.cumsum(rates, axis=-2)).sum(axis=-2)


def scores(forecast, future):
    """A cell without deaths has no log rate, so it is left out of the RMSE. It counts in the rest."""
    cells = future[future["exposure"] > 0].merge(forecast.summary_frame(ALPHA, observed=True))
    observed = cells["deaths"] / cells["exposure"]
    seen, low, high = (
        np.log(np.maximum(rate, 0.5 / cells["exposure"]))
        for rate in (observed, cells["lower"], cells["upper"])
    )
    table = cells.assign(observed=observed).pivot(index="age", columns="year", values="observed").fillna(0)
    paths = forecast.simulate(PATHS, seed=0, observed=True).rates[..., forecast.years.isin(table.columns)]
    least, most = np.quantile(years_lived(paths), [ALPHA / 2, 1 - ALPHA / 2], axis=0)
    lived = years_lived(table.to_numpy())
    return {
        "rmse": np.sqrt(np.mean(np.log((observed / cells["rate"])[observed > 0]) ** 2)),
        "coverage": observed.between(cells["lower"], cells["upper"]).mean(),
        "interval score": np.mean(high - low + 2 / ALPHA * np.abs(seen - seen.clip(low, high))),
        "coverage of e": np.mean((least <= lived) & (lived <= most)),
    }


def score_case(part, data, panel, origin):
    last = data["year"].max()
    horizons = {name: ahead for name, ahead in HORIZONS.items() if origin + ahead[-1] <= last}
    if not horizons:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.ForecastWarning)
        warnings.simplefilter("ignore", gm.DataWarning)  # of ages without deaths in the last year
        made = forecasts(data[data["year"] <= origin], panel, max(map(max, horizons.values())))
    case = {
        "part": part,
        "ages": f"{data['age'].min()}-{data['age'].max()}",
        "population": data["population"].iloc[0],
        "sex": data["sex"].iloc[0],
        "origin": origin,
    }
    return [
        case | {"steps": name, "model": model} | scores(forecast, data[(data["year"] - origin).isin(ahead)])
        for name, ahead in horizons.items()
        for model, forecast in made.items()
    ]


def cases(folder, untried):
    if untried:
        plan = [("untried populations", code, ORIGINS) for code in UNTRIED_POPULATIONS]
        plan += [("untried origins", code, UNTRIED_ORIGINS) for code in COUNTRIES]
    else:
        plan = [(("development", "held out")[i % 2], code, ORIGINS) for i, code in enumerate(COUNTRIES)]
    everything = gm.read_hmd(folder, sorted({code for _, code, _ in plan}))
    everything = everything[everything["year"].between(FIRST_YEAR, LAST_YEAR)]
    for ages in AGES:
        for sex in ("female", "male"):
            chosen = gm.select(everything, sex=sex, ages=ages)
            panel = chosen[chosen["population"].isin(COUNTRIES)]
            for part, code, origins in plan:
                for origin in origins:
                    yield part, gm.select(chosen, population=code), panel, origin


def means(table, by):
    columns = ["rmse", "coverage", "interval score", "coverage of e"]
    result = table.groupby([*by, "model"], sort=False)[columns].mean()
    baseline = result["rmse"].groupby(by).transform("first")
    result.insert(1, "ratio", result["rmse"] / baseline)
    return result


def report(table, untried):
    def show(title, figures):
        print(f"\n{title}\n{figures.round(3).to_string()}")

    near, far = (table[table["steps"] == name] for name in HORIZONS)
    parts = near if untried else pd.concat([near, near.assign(part="all")])
    show("Steps 1-10", means(parts, ["ages", "part"]).sort_index(level=[0, 1], sort_remaining=False))
    for by in (["origin"], ["sex"], ["population"]):
        figures = means(near, ["part"] * untried + by + ["ages"])[["ratio", "coverage"]]
        ensembles = figures[figures.index.get_level_values("model").str.startswith("Ensemble")]
        show(f"By {by[0]}", ensembles.unstack(["ages", "model"]))
    rmse = near.pivot(index=["ages", "part", "population", "sex", "origin"], columns="model", values="rmse")
    for baseline in ("Lee-Carter", "Lee-Carter from observed"):
        lost = rmse.filter(like="Ensemble").gt(rmse[baseline], axis=0)
        show(f"Share of cases lost to {baseline}", lost.groupby("ages").mean())
    show("Steps 21-30", means(far, ["ages"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", default=os.environ.get("GLMMORT_HMD_DIR"))
    parser.add_argument("--untried", action="store_true", help="score other populations and origins instead")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--csv", help="also write every case's scores to this file")
    arguments = parser.parse_args()
    if not arguments.folder:
        parser.error("give the folder of HMD files, or set GLMMORT_HMD_DIR")
    tasks = (joblib.delayed(score_case)(*case) for case in cases(arguments.folder, arguments.untried))
    table = pd.DataFrame([row for rows in joblib.Parallel(arguments.jobs)(tasks) for row in rows])
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    report(table, arguments.untried)


if __name__ == "__main__":
    main()
