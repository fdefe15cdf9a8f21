"""Write pickles that every later release must open. Run it with a release installed, and never again for it.

python tests/glm/pickles/make.py FOLDER
"""

import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import statsmodels.api as sm

import glmmort as gm


def things():
    """Small results of the bundled data, by name."""
    both = gm.select(gm.datasets.denmark(), ages=(70, 89), years=(2003, 2012))
    men = gm.select(both, sex="male")
    women = gm.select(gm.datasets.denmark(), sex="female", ages=(60, 98), years=(2003, 2012))
    return {
        "LeeCarter": gm.LeeCarter(men, family="quasipoisson").fit(),
        "HybridAPCI": gm.HybridAPCI(women, transition_age=85, n_splines=6).fit(),
        "JointHermite": gm.JointHermite(both).fit(),
        "LiLee": gm.LiLee(both).fit(),
        "gamma": gm.glm("deaths ~ s(age) + year", men, sm.families.Gamma(sm.families.links.Log())).fit(),
        "Ensemble": gm.Ensemble(men, windows=[10]).fit(),
        "model": gm.APC(men, clip=2),
        "bootstrap": gm.bootstrap(gm.Gompertz(men).fit(), 3, seed=1),
        "backtest": gm.backtest({"CBD": gm.CBD}, men, origins=2010, steps=2),
        "options": {
            "rotation": gm.Rotation(0.001, 80),
            "period": gm.ARIMA(1, 1, 0),
            "expert": gm.ExpertOpinion(),
        },
    }


def figure(name, thing):
    """A number that rests on all that the pickle holds."""
    if name == "options":
        men = gm.select(gm.datasets.denmark(), sex="male", ages=(70, 89))
        res = gm.RotationLC(men).fit()
        return sum(res.forecast(5, **{key: value}).rates.iloc[0, -1] for key, value in thing.items())
    if name == "bootstrap":
        return thing.simulate(3).rates.sum()
    if name == "backtest":
        return thing.summary()["rmse"].sum()
    results = thing.fit() if name == "model" else thing
    if name in ("HybridAPCI", "gamma"):
        return results.llf * results.bse.max()
    return results.forecast(5).summary_frame()["upper"].sum()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir()
    expected = {}
    for name, thing in things().items():
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing)))
        expected[name] = float(figure(name, thing))
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
