import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmort.actuarial.observed import Observed
from glmmort.data.datasets import denmark
from glmmort.errors import DataError


@pytest.fixture(scope="module")
def danes():
    return denmark()


@pytest.fixture(scope="module")
def two_countries(danes):
    """Groups with different ages: one pair with an open group, and one that needs closing."""
    other = danes.query("50 <= age <= 89").assign(population="B", deaths=lambda cells: 1.2 * cells.deaths)
    return pd.concat([danes.assign(population="A"), other], ignore_index=True)


def test_realised_values_follow_the_cohorts_crude_rates(danes):
    cells = danes.query("sex == 'male' and year - age == 1938 and year >= 2003").sort_values("year")
    alive = np.exp(-(cells.deaths / cells.exposure).cumsum()).to_numpy()
    observed = Observed(danes)
    assert_allclose(observed.survivor_index(65, 2003, sex="male"), alive)
    assert observed.annuity(65, 2003, 0.04, 10, sex="male") == pytest.approx(
        alive @ 1.04 ** -np.arange(1, 11)
    )


def test_life_expectancy_is_close_to_the_textbook_table(danes):
    rates = Observed(danes).rates.xs("female", level="sex")[2012].to_numpy()
    lx = np.cumprod([1, *(1 - rates / (1 + rates / 2))[:-1]])  # deaths spread evenly over each year
    textbook = (lx[:-1] + lx[1:]).sum() / 2 + lx[-1] / rates[-1]
    assert Observed(danes).life_expectancy(0, year=2012, sex="female") == pytest.approx(textbook, abs=0.02)


def test_results_carry_the_labels_of_groups(two_countries):
    everyone = Observed(two_countries)
    alone = Observed(two_countries.query("population == 'B' and sex == 'male'"))
    for ask in (
        lambda rates, **pick: rates.life_expectancy(65, **pick),
        lambda rates, **pick: rates.life_expectancy(85, "cohort", **pick),
        lambda rates, **pick: rates.survivor_index(80, 1980, **pick),
        lambda rates, **pick: rates.annuity(80, 1980, 0.03, **pick),
        lambda rates, **pick: rates.life_table(2000, **pick),
    ):
        assert ask(everyone).index.names[:2] == ["population", "sex"]
        assert_allclose(ask(everyone).loc[("B", "male")], ask(alone))
        assert_allclose(ask(everyone, population="B", sex="male"), ask(alone))
    assert everyone.annuity(80, 1980, 0.03, sex="male").index.to_list() == [("A", "male"), ("B", "male")]
    assert everyone.life_table(2000).attrs["closure"] == "constant, coale_kisker"
    with pytest.raises(ValueError, match="population must be one of 'A', 'B', not 'C'"):
        everyone.life_table(2000, population="C")


def test_only_the_cells_that_a_figure_needs_must_be_there(danes):
    cell = (danes.sex == "male") & (danes.age == 70) & (danes.year == 2008)
    emptied = danes.assign(deaths=danes.deaths.mask(cell, 0), exposure=danes.exposure.mask(cell, 0))
    for data in (danes[~cell], emptied):
        with pytest.raises(DataError, match=r"at age 70 in 2008 \(.*male\)\."):
            Observed(data).annuity(65, 2003, 0.04, 10)
        assert Observed(data).annuity(65, 2003, 0.04, 5).equals(Observed(danes).annuity(65, 2003, 0.04, 5))


def test_a_missing_year_is_not_filled_in(danes):
    observed = Observed(danes.query("sex == 'male' and year != 2008"))
    with pytest.raises(DataError, match="age 70 in 2008"):
        observed.survivor_index(65, 2003)


def test_a_missing_age_is_not_filled_in(danes):
    with pytest.raises(DataError, match="no rate for age 70"):
        Observed(danes.query("age != 70")).life_table(2000)


@pytest.mark.parametrize("closure", ["coale_kisker", "kannisto"])
@pytest.mark.parametrize(("oldest", "tolerance"), [(89, 0.2), (95, 0.03)])
def test_closures_recover_the_ages_left_out(hmd, closure, oldest, tolerance):
    def years_left(top):
        return Observed(hmd("GBRTENW", ages=(60, top), years=(2000, 2018))).life_expectancy(
            65, closure=closure
        )

    assert_allclose(years_left(oldest), years_left(105), atol=tolerance)
