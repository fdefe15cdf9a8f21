"""Whether any forecast is absurd in silence, over every preset, population and sex.

    python examples/benchmarks/cautions.py FOLDER [FOLDER ...] [--jobs 2] [--csv cases.csv]

Each folder holds Human Mortality Database files. Every population is fitted from 1950 to 2019, and to 2021 if
it has a later year, and forecast 30 years ahead. Each remedy that a caution offers is then tried. The exit
status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from harness import print_header, print_row

import glmmort as gm
from glmmort.forecast.future_rates import projection_of

FIRST_YEAR, LAST_YEARS, STEPS = 1950, (2019, 2021), 30
RETIREMENT, LIFE = (56, 95), (0, 100)
ONE_SEX = {
    RETIREMENT: "Hermite Gompertz PSpline CBD M6 M7 APC Plat RenshawHaberman APCI IndependentTrend "
    "LeeCarter Ensemble",
    LIFE: "LeeCarter Ensemble LiLeeGerland RotationLC",
    (0, 110): "HybridAPCI",
}
BOTH_SEXES = {RETIREMENT: "JointHermite LiLee Frontier", LIFE: "CoherentRotationLC"}
EASTERN = ("CZE", "HUN", "LTU", "POL")
TRUSTED = ("LeeCarter", "Hermite", "Ensemble")
#: Words by which each kind of caution is known.
KINDS = {
    "shock": "hold a shock",
    "leap": "leaps in its first year",
    "falls": "Life expectancy rose",
    "pace": "outruns anything",
    "by age": "fall with age",
    "sexes": "sexes cross",
}


def kinds_of(forecast):
    return {kind for kind, words in KINDS.items() if any(words in each for each in forecast.cautions)}


def falls_though_it_rose(res, forecast, data):
    """By the real life table, at 65 and at the first age, from the last fitted or first forecast year."""
    for sex in data["sex"].unique():
        for age in {65, int(data["age"].min())}:
            chosen = {"sex": sex} if data["sex"].nunique() > 1 else {}
            past = res.life_expectancy(age, **chosen).to_numpy()
            future = forecast.life_expectancy(age, **chosen).to_numpy()
            if past[-1] > past[0] and future[-1] < max(past[-1], future[0]):
                return True
    return False


def remedied(kind, name, data, res, forecast, ensembles):
    """The forecasts that the remedy for this kind of caution gives."""
    model, sexes = getattr(gm, name), [cells for _, cells in data.groupby("sex", observed=True)]
    if kind == "shock":
        return [model(data).fit(shocks="auto").forecast(STEPS)]
    if kind == "sexes":
        return [gm.JointHermite(gm.select(data, ages=RETIREMENT)).fit().forecast(STEPS)]
    if kind == "leap" and not any("does not start" in each for each in forecast.cautions):
        kind = "falls"  # the leap is the trend's, and so is the remedy
    if kind == "leap" and name in ("JointHermite", "Ensemble"):
        return [
            gm.Hermite(gm.select(each, ages=RETIREMENT)).fit().forecast(STEPS, "observed") for each in sexes
        ]
    if kind == "leap":
        return [res.forecast(STEPS, jump_off="observed")]
    if name == "Ensemble":
        return [gm.Ensemble(data, windows=(50,)).fit().forecast(STEPS)]
    return [ensemble_forecast(each, ensembles) for each in sexes]


def ensemble_forecast(data, ensembles):
    """Many models of one population share this remedy, so ``ensembles`` keeps it."""
    key = (data["sex"].iloc[0], data["age"].min(), data["age"].max(), data["year"].max())
    if key not in ensembles:
        ensembles[key] = gm.Ensemble(data).fit().forecast(STEPS)
    return ensembles[key]


def run_case(name, data, ensembles):
    start = time.perf_counter()
    res = getattr(gm, name)(data).fit()
    forecast = res.forecast(STEPS)
    whole = time.perf_counter() - start
    unchecked = projection_of(forecast)
    del vars(unchecked)["cautions"]
    start = time.perf_counter()
    assert len(unchecked.cautions) == len(forecast.cautions)
    check = time.perf_counter() - start
    row = {"cautioned": bool(forecast.cautions), "cost": check / (whole - check)}
    row["silent fall"] = not forecast.cautions and falls_though_it_rose(res, forecast, data)
    for kind in kinds_of(forecast):
        row[kind] = True
        mended = remedied(kind, name, data, res, forecast, ensembles)
        row[f"{kind} cured"] = not any(kind in kinds_of(each) for each in mended)
    return row | {"cautions": " | ".join(forecast.cautions)}


def run_population(folder, code):
    warnings.simplefilter("ignore")
    whole = gm.read_hmd(folder, code)
    rows = []
    ensembles = {}
    for last in LAST_YEARS:
        if last > LAST_YEARS[0] and whole["year"].max() <= LAST_YEARS[0]:
            continue
        years = whole[whole["year"].between(FIRST_YEAR, last)]
        for sex, models in (("female", ONE_SEX), ("male", ONE_SEX), (None, BOTH_SEXES)):
            for ages, names in models.items():
                for name in names.split():
                    labels = {"folder": Path(folder).name, "code": code, "last": last, "sex": sex or "both"}
                    labels |= {"name": name, "model": f"{name}, {ages[0]}-{ages[1]}"}
                    rows.append(labels | run_case(name, gm.select(years, sex=sex, ages=ages), ensembles))
    return rows


def report(cases):
    """Print the tables, and say whether every target is met."""
    western = cases[(cases["last"] == LAST_YEARS[0]) & ~cases["code"].isin(EASTERN)]
    print_header(
        "model", "forecasts", "western, to 2019", "all, to 2021", "silent falls", "cost of the check"
    )
    met = not cases["silent fall"].any()
    for model, own in cases.groupby("model", sort=False):
        share = western.loc[western["model"] == model, "cautioned"].mean()
        later = own.loc[own["last"] == LAST_YEARS[1], "cautioned"].mean()
        cost = own["cost"].median()
        print_row(model, len(own), f"{share:.0%}", f"{later:.0%}", own["silent fall"].sum(), f"{cost:.1%}")
        met &= cost <= 0.1 and (share <= 0.05 or own["name"].iloc[0] not in TRUSTED)
    print()
    print_header("caution", "forecasts", "cured by its remedy")
    for kind in (kind for kind in KINDS if kind in cases):
        print_row(kind, cases[kind].count(), f"{np.mean(cases[f'{kind} cured'].dropna()):.0%}")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--csv")
    options = parser.parse_args()
    files = [path for folder in options.folders for path in sorted(Path(folder).glob("*.Deaths_1x1.txt"))]
    tasks = (joblib.delayed(run_population)(path.parent, path.name.split(".")[0]) for path in files)
    cases = pd.DataFrame([row for rows in joblib.Parallel(options.jobs)(tasks) for row in rows])
    if options.csv:
        cases.to_csv(options.csv, index=False)
    return 0 if report(cases) else 1


if __name__ == "__main__":
    sys.exit(main())
