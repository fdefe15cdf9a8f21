import functools
import os
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import glmmort as gm

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def hmd_dir():
    folder = os.environ.get("GLMMORT_HMD_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs Human Mortality Database files: set GLMMORT_HMD_DIR")
    return Path(folder)


@pytest.fixture(scope="session")
def hmd(hmd_dir):
    """``hmd(code, sex, ages, years)``, reading each population once."""
    whole = functools.cache(lambda code: gm.read_hmd(hmd_dir, code))

    def read(code, sex=None, ages=None, years=None):
        return gm.select(whole(code), sex=sex, ages=ages, years=years)

    return read


@pytest.fixture
def men():
    """Danish men aged 60-89 in 1990-2012."""
    return gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1990, 2012))


@pytest.fixture(scope="session")
def simulate():
    """``simulate(log_rate, ...)``: a table of known rates. With no seed, deaths equal their mean."""

    def table(
        log_rate, ages=range(60, 80), years=range(1990, 2010), exposure=1e5, seed=0, theta=None, **columns
    ):
        data = pd.DataFrame([(age, year) for age in ages for year in years], columns=["age", "year"])
        mean = exposure * np.exp(log_rate(data.age.to_numpy(), data.year.to_numpy()))
        rng = np.random.default_rng(seed)
        mean = mean if theta is None else mean * rng.gamma(theta, 1 / theta, len(data))
        return data.assign(exposure=exposure, deaths=mean if seed is None else rng.poisson(mean), **columns)

    return table
