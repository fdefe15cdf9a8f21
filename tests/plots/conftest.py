import matplotlib.pyplot as plt
import pytest

from glmmort.actuarial.observed import Observed
from glmmort.data.datasets import denmark


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def both():
    """Observed Danish rates, with rows (sex, age)."""
    return Observed(denmark().query("60 <= age <= 79 and year >= 2000")).rates.droplevel("population")


@pytest.fixture(scope="session")
def rates(both):
    return both.loc["male"]


@pytest.fixture(scope="session")
def legend():
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]
