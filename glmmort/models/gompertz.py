"""Gompertz's law, year by year."""

from __future__ import annotations

import pandas as pd

from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.glm.model import MortalityGLM


class Gompertz(MortalityGLM):
    """``log m = k1(t) + k2(t) x`` (Tang, Li and Tickle 2022, equation 10).

    Parameters
    ----------
    data : DataFrame
        One population.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.Gompertz(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))).fit()
    >>> print(res.components["k2"][2012].round(3))
    0.104
    """

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "poisson") -> None:
        spec = Spec(
            "deaths ~ 0 + C(year) + age:C(year)",
            names={"C(year)": "k1", "age:C(year)": "k2"},
            one_population=True,
        )
        super().__init__(spec, data, family)
