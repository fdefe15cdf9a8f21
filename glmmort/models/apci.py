"""The age-period-cohort improvement model (Dodd, Forster, Bijak and Smith 2020)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
from glmmort.forecast.processes import RandomWalk
from glmmort.glm.model import MortalityGLM


class APCI(MortalityGLM):
    """``log m = mu(x) + alpha(x) t + kappa(t) + gamma(t - x)``, with ``t`` zero in the last year.

    Equations 1-6 of Dodd et al. (2020). ``components`` are on the level scale, and
    ``improvement_components`` has the starred, yearly changes.

    Parameters
    ----------
    data : DataFrame
        One population. Infants and the oldest ages are better left to ``HybridAPCI``.
    smooth : bool
        Whether ``mu``, ``alpha`` and ``gamma`` are smooths, or have a coefficient per level.
    n_splines : int
        The most splines of each smooth.
    family : str or statsmodels family

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.APCI(gm.select(gm.datasets.denmark(), sex="male", ages=(40, 92))).fit()
    >>> list(res.components), res.improvements.shape
    (['mu', 'alpha', 'kappa', 'gamma'], (53, 38))
    """

    def __init__(
        self,
        data: pd.DataFrame,
        smooth: bool = True,
        n_splines: int = 40,
        family: FamilyLike = "negative_binomial",
    ) -> None:
        cells = Cells(data)
        mu = smooth_of("age", cells.columns["age"], n_splines) if smooth else "C(age)"
        alpha = f"{mu}:I(year - {cells.years[-1]})"
        kappa = "effect(year)"
        gamma = smooth_of("cohort", cells.columns["cohort"], n_splines) if smooth else "effect(cohort)"
        spec = Spec(
            f"deaths ~ 0 + {mu} + {alpha} + {kappa} + {gamma}",
            constraints=constraints(kappa, gamma),
            names={mu: "mu", alpha: "alpha", kappa: "kappa", gamma: "gamma"},
            # The trend is alpha's. Period shocks have mean zero, and unborn cohorts bring no improvement.
            period=RandomWalk(drift=False),
            cohort="hold",
            one_population=True,
        )
        super().__init__(spec, cells, family)


def smooth_of(code: str, values: np.ndarray, n_splines: int) -> str:
    most = limits.check_count("n_splines", n_splines, 1000, least=4)
    return f"s({code}, n_splines={max(min(most, len(np.unique(values))), 4)})"


def constraints(kappa: str, gamma: str) -> list[str]:
    """Equations 3-5 on the improvement scale, and the levels, which those leave open."""
    return [
        f"sum(diff({kappa})) = 0",
        f"sum(diff({gamma})) = 0",
        f"trend(diff({gamma})) = 0",
        f"last({kappa}) = 0",
        f"last({gamma}) = 0",
    ]
