"""How often a 5% test rejects a term that has no effect.

    python examples/benchmarks/levels.py [--replicates 1000]

Deaths are drawn about a smooth fit to Danish men aged 60-89 in 1993-2012, and each replicate has a new
covariate x of pure noise. The exit status is 1 if a test of a smooth rejects less than 3% or more than 9%.
"""

import argparse
import sys

import numpy as np

import glmmort as gm

BASE = "deaths ~ s(age, n_splines=10) + s(year, n_splines=10)"
#: The term that is tested, the family, and the options of the fit.
CASES = [
    ("s(x)", "poisson", {}),
    ("s(x)", "quasipoisson", {}),
    ("s(x)", "negative_binomial", {}),
    ("s(x)", "poisson", {"cov_type": "HC3"}),
    ("s(x, shrink=True)", "poisson", {}),
    ("s(cohort)", "poisson", {}),
]
THETA = 500


def rejection_rate(term, family, options, replicates):
    """The deaths are overdispersed wherever the family or the covariance allows for that."""
    rng = np.random.default_rng(1)
    data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1993, 2012))
    mean = gm.glm(BASE, data).fit().mu
    is_overdispersed = family != "poisson" or bool(options)
    rejected = 0
    for _ in range(replicates):
        frailty = rng.gamma(THETA, 1 / THETA, len(data)) if is_overdispersed else 1
        drawn = data.assign(deaths=rng.poisson(mean * frailty), x=rng.uniform(size=len(data)))
        res = gm.glm(f"{BASE} + {term}", drawn, family).fit(**options)
        rejected += gm.anova(res).loc[term, "pvalue"] < 0.05
    return rejected / replicates


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    replicates = parser.parse_args().replicates
    rates = []
    for term, family, options in CASES:
        rates.append(rejection_rate(term, family, options, replicates))
        print(f"{term:20}{family:20}{options.get('cov_type', ''):6}{rates[-1]:.1%}", flush=True)
    return int(not all(0.03 <= rate <= 0.09 for rate in rates))


if __name__ == "__main__":
    sys.exit(main())
