"""Gompertz's law, year by year."""

from __future__ import annotations

import pandas as pd

from glmmort.families.named import FamilyLike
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

    _one_population = True
    _component_names = {"C(year)": "k1", "age:C(year)": "k2"}

    def __init__(self, data: pd.DataFrame, family: FamilyLike = "poisson") -> None:
        super().__init__("deaths ~ 0 + C(year) + age:C(year)", data, family)
