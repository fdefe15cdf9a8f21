"""The age-period-cohort model."""

from __future__ import annotations

import pandas as pd

from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.glm.model import MortalityGLM


class APC(MortalityGLM):
    """``log m = a(x) + k(t) + gamma(t - x)``. ``k`` and ``gamma`` sum to zero, and ``gamma`` has no trend.

    Parameters
    ----------
    data : DataFrame
        One population.
    clip : int
        How many of the oldest and of the youngest cohorts get weight 0.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(55, 89))
    >>> list(gm.APC(data, clip=3).fit().components)
    ['a', 'k', 'gamma']
    """

    def __init__(self, data: pd.DataFrame, clip: int = 0, family: FamilyLike = "poisson") -> None:
        spec = Spec(
            "deaths ~ 0 + C(age) + effect(year) + effect(cohort)",
            names={"C(age)": "a", "effect(year)": "k", "effect(cohort)": "gamma"},
            one_population=True,
        )
        super().__init__(spec, data, family, clip=clip)
