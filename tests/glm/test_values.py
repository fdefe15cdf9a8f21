"""Each step of a fit is a value, which no later step changes."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import glmmort as gm

FITS = runpy.run_path(str(Path(__file__).with_name("saved") / "make.py"))["fits"]()
pytestmark = pytest.mark.filterwarnings("ignore::glmmort.errors.DataWarning")


def through_the_model(res):
    model = res.model
    params = res.params.to_numpy()
    return [model.df_resid, model.scale, model.family.alpha, model.loglike(params), *model.exog[5], *model.mu]


def test_a_second_fit_leaves_the_first_as_it_was(men):
    def model():
        return gm.glm("deaths ~ s(age) + mult(s(age), C(year))", men, "negative_binomial")

    shared = model()
    first = shared.fit(criterion="aic")
    second = shared.fit(criterion="bic")
    assert first.model is shared and type(second.model) is type(shared)
    assert first.df_resid != second.df_resid
    for res, criterion in ((first, "aic"), (second, "bic")):
        alone = model().fit(criterion=criterion)
        assert through_the_model(res) == through_the_model(alone)
        assert res.llnull == alone.llnull


@pytest.mark.parametrize("name", FITS)
def test_forecasts_and_simulations_can_be_pickled(name):
    forecast = FITS[name]().forecast(3)
    simulation = forecast.simulate(4)
    forecast.life_expectancy(75)  # nothing that is kept may stand in the way
    simulation.life_expectancy(75)
    forecast_again, simulation_again = pickle.loads(pickle.dumps((forecast, simulation)))
    assert_frame_equal(forecast_again.rates, forecast.rates)
    assert forecast_again.cautions == forecast.cautions
    np.testing.assert_allclose(simulation_again.rates, simulation.rates)
    assert_frame_equal(simulation_again.life_expectancy(75), simulation.life_expectancy(75))


def test_so_can_those_of_a_bootstrap_and_adjusted_ones(men):
    simulation = gm.bootstrap(gm.LeeCarter(men).fit(), 5, seed=1).simulate(3, observed=True)
    np.testing.assert_allclose(copy.deepcopy(simulation).rates, simulation.rates)
    both = gm.select(gm.datasets.denmark(), ages=(60, 98))
    fits = [gm.Gompertz(gm.select(both, sex=sex)).fit() for sex in ("male", "female")]
    adjusted, _ = gm.adjust_old_ages(*(res.forecast(5, ages=(60, 115)) for res in fits))
    assert_frame_equal(pickle.loads(pickle.dumps(adjusted)).summary_frame(), adjusted.summary_frame())


def test_an_ensemble_has_no_rates_of_its_own_past_the_data():
    with pytest.raises(ValueError, match="closure"):
        FITS["Ensemble"]().life_table(2010, closure="model")
