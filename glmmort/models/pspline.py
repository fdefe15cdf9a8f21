"""Two-dimensional P-splines (Currie, Durban and Eilers 2004)."""

from __future__ import annotations

import pandas as pd

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.families.named import FamilyLike
from glmmort.glm.model import MortalityGLM


class PSpline(MortalityGLM):
    """A smooth surface over age and year, with smoothness by BIC, forecast by its penalty.

    The forecast carries on the last few years' slope at each age, so it is erratic far ahead.

    Parameters
    ----------
    data : DataFrame
        One population.
    knot_spacing : int or (int, int)
        A knot for every so many ages and years: 10 and 3 give PS10 and PS3 of Tang, Li and Tickle (2022).
    family : str or statsmodels family
        ``"quasipoisson"`` allows for overdispersion, and so smooths more.

    Examples
    --------
    >>> import glmmort as gm
    >>> res = gm.PSpline(gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))).fit()
    >>> res.model.formula
    'deaths ~ 0 + te(age, year, n_splines=(7, 6))'
    """

    _one_population = True
    _criterion = "bic"

    def __init__(
        self, data: pd.DataFrame, knot_spacing: int | tuple[int, int] = 10, family: FamilyLike = "poisson"
    ) -> None:
        cells = Cells(data)
        by_age, by_year = (
            knot_spacing if isinstance(knot_spacing, (tuple, list)) else (knot_spacing, knot_spacing)
        )
        sizes = tuple(
            max(count // limits.check_count("knot_spacing", spacing, 1000), 1) + 3
            for count, spacing in zip(cells.shape, (by_age, by_year))
        )
        term = f"te(age, year, n_splines={sizes})"
        self._component_names = {term: "surface"}
        super().__init__(f"deaths ~ 0 + {term}", cells, family)
