# %% [markdown]
# # 10. Why a forecast goes wrong
#
# **You will learn to**
#
# - tell three causes of error apart: the start, the model and the trend;
# - see which of them glmmort can warn of;
# - weigh an interval by its record.
#
# A forecast is a starting point, a way to go on from it, and a bet that the future is like the past. Each can
# fail, and each failure looks different.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import glmmort as gm

men = gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))

# %% [markdown]
# ## It starts in the wrong place
#
# A model that misses the last year's rates carries the miss into every later year. This one makes all ages
# improve alike, though Danish men of 65 have gained far more than those of 90. So its first forecast year
# leaps away from the last observed one, by far more than a year's improvement.

# %%
res = gm.glm("deaths ~ C(age) + C(year)", men).fit()
last_observed = gm.Observed(men).rates[2012]

leaps = {}
for start in ("fitted", "observed"):
    forecast = res.forecast(30, jump_off=start)
    leaps[f"From the {start} rates"] = 100 * (forecast.rates[2013] / last_observed - 1)
    for caution in forecast.cautions:
        print(f"From the {start} rates: {caution}")

gm.plots.lines(pd.DataFrame(leaps), "Change in the rate from 2012 to 2013, %", reference=0)
plt.show()

# %% [markdown]
# Starting from the observed rates removes the leap, at the price of keeping that year's noise for ever.
#
# ## It fits well, and goes on badly
#
# A flexible model can share the past's improvement between period and cohort in ways that cancel in the fit.
# In the forecast each goes on by itself. Here the models with the best AIC give the least believable futures.

# %%
fits = {model.__name__: model(men).fit() for model in (gm.LeeCarter, gm.Hermite, gm.M6, gm.Plat)}
print(gm.compare(fits)[["aic", "aic_rank"]])

expectancies = {"Observed": gm.Observed(men).life_expectancy(65)}
for name, fit in fits.items():
    forecast = fit.forecast(30)
    expectancies[name] = forecast.life_expectancy(65)
    for caution in forecast.cautions:
        print(f"{name}: {caution}")

gm.plots.lines(pd.DataFrame(expectancies), "Men's life expectancy at 65")
plt.show()

# %% [markdown]
# ## The trend changes
#
# Stand in 1995. Danish men of 65 have gained half a year of life in two decades, and any model carries that
# on.

# %%
forecast = gm.LeeCarter(gm.select(men, years=(1974, 1995))).fit().forecast(17)
print("Cautions:", forecast.cautions)

interval = forecast.life_expectancy_interval(65)
lines = {"Observed": expectancies["Observed"], "Forecast from 1995": interval["estimate"]}
ax = gm.plots.lines(pd.DataFrame(lines), "Men's life expectancy at 65, with a 95% interval")
ax.fill_between(interval.index, interval["lower"], interval["upper"], color="grey", alpha=0.2)
plt.show()

# %% [markdown]
# They gained over three years in the next 17, and left the interval. There was no caution, because the
# forecast agreed with everything that was known. The first two faults can be seen on the day. This one shows
# only in a [backtest](../docs/backtests.md), which tells how often intervals like these have held.

# %% [markdown]
# ## Exercise 1
#
# Would `gm.Ensemble` have done better from 1995? Compare its interval for 2012 with what happened.

# %% [markdown]
# ### Solution
#
# Its interval is wider, and still too low. Combining trends is no help when all of them come from the same
# flat past.

# %%
ensemble = gm.Ensemble(gm.select(men, years=(1974, 1995))).fit().forecast(17)
print(ensemble.life_expectancy_interval(65).loc[[2012]])
print(f"Observed: {expectancies['Observed'][2012]:.2f}")

# %% [markdown]
# ## Exercise 2
#
# Backtest Lee-Carter for men from 1992, 1997 and 2002, with the trend of all the years and with
# `lookback=10`. When does the short memory pay?

# %% [markdown]
# ### Solution
#
# Most in 2002, when the new trend fills the window. In 1992 there was little to learn yet. A short memory
# follows a passing spurt just as readily, so one country's history does not settle the choice.

# %%
test = gm.backtest(
    {"All years": gm.LeeCarter, "Last ten": gm.LeeCarter},
    men,
    origins=[1992, 1997, 2002],
    steps=10,
    options={"Last ten": {"lookback": 10}},
)
print(test.rmse(by="origin"))
