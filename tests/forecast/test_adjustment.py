import numpy as np
import pytest

import glmmort as gm

SEXES = ("male", "female")
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot determine the tail's limit")


def log_gap(male, female):
    return np.log(male.rates / female.rates)


@pytest.fixture
def with_gap(simulate):
    """Forecasts whose log gap runs straight between the given ``{age: gap}``."""

    def forecasts(corners):
        def women(age, year):
            return -6 + 0.09 * (age - 50) + 0 * year

        def men(age, year):
            return women(age, year) + np.interp(age, list(corners), list(corners.values()))

        tables = [
            simulate(log_rate, range(50, 111), range(2000, 2004), seed=None, sex=sex)
            for log_rate, sex in zip((men, women), SEXES)
        ]
        return [gm.glm("deaths ~ C(age)", table).fit().forecast(2) for table in tables]

    return forecasts


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({50: 0.6, 60: 0.1, 75: 0.5, 100: 0.2, 110: 0.4}, {50: 0.6, 60: 0.1, 75: 0.5, 100: 0.2, 110: 0.2}),
        ({50: 0.5, 75: 0.5, 95: -0.3, 110: 0.6}, {50: 0.5, 75: 0.5, 87.5: 0, 110: 0}),
        ({50: 0.5, 75: 0.5, 90: 0.2, 100: 0.3, 110: 0.1}, {50: 0.5, 75: 0.5, 90: 0.2, 105: 0.2, 110: 0.1}),
        ({50: 0.6, 110: 0.1}, {50: 0.6, 110: 0.1}),
    ],
    ids=["a dip in middle age", "crossing twice", "narrowing twice", "narrowing throughout"],
)
def test_the_gap_never_widens_or_crosses_past_its_peak(with_gap, before, after):
    gap = log_gap(*gm.adjust_old_ages(*with_gap(before)))[2005]
    np.testing.assert_allclose(gap, np.interp(gap.index, list(after), list(after.values())), atol=1e-6)
    assert (gap >= 0).all()


def test_the_sex_with_more_survivors_moves_less(with_gap):
    before = with_gap({50: 0.5, 75: 0.5, 90: 0.2, 110: 0.6})
    after = gm.adjust_old_ages(*before)
    men, women = (np.exp(-forecast.rates.loc[:94, 2005].sum()) for forecast in before)
    moves = [np.log(new.rates / old.rates).loc[95, 2005] for new, old in zip(after, before)]
    assert moves == pytest.approx([-0.1 * women / (men + women), 0.1 * men / (men + women)], abs=1e-6)


def test_women_who_always_die_sooner_are_refused(with_gap):
    with pytest.raises(ValueError, match="exceed female rates at no age above 50"):
        gm.adjust_old_ages(*with_gap({50: -0.1, 110: -0.1}))


def hybrids(hmd, code):
    return [gm.HybridAPCI(hmd(code, sex, None, (1961, 2019))).fit() for sex in SEXES]


def adjusted(fits, ages=(0, 125)):
    return gm.adjust_old_ages(*(res.forecast(50, ages=ages) for res in fits))


def test_japanese_men_gain_no_years_from_the_adjustment(hmd):
    male, _ = adjusted(hybrids(hmd, "JPN"))
    assert male.life_expectancy(65)[2053] == pytest.approx(25.6, abs=0.05)


@pytest.mark.parametrize("code", ["JPN", "NLD", "GBR_SCO", "ESP"])
def test_life_expectancy_is_smooth_and_no_old_age_stays_crossed(hmd, code):
    male, female = adjusted(hybrids(hmd, code))
    assert (male.rates >= female.rates).loc[80:].all(axis=None)
    for forecast in (male, female):
        assert forecast.life_expectancy(65).diff().diff().abs().max() < 0.04


def test_the_ages_asked_for_change_no_rate(hmd):
    fits = hybrids(hmd, "NLD")
    whole = adjusted(fits)
    for ages in [None, (60, 80), (65, 100), (100, 110)]:
        for part, full in zip(adjusted(fits, ages), whole):
            np.testing.assert_allclose(part.rates, full.rates.loc[part.rates.index])
    male, _ = adjusted(fits, (65, 100))
    np.testing.assert_allclose(male.life_expectancy(65), whole[0].life_expectancy(65))
