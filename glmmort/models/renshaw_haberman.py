"""Lee-Carter with a cohort effect (Renshaw and Haberman 2006)."""

from __future__ import annotations

import pandas as pd

from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.glm.model import MortalityGLM


class RenshawHaberman(MortalityGLM):
    """``log m = a(x) + b(x) k(t) + gamma(t - x)``.

    Where ``b`` is nearly constant, a trend can pass between ``k`` and ``gamma`` at almost no cost, and on
    some data the likelihood has no maximum along that ridge. The fit then says that it has not converged.

    Parameters
    ----------
    data : DataFrame
        One population.
    clip : int
        How many of the oldest and of the youngest cohorts get weight 0.
    cohort_trend : bool
        False allows ``gamma`` no trend, which removes the ridge (Hunt and Villegas 2015).
    cohort_loading : bool
        Let the cohort effect vary by age, as ``b0(x) gamma(t - x)``: the model as first published.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(55, 89))
    >>> list(gm.RenshawHaberman(data, clip=3).fit().components)
    ['a', 'b', 'k', 'gamma']
    """

    def __init__(
        self,
        data: pd.DataFrame,
        clip: int = 0,
        cohort_trend: bool = True,
        cohort_loading: bool = False,
        family: FamilyLike = "poisson",
    ) -> None:
        names = {"C(age)": "a", "mult.left:C(age)": "b", "mult.right:C(year)": "k"}
        cohort_term = gamma = "effect(cohort)"
        if cohort_loading:
            cohort_term = "mult(C(age), C(cohort))"
            gamma = "mult2.right:C(cohort)"
            names["mult2.left:C(age)"] = "b0"
        names[gamma] = "gamma"
        spec = Spec(
            f"deaths ~ 0 + C(age) + mult(C(age), C(year)) + {cohort_term}",
            constraints=() if cohort_trend else f"trend({gamma}) = 0",
            names=names,
            one_population=True,
        )
        super().__init__(spec, data, family, clip=clip)
