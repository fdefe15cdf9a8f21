import functools
import os
from pathlib import Path

import matplotlib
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
