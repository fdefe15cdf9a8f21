"""Two-dimensional P-splines (Currie, Durban and Eilers 2004)."""

from __future__ import annotations

import pandas as pd

from glmmort import limits
from glmmort.data.cells import Cells
from glmmort.families.named import FamilyLike
from glmmort.fitting.spec import Spec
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

    def __init__(
        self, data: pd.DataFrame, knot_spacing: int | tuple[int, int] = 10, family: FamilyLike = "poisson"
    ) -> None:
        cells = Cells(data)
        if not isinstance(knot_spacing, (tuple, list)):
            knot_spacing = (knot_spacing, knot_spacing)
        by_age, by_year = knot_spacing
        n_ages, n_years = cells.shape
        term = f"te(age, year, n_splines=({_n_splines(n_ages, by_age)}, {_n_splines(n_years, by_year)}))"
        spec = Spec(f"deaths ~ 0 + {term}", names={term: "surface"}, criterion="bic", one_population=True)
        super().__init__(spec, cells, family)


def _n_splines(n_values: int, knot_spacing: int) -> int:
    """A cubic spline has three more basis functions than intervals."""
    return max(n_values // limits.check_count("knot_spacing", knot_spacing, 1000), 1) + 3
