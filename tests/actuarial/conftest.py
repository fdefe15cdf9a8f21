import numpy as np
import pandas as pd
import pytest

from glmmort.actuarial.measures import Measures
from glmmort.actuarial.surface import RateSurface


def true_rate(age, year):
    """Gompertz rates that fall by 1.5% a year."""
    return 0.015 * np.exp(0.1 * (age - 65) - 0.015 * (year - 2000))


class Known(Measures):
    """``rate(age, year)`` as a fit, a forecast, or a simulation whose paths are scaled by ``shocks``."""

    def __init__(
        self,
        ages=range(60, 96),
        years=range(1990, 2011),
        steps=0,
        *,
        rate=true_rate,
        shocks=None,
        chunk=3,
        is_open=False,
        reach=None,
        extends=False,
    ):
        self.rate = rate
        self.chunks_drawn = 0
        past_years = np.array(years)
        future_years = past_years[-1] + np.arange(1, steps + 1)
        scales = np.ones(1) if shocks is None else np.asarray(shocks)

        def surface(ages, is_open):
            def future():
                for start in range(0, len(scales), chunk):
                    self.chunks_drawn += 1
                    rates = scales[start : start + chunk, None, None] * rate(ages[:, None], future_years)
                    rates.flags.writeable = False
                    yield rates

            return RateSurface(
                pd.Index(ages, name="age"),
                np.append(np.diff(ages), np.inf if is_open else 1),
                np.full(len(ages), "male"),
                past_years,
                rate(ages[:, None], past_years),
                future_years,
                future if steps else None,
                None if shocks is None else len(shocks),
                reach,
                (lambda top: surface(np.arange(ages[0], top + 1), False)) if reach or extends else None,
            )

        self._surface = surface(np.array(ages), is_open)


@pytest.fixture(scope="session")
def known():
    return Known
