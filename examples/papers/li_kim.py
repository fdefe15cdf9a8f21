"""Li and Kim (2023): rotation in the age pattern of mortality decline, in 17 countries, 1950-2010."""

import numpy as np
import pandas as pd
from common import SEXES, Study, beside, published

import glmmort as gm

# Table 1: the rotation model's log-likelihood less Lee-Carter's, for males and females.
GAINS = {
    "AUS": (684.08, 285.24),
    "AUT": (2262.92, 613.23),
    "BEL": (2502.26, 566.19),
    "CAN": (3883.34, 467.99),
    "CHE": (228.52, 82.21),
    "DNK": (1327.69, 580.52),
    "ESP": (4341.79, 7653.10),
    "FIN": (859.13, 395.08),
    "FRATNP": (7361.18, 2453.48),
    "GBR_NP": (1581.08, 1141.33),
    "IRL": (2121.01, 763.24),
    "ITA": (13955.69, 5360.77),
    "JPN": (20428.39, 57576.43),
    "NLD": (3096.92, 382.18),
    "NOR": (1211.41, 149.83),
    "SWE": (480.31, 206.01),
    "USA": (15723.39, 8987.11),
}
# Table 3: the last x* before the first that is not significant, for males and females.
THRESHOLDS = {
    (1940, 2000): (100, 100),
    (1940, 2010): (100, 100),
    (1940, 2019): (100, 100),
    (1950, 2000): (85, 86),
    (1950, 2010): (88, 92),
    (1950, 2019): (92, 100),
    (1960, 2000): (79, 85),
    (1960, 2010): (88, 90),
    (1960, 2019): (92, 100),
}
# Table 4: how many of 200 subsets of each size show rotation.
SIGNIFICANT = {12: (200, 146), 10: (200, 131), 8: (189, 88), 6: (153, 65), 5: (138, 48)}
# Table 5: annuities in 2000, 2020 and 2040.
ANNUITIES = {
    ("male", "Lee-Carter"): (12.18, 13.23, 14.07),
    ("male", "Li-Lee-Gerland"): (12.18, 13.23, 14.06),
    ("male", "Rotation"): (12.29, 13.39, 14.35),
    ("female", "Lee-Carter"): (14.00, 14.95, 15.75),
    ("female", "Li-Lee-Gerland"): (14.01, 14.98, 15.80),
    ("female", "Rotation"): (14.05, 15.14, 16.14),
}
# Section 5.2 forecasts with these, which are not the slopes of table 2.
ROTATIONS = {"male": gm.Rotation(0.00085, 88), "female": gm.Rotation(0.00072, 92)}
MODELS = {"Lee-Carter": gm.LeeCarter, "Li-Lee-Gerland": gm.LiLeeGerland, "Rotation": gm.RotationLC}


def read(study, codes, sex, years=(1950, 2010)):
    return study.data(codes, sex, ages=(0, 100), years=years)


def gains(study):
    def gain(data):
        return gm.RotationLC(data).fit().llf - gm.LeeCarter(data).fit().llf

    computed = {code: [gain(read(study, code, sex)) for sex in SEXES] for code in GAINS}
    study.table("Table 1: the gain in log-likelihood over Lee-Carter", beside(GAINS, computed, SEXES))


def test_for_rotation(study):
    panels = {sex: read(study, GAINS, sex) for sex in SEXES}
    scans = {sex: gm.rotation_scan(panel, n_jobs=-1) for sex, panel in panels.items()}
    computed = pd.concat([scan.table[["slope", "pvalue"]] for scan in scans.values()], axis=1)
    study.table("Table 2: the test up to each age", beside(published("li_kim_table_2"), computed), 5)
    thresholds = {"threshold age": [scan.threshold_age for scan in scans.values()]}
    study.table("Section 5.2: thresholds", beside({"threshold age": (88, 92)}, thresholds, SEXES))
    with study.figure(
        "Figure 2: the rotating index in 17 countries, males above and females below", 2, 2
    ) as axes:
        for row, scan in zip(axes, scans.values()):
            scan.tests[70].plot(ax=row)
    with study.figure("Table 2: the slope by the oldest age fitted", 1, 2, sharey=True) as axes:
        for ax, (sex, scan) in zip(axes, scans.items()):
            scan.plot(ax=ax).set_title(sex)

    subsets = [gm.rotation_subsets(panel, SIGNIFICANT, seed=1)["significant"] for panel in panels.values()]
    study.table(
        "Table 4: subsets of 200 with rotation, by size",
        beside(SIGNIFICANT, pd.concat(subsets, axis=1), SEXES),
    )


def windows(study):
    """Austria, Japan and Ireland start after 1940, and take part with the years that they have."""
    max_ages = range(65, 101) if study.full else [70, 85, 100]
    tables = [
        gm.rotation_windows(read(study, GAINS, sex, None), THRESHOLDS, max_ages, n_jobs=-1) for sex in SEXES
    ]
    computed = pd.concat([table["threshold_age"] for table in tables], axis=1)
    tried = "every age" if study.full else "ages 70, 85 and 100 only"
    study.table(
        f"Table 3: the threshold age (<NA> for none), trying {tried}", beside(THRESHOLDS, computed, SEXES)
    )


