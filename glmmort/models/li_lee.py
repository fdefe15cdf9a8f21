"""The augmented common factor model of Li and Lee (2005)."""

from __future__ import annotations

import pandas as pd

from glmmort.data.cells import Cells
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.forecast.processes import ARIMA, RandomWalk
from glmmort.glm.model import MortalityGLM
from glmmort.models.groups import CommonThenOwn, crossed


class LiLee(MortalityGLM):
    """``log m = a(x, i) + B(x) K(t) + b(x, i) k(t, i)`` for several populations.

    The common factor is fitted first, and each population's ``a`` and own factor to what it leaves. ``K`` is
    a random walk with drift and each ``k`` reverts to its mean, so the populations do not drift apart.

    Parameters
    ----------
    data : DataFrame
        Two or more populations or sexes.
    clip : int
        How many of the oldest and of the youngest cohorts get weight 0.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.LiLee(gm.select(gm.datasets.denmark(), ages=(50, 95))).fit()
    >>> list(res.components)
    ['a', 'B', 'K', 'b', 'k']
    """

    def __init__(self, data: pd.DataFrame, clip: int = 0, family: FamilyLike = "poisson") -> None:
        cells = Cells(data, clip=clip)
        cells.require_several_groups("LiLee")
        by = crossed(cells.varying_strata)
        a = f"C(age){by}"
        common = {"mult.left:C(age)": "B", "mult.right:C(year)": "K"}
        own = {f"mult2.left:C(age){by}": "b", f"mult2.right:C(year){by}": "k"}
        parts = CommonThenOwn(a, list(common), list(own))
        spec = Spec(
            f"deaths ~ 0 + {a} + mult(C(age), C(year)) + mult(C(age), C(year)){by}",
            constraints=f"sum(mult2.right:C(year){by}) = 0",
            names={a: "a"} | common | own,
            period={"K": RandomWalk(), "k": ARIMA(1, 0, 0)},
            stages=[parts.common_stage(), parts.own_stage()],
            extras=parts,
        )
        super().__init__(spec, cells, family)
