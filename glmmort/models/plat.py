"""The model of Plat (2009)."""

from __future__ import annotations

import pandas as pd

from glmmort.data.cells import Cells
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.glm.model import MortalityGLM
from glmmort.models.cbd import NO_PARABOLA


class Plat(MortalityGLM):
    """``log m = a(x) + k1(t) + k2(t) (mean age - x) + gamma(t - x)``.

    Parameters
    ----------
    data : DataFrame
        One population.
    clip : int
        How many of the oldest and of the youngest cohorts get weight 0.
    young_ages : bool
        Add Plat's third index, ``k3(t) max(mean age - x, 0)``, which is meant for data from age 20.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(55, 89))
    >>> list(gm.Plat(data, clip=3).fit().components)
    ['a', 'k1', 'k2', 'gamma']
    """

    def __init__(
        self, data: pd.DataFrame, clip: int = 0, young_ages: bool = False, family: FamilyLike = "poisson"
    ) -> None:
        cells = Cells(data, clip=clip)
        younger = f"{cells.ages.mean():.12g} - age"
        names = {"C(age)": "a", "effect(year)": "k1", f"I({younger}):effect(year)": "k2"}
        if young_ages:
            names[f"np.maximum({younger}, 0):effect(year)"] = "k3"
        names["effect(cohort)"] = "gamma"
        formula = "deaths ~ 0 + " + " + ".join(names)
        super().__init__(
            Spec(formula, constraints=NO_PARABOLA, names=names, one_population=True), cells, family
        )