def long_term(study):
    fits = {
        (sex, name): model(read(study, "USA", sex)).fit() for sex in SEXES for name, model in MODELS.items()
    }
    forecasts = {
        (sex, name): res.forecast(120, rotation=ROTATIONS[sex] if name == "Rotation" else None)
        for (sex, name), res in fits.items()
    }
    rates = {key: pd.concat([fits[key].rates, forecasts[key].rates], axis=1) for key in fits}

    years = (2000, 2020, 2040)
    prices = {
        key: [each.annuity(65, year, 0.03, term=36) for year in years] for key, each in forecasts.items()
    }
    study.table("Table 5: annuities at 65 in the USA, at 3%", beside(ANNUITIES, prices, years))
    ratios = pd.DataFrame({key: table.loc[0] / table.loc[15:19].mean() for key, table in rates.items()})
    study.table("Section 6.2: the infant rate over that at ages 15-19", ratios.loc[[2010, 2050, 2100]].T)

    with study.figure("Figure 1: the rotation model and Lee-Carter, fitted to the USA", 2, 3) as axes:
        terms = {sex: fits[sex, "Rotation"].components | fits[sex, "Lee-Carter"].components for sex in SEXES}
        terms = {name: pd.concat({sex: terms[sex][name] for sex in SEXES}) for name in terms["male"]}
        gm.plots.components(terms, ax=axes)
    with study.figure("Figure 4: the yearly decline of log rates", 2, 3, sharey=True) as axes:
        for ax, (key, table) in zip(axes.flat, rates.items()):
            decline = -np.log(table.loc[[0, 20, 40, 60, 90, 95]]).diff(axis=1).loc[:, 2011:]
            gm.plots.lines(
                decline.rename("age {}".format).T, "Yearly decline of the log rate", ax=ax
            ).set_title(", ".join(key))
    with study.figure("Figure 5: fitted and projected rates", 2, 3, sharey=True) as axes:
        for ax, (key, table) in zip(axes.flat, rates.items()):
            gm.plots.curves(table, years=range(1950, 2131, 20), ax=ax).set_title(", ".join(key))
    with study.figure("Figure 6: the infant rate over that at ages 15-19", 1, 2) as axes:
        for ax, sex in zip(axes, SEXES):
            gm.plots.lines(
                ratios[sex].loc[2010:], "Infant rate over that at 15-19", reference=1, ax=ax
            ).set_title(sex)
    sample_paths(study, {name: forecasts["male", name] for name in ("Rotation", "Lee-Carter")}, fits)


def rotating_index(res, forecast, age):
    """tau2 as it acts at one age, read back from log m(x, t) = a(x) + tau1(t) + c(x) tau2(t)."""
    terms = res.components
    tau1 = forecast.indices["tau1"]["estimate"]
    return (np.log(forecast.rates.loc[age]) - terms["a"][age] - tau1) / terms["c"][age]


def tapering(study):
    rotation = ROTATIONS["female"]
    ages = {f"Ages 0-{rotation.threshold_age}": 0, "Age 95": 95, "Age 100": 100}
    with study.figure("Figure 3: the rotating index of females, extrapolated at three ages", 1, 2) as axes:
        for ax, code in zip(axes, ("USA", "FIN")):
            res = gm.RotationLC(read(study, code, "female")).fit()
            forecast = res.forecast(120, rotation=rotation)
            curves = {name: rotating_index(res, forecast, age) for name, age in ages.items()}
            table = pd.DataFrame(curves | {"Fitted": res.components["tau2"]})
            gm.plots.lines(table, "Rotating index, tau2", "Year", ax=ax).set_title(code)


def sample_paths(study, forecasts, fits):
    title = "Figure 7: 95% intervals and ten sample paths, males in the USA"
    with study.figure(title, 4, 2, sharex=True, sharey="row") as axes:
        for column, (name, forecast) in zip(axes.T, forecasts.items()):
            frame = forecast.summary_frame().set_index(["age", "year"])
            paths = forecast.simulate(10, seed=1).rates
            for ax, age in zip(column, (0, 30, 60, 95)):
                own = frame.loc[age]
                row = forecast.rates.index.get_loc(age)
                ax.plot(forecast.years, paths[:, row].T, color="grey", linewidth=0.5)
                band = {0.95: (own["lower"], own["upper"])}
                gm.plots.fan(own["rate"], band, fits["male", name].rates.loc[age], ax=ax)
                ax.set_title(f"{name}, age {age}")


if __name__ == "__main__":
    study = Study("li_kim", __doc__, full="try every age in table 3, which takes ten thousand fits")
    gains(study)
    test_for_rotation(study)
    windows(study)
    tapering(study)
    long_term(study)
