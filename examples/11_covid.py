# %% [markdown]
# # 11. Forecasting after COVID
#
# **You will learn to**
#
# - see what a pandemic in the last years does to a forecast;
# - keep it out of the trend, and count its excess deaths;
# - state how long you think it will last.
#
# Most tables now end in or just after the years of COVID-19. The bundled data ends in 2012, so **the epidemic
# here is made up**: we add 20% to Danish men's deaths in 2011, and 12% in 2012. That has an advantage, for we
# know what would have happened without it. The last section turns to real data.

# %%
import os

import matplotlib.pyplot as plt
import pandas as pd

import glmmort as gm

men = gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))


def with_epidemic(factors):
    return men.assign(deaths=men["deaths"] * men["year"].map(factors).fillna(1))


struck = with_epidemic({2011: 1.2, 2012: 1.12})

# %% [markdown]
# ## Three things go wrong
#
# Lee-Carter's index $k$ goes on as a random walk from its last value. Over the years 1 to $n$, its drift is
# estimated as
#
# $$d = \frac{k_n - k_1}{n - 1}$$
#
# So one bad last year raises the starting point and slows the trend. The jumps also pass for ordinary
# volatility, and widen the intervals.

# %%
truth = gm.LeeCarter(men).fit().forecast(50)
naive = gm.LeeCarter(struck).fit().forecast(50)
print(*naive.cautions)
print(pd.concat({"No epidemic": truth.dynamics, "Epidemic": naive.dynamics}))

# %% [markdown]
# ## Keep it out of the trend
#
# `shocks="auto"` finds the years, and fits without them. Their excess is what the observed deaths have above
# the expected.

# %%
res = gm.LeeCarter(struck).fit(shocks="auto")
print(res.shocks)
print(f"We added {struck['deaths'].sum() - men['deaths'].sum():,.0f} deaths.")

forecasts = {"No epidemic": truth, "Taken as the trend": naive, "Kept out": res.forecast(50)}
expectancies = {name: forecast.life_expectancy(65) for name, forecast in forecasts.items()}
gm.plots.lines(pd.DataFrame(expectancies), "Men's life expectancy at 65")
plt.show()

# %% [markdown]
# That undoes about half of the harm, and finds fewer deaths than we added. The real 2011 and 2012 were
# unusually good years, and the epidemic has hidden that from any model. Excess deaths are never observed:
# they are a difference from a forecast.
#
# ## How long will it last?
#
# The data cannot say. By default the last year's excess halves each year. Price an annuity under other views.

# %%
for half_life in (0, 1, 5, float("inf")):
    price = res.forecast(50, shock_half_life=half_life).annuity(65, 2013, interest=0.03)
    print(f"Half-life {half_life}: {price:.2f}")

# %% [markdown]
# ## The real one
#
# Download the deaths and exposures of the USA from the [Human Mortality Database](https://www.mortality.org),
# and name their folder in the environment variable `GLMMORT_HMD_DIR`.

# %%
folder = os.environ.get("GLMMORT_HMD_DIR")
if folder:
    usa = gm.read_hmd(folder, "USA", sex="male", ages=(56, 95), years=(1980, None))
    real = gm.Ensemble(usa).fit()
    print(real.shocks)
    real.forecast(20).plot_life_expectancy(65)
    plt.show()
else:
    print("GLMMORT_HMD_DIR is not set, so there is no real data to show.")

# %% [markdown]
# ## Exercise 1
#
# Move the epidemic to 1995 and 1996, and fit without `shocks=`. What happens to life expectancy in 2042, and
# to its interval?

# %% [markdown]
# ### Solution
#
# The estimate hardly moves, since the drift depends only on the first and last years. The interval doubles,
# since the volatility depends on them all.

# %%
long_ago = gm.LeeCarter(with_epidemic({1995: 1.2, 1996: 1.12})).fit().forecast(30)
pair = {"No epidemic": truth, "Epidemic in 1995": long_ago}
in_2042 = {name: forecast.life_expectancy_interval(65).loc[2042] for name, forecast in pair.items()}
print(pd.DataFrame(in_2042))

# %% [markdown]
# ## Exercise 2
#
# An insurer ignores the caution, and prices annuities on `naive`. By how much is it out, and on which side?

# %% [markdown]
# ### Solution
#
# It charges too little, by over 4%. It has assumed that the epidemic stays, and that improvement has slowed
# for good.

# %%
error = naive.annuity(65, 2013, interest=0.03) / truth.annuity(65, 2013, interest=0.03) - 1
print(f"{error:+.1%}")
