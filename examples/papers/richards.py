"""Richards (2023), comments on Tang, Li and Tickle: Hermite splines as a GLM, to age 120 and to 2100."""

import numpy as np
import pandas as pd
from common import Study, figures

import glmmort as gm

# Table 1: (model, x1) and its AIC.
PUBLISHED_AIC = {
    ("HS2", 105): 89_841.8,
    ("HS2", 120): 42_020.4,
    ("HS2, constant omega", 105): 96_355.8,
    ("HS2, constant omega", 120): 48_010.8,
    ("Gompertz", ""): 73_562.5,
}


def table_1(study, data):
    rows = {}
    for (name, x1), published in PUBLISHED_AIC.items():
        res = (
            gm.Hermite(data, "HS2", x1=x1, constant_omega="omega" in name) if x1 else gm.Gompertz(data)
        ).fit()
        rows[name, x1] = res.n_params, published, res.aic, 100 * (res.aic / published - 1)
    columns = ["parameters", "published", "computed", "difference %"]
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["model", "x1"]), columns)
    study.table("Table 1: AIC, England and Wales females, ages 50-105, 1971-2019", table, 1)


def extrapolation(study, data):
    res = gm.Hermite(data, "HS2", x1=120).fit()
    constant = gm.Hermite(data, "HS2", x1=120, constant_omega=True).fit()
    ages = pd.DataFrame({"age": range(50, 121), "year": 2019, "exposure": 1}, index=range(50, 121))
    rates = res.predict(ages)
    omega = res.forecast(1).dynamics.loc["omega"]
    table = figures(
        ("Limiting hazard in 2019, HS2", 1.089, rates[120]),
        ("Limiting hazard, constant omega", np.nan, constant.predict(ages)[120]),
        ("Drift of omega", 0.002, omega["drift"]),
        ("Its standard error", 0.0095, omega["drift_stderr"]),
    )
    study.table("Text: x1 = 120", table, 4)
    with study.figure("Figure 1: HS2 in 2019, extrapolated to age 120") as ax:
        gm.plots.curves(rates.to_frame(2019), res.observed_rates, ax=ax)
    with study.figure("Figure 2: the parameters of HS2", 1, 3) as axes:
        res.plot(ax=axes)


def log_slope(study, data):
    curves = {}
    for name, in_logs in {"s0 by a random walk": False, "log s0 by a random walk": True}.items():
        res = gm.Hermite(data, "HS2", x1=120, constant_omega=True, log_slope=in_logs).fit()
        curves[name] = res.forecast(81, ages=(50, 120)).rates[2100]
    curves = pd.DataFrame(curves)
    study.table("Forecast for 2100: the age of the lowest rate", curves.idxmin().to_frame("age"))
    with study.figure("Figure 3: rates in 2100, with constant omega") as ax:
        gm.plots.lines(curves, "Deaths per person-year", log=True, ax=ax)


if __name__ == "__main__":
    study = Study("richards", __doc__)
    data = study.data("GBRTENW", "female", ages=(50, 105), years=(1971, 2019))
    table_1(study, data)
    extrapolation(study, data)
    log_slope(study, data)
