import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmmort as gm


def table(*rows):
    return pd.DataFrame(rows, columns=["population", "year", "age", "deaths", "exposure"])


@pytest.fixture(scope="module")
def women():
    return gm.select(gm.datasets.simulated_panel(), sex="female", years=(1973, 2012))


@given(st.integers(0, 1000))
def test_is_the_lowest_positive_rate_whatever_the_order_of_rows(seed):
    rng = np.random.default_rng(seed)
    cells = [(name, year, age) for name in "ABC" for year in (2000, 2001) for age in (60, 61, 62)]
    data = table(*[(*cell, rng.integers(cell[0] == "C", 4), 100 * rng.integers(1, 3)) for cell in cells])
    frontier = gm.empirical_frontier(data.sample(frac=1, random_state=seed))
    for (age, year), part in data[data["deaths"] > 0].groupby(["age", "year"]):
        rate, _, holder = min((r.deaths / r.exposure, -r.exposure, r.population) for r in part.itertuples())
        assert (frontier.rates.loc[age, year], frontier.holders.loc[age, year]) == (rate, holder)
    assert frontier.contributions().to_numpy().sum() == 6


def test_cells_without_deaths_or_weight_do_not_compete():
    data = table(("A", 2000, 5, 0, 100), ("B", 2000, 5, 1, 100), ("C", 2000, 5, 2, 100)).assign(
        weight=[1, 0, 1]
    )
    assert gm.empirical_frontier(data).contributions()["5"].to_dict() == {"C": 1, "A": 0, "B": 0}


def test_warns_where_no_population_has_deaths():
    data = table(*[(name, year, 9, 3 * (year != 2001), 100) for name in "AB" for year in range(2000, 2006)])
    with pytest.warns(gm.DataWarning, match="NaN, at age 9 in 2001"):
        frontier = gm.empirical_frontier(data)
    assert frontier.contributions().loc["A", "9"] == 5
    assert frontier.improvements().loc[9, "2000-2005"] == pytest.approx(0, abs=1e-12)


def test_improvements_are_least_squares_slopes_by_decade(women):
    frontier = gm.empirical_frontier(women)
    slopes = frontier.improvements()
    assert list(slopes) == ["1973-1979", "1980-1989", "1990-1999", "2000-2009"]  # 2010-2012 is too short
    expected = np.polyfit(range(1980, 1990), np.log(frontier.rates.loc[:, 1980:1989]).T, 1)[0]
    assert slopes["1980-1989"].to_numpy() == pytest.approx(expected)
    with pytest.raises(gm.DataError, match="half of no period"):
        frontier.improvements(span=500)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: pd.concat([d, d.assign(sex="male")]), "one sex at a time"),
        (lambda d: gm.select(d, "SIM_A"), "two or more"),
        (lambda d: d.assign(width=d["width"].where(d["population"] == "SIM_A", 1)), "width at age 100"),
    ],
)
def test_refuses_rates_that_cannot_be_compared(women, change, message):
    with pytest.raises(gm.DataError, match=message):
        gm.empirical_frontier(change(women))


def test_plots_show_the_tables(women):
    frontier = gm.empirical_frontier(women.replace({"population": {"SIM_A": "<i>$\\x$"}}))
    assert frontier.plot(2000).lines[0].get_ydata() == pytest.approx(frontier.rates[2000].to_numpy())
    assert frontier.plot_trends(70).lines[0].get_ydata() == pytest.approx(frontier.rates.loc[70].to_numpy())
    bars = frontier.plot_contributions()
    bars.figure.canvas.draw()
    assert sum(bar.get_width() for bar in bars.patches) == frontier.rates.size
    smoothed = frontier.plot_improvements().lines[1].get_ydata()
    assert smoothed.mean() == pytest.approx(frontier.improvements().iloc[:, 0].mean(), abs=0.003)
    assert "&lt;i&gt;" in frontier._repr_html_()
    with pytest.raises(gm.DataError, match="no age 120"):
        frontier.plot_trends([120])
    plt.close("all")


def test_japan_and_norway_lead_as_in_hilton_et_al(hmd):
    codes = "AUS AUT BEL CHE DEUTW DNK ESP FIN FRATNP GBRTENW GBR_SCO IRL JPN NLD NOR NZL_NM PRT SWE USA"
    data = gm.select(pd.concat([hmd(code, "female", (1, 100)) for code in codes.split()]), years=(1961, 2016))
    held = gm.empirical_frontier(data).contributions([40])
    assert held.index[:2].tolist() == ["JPN", "NOR"]
    assert held.loc["GBR_SCO", "1-39"] > 3 * held.loc["GBRTENW", "1-39"]
