import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import glmmort as gm

FORMULAS = {"line": "deaths ~ age + year", "yearly": "deaths ~ age + C(year)", "flat": "deaths ~ age"}


def test_criteria_and_ranks_are_those_of_stock_statsmodels(men):
    table = gm.compare({name: gm.glm(formula, men).fit() for name, formula in FORMULAS.items()})
    stock = [
        smf.glm(f, men, exposure=men.exposure, family=sm.families.Poisson()).fit() for f in FORMULAS.values()
    ]
    assert list(table.index) == list(FORMULAS)
    assert list(table) == ["llf", "n_params", "aic", "bic", "aic_rank", "bic_rank"]
    for column, name in {"llf": "llf", "aic": "aic", "bic": "bic_llf"}.items():
        np.testing.assert_allclose(table[column], [getattr(res, name) for res in stock])
    assert table["n_params"].tolist() == [3, 24, 2]
    assert table["aic_rank"].tolist() == (np.argsort(np.argsort([res.aic for res in stock])) + 1).tolist()


def test_two_spellings_of_one_model_tie_whatever_the_row_order(men):
    shuffled = men.sample(frac=1, random_state=0).drop(columns="population")
    fits = {
        "a": gm.Gompertz(men),
        "b": gm.glm("deaths ~ age * C(year)", shuffled),
        "c": gm.glm("deaths ~ age", men),
    }
    assert gm.compare({name: model.fit() for name, model in fits.items()})["bic_rank"].tolist() == [1, 1, 3]


@pytest.mark.parametrize(
    "other",
    [
        lambda men: gm.LeeCarter(men, clip=3),
        lambda men: gm.LeeCarter(men.assign(weight=2)),
        lambda men: gm.LeeCarter(men.assign(deaths=men.deaths + (men.index == 7))),
    ],
)
def test_fits_of_other_cells_are_refused(men, other):
    with pytest.raises(gm.DataError, match="same cells, but 'a' .* 'b'"):
        gm.compare({"a": gm.LeeCarter(men).fit(), "b": other(men).fit()})


def test_doubtful_fits_are_named(men):
    with pytest.warns(ConvergenceWarning):
        stopped = gm.LeeCarter(men).fit(maxiter=1)
    with pytest.warns(ConvergenceWarning, match="'LC' did not converge"):
        gm.compare({"LC": stopped, "Gompertz": gm.Gompertz(men).fit()})
    with pytest.warns(gm.DataWarning, match="no likelihood, so 'quasi'"):
        gm.compare({"quasi": gm.Gompertz(men, family="quasipoisson").fit()})


def test_what_is_no_dict_of_fits_is_refused(men):
    with pytest.raises(TypeError, match="takes a dict"):
        gm.compare([gm.Gompertz(men).fit()])
    with pytest.raises(TypeError, match=r"Call \.fit\(\)"):
        gm.compare({"a": gm.Gompertz(men)})
    with pytest.raises(ValueError, match="empty"):
        gm.compare({})
