import numpy as np
import pytest
from scipy import stats

import glmmort as gm


class Walk(gm.Process):
    """The built-in random walk with drift, written out."""

    def mean(self, times, values, steps):
        return values[-1] + self.drift(times, values) * np.arange(1, steps + 1)

    def response(self, times, steps):
        return np.tri(steps)

    def innovations(self, times, values):
        gaps = np.diff(times)
        unbiased = np.sqrt(len(gaps) / (len(gaps) - 1))
        return (np.diff(values) - self.drift(times, values) * gaps) / np.sqrt(gaps) * unbiased

    def drift(self, times, values):
        return (values[-1] - values[0]) / (times[-1] - times[0])


class Reverting(gm.Process):
    def fitted_to(self, times, values):
        self.level = values.mean()
        return self

    def mean(self, times, values, steps):
        return self.level + (values[-1] - self.level) * 0.8 ** np.arange(1, steps + 1)

    def response(self, times, steps):
        lags = np.subtract.outer(np.arange(steps), np.arange(steps))
        return np.tril(0.8**lags)

    def innovations(self, times, values):
        return values[1:] - self.level - 0.8 * (values[:-1] - self.level)


@pytest.mark.parametrize("options", [{}, {"lookback": 9}, {"parameter_uncertainty": True}])
def test_a_users_walk_is_the_built_in_one(men, options):
    res = gm.M6(men.assign(weight=~men.year.isin([2000, 2012])), clip=2).fit()
    mine = res.forecast(8, period=Walk(), cohort=Walk(), **options)
    theirs = res.forecast(8, period=gm.RandomWalk(), cohort=gm.RandomWalk(), **options)
    np.testing.assert_allclose(mine.summary_frame(), theirs.summary_frame(), rtol=1e-8)


def test_the_bootstrap_estimates_it_again_for_each_replicate(men):
    boot = gm.bootstrap(gm.LeeCarter(men).fit(), 20, seed=1)
    np.testing.assert_allclose(boot.simulate(5, period=Walk()).rates, boot.simulate(5).rates, rtol=1e-9)


def test_each_index_gets_a_copy_to_fit(men):
    res = gm.CBD(men).fit()
    process = Reverting()
    forecast = res.forecast(60, period=process)
    assert not hasattr(process, "level")
    np.testing.assert_allclose(np.log(forecast.rates[2072]), np.log(res.rates).mean(axis=1), atol=1e-5)
    assert list(forecast.dynamics.columns) == ["sigma", "k1", "k2"]


def test_its_intervals_have_the_closed_form(men):
    res = gm.LeeCarter(men).fit()
    k = res.components["k"].to_numpy()
    sigma = np.sqrt(np.mean((k[1:] - 0.8 * k[:-1]) ** 2))
    last = res.forecast(5, period=Reverting()).summary_frame().query("year == 2017")
    reach = stats.norm.ppf(0.975) * sigma * np.sqrt((1 - 0.64**5) / 0.36) * res.components["b"].to_numpy()
    np.testing.assert_allclose(np.log(last.upper / last.rate), reach, rtol=1e-8)


def test_a_built_in_process_can_be_changed_in_one_method(men):
    class Halved(gm.ARIMA):
        def mean(self, times, values, steps):
            return (values[-1] + super().mean(times, values, steps)) / 2

    res = gm.LeeCarter(men).fit()
    half = res.forecast(5, period=Halved(0, 1, 1)).rates[2017]
    whole = res.forecast(5, period=gm.ARIMA(0, 1, 1)).rates[2017]
    np.testing.assert_allclose(half, np.sqrt(whole * res.rates[2012]))


@pytest.mark.parametrize(
    ("method", "answer"),
    [("mean", 1.0), ("mean", np.full(5, np.nan)), ("response", np.ones(5)), ("innovations", np.ones(99))],
)
def test_a_wrong_answer_is_refused(men, method, answer):
    wrong = type("Wrong", (Walk,), {method: lambda *_: answer})
    with pytest.raises(ValueError, match=f"Wrong.{method} must give.*the index k"):
        gm.LeeCarter(men).fit().forecast(5, period=wrong())


def test_what_it_cannot_do_is_refused(men, tmp_path):
    res = gm.glm(gm.Spec("deaths ~ age + C(year)", period=Walk()), men).fit()
    with pytest.raises(ValueError, match="needs a method drift_response, which Walk has not"):
        res.forecast(5, drift_uncertainty=True)
    with pytest.raises(TypeError, match="Walk.*pickle"):
        res.save(tmp_path / "fit")
