# %% [markdown]
# # 7. Pricing an annuity
#
# **You will learn to**
#
# - value an annuity from a table of rates;
# - close a table that stops too soon;
# - measure longevity risk by simulation.
#
# A woman is 65 at the start of 2013. What is 1 a year for life worth, paid in arrears, at 3% interest? She
# will be 66 in 2014 and 67 in 2015, so the rates that matter lie along a diagonal of the forecast.
#
# $$a = \sum_{n \ge 1} 1.03^{-n} \exp\left(-\sum_{k=0}^{n-1} m(65 + k, 2013 + k)\right)$$

# %%
import matplotlib.pyplot as plt
import numpy as np

import glmmort as gm

women = gm.select(gm.datasets.denmark(), sex="female", ages=(60, 95))
res = gm.Hermite(women).fit()
forecast = res.forecast(50)

# %% [markdown]
# ## By hand, for the first 30 payments

# %%
diagonal = np.array([forecast.rates.loc[65 + k, 2013 + k] for k in range(30)])
alive = np.exp(-np.cumsum(diagonal))
print(f"By hand:    {alive @ 1.03 ** -np.arange(1, 31):.4f}")
print(f"By glmmort: {forecast.annuity(65, 2013, interest=0.03, term=30):.4f}")

# %% [markdown]
# ## For life
#
# The data stops at 95, and she may not. `annuity` closes the table with a curve up to 110, which is why the
# forecast needs 46 years. The choice of curve matters little.

# %%
for closure in ("coale_kisker", "kannisto"):
    print(f"{closure}: {forecast.annuity(65, 2013, 0.03, closure=closure):.3f}")
best_estimate = forecast.annuity(65, 2013, 0.03)

# %% [markdown]
# ## The risk that pooling cannot remove
#
# A large book averages out who dies when, but all its lives share one future. Simulate futures, and value the
# annuity on each. The trend itself is only an estimate, and allowing for that widens the spread.

# %%
values = {
    "Trend known": res.simulate(50, 5000, seed=1).annuity(65, 2013, 0.03),
    "Trend estimated": res.simulate(50, 5000, seed=1, drift_uncertainty=True).annuity(65, 2013, 0.03),
}
for name, paths in values.items():
    margin = gm.value_at_risk(paths, 0.995) / best_estimate - 1
    print(f"{name}: to be 99.5% safe, hold {margin:.1%} above the best estimate.")

gm.plots.distribution(values, level=0.995)
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Price the annuity again with `lookback=15`, and with `gm.LeeCarter` and `gm.APCI`. How does the spread
# between these prices compare with the margin?

# %% [markdown]
# ### Solution
#
# Reasonable choices move the best estimate by up to 3%, which is about a third of the margin. That is model
# risk, and no simulation of one model shows it.

# %%
forecasts = {
    "The last 15 years' trend": res.forecast(50, lookback=15),
    "Lee-Carter": gm.LeeCarter(women).fit().forecast(50),
    "APCI": gm.APCI(women).fit().forecast(50),
}
for name, other in forecasts.items():
    print(f"{name}: {other.annuity(65, 2013, 0.03) / best_estimate - 1:+.1%}")

# %% [markdown]
# ## Exercise 2
#
# Work out the margin at 0% and at 6% interest. Why does it change?

# %% [markdown]
# ### Solution
#
# The distant payments are the uncertain ones, and interest discounts them most. Low interest rates make
# longevity risk larger.

# %%
simulation = res.simulate(50, 2000, seed=1, drift_uncertainty=True)
for interest in (0, 0.06):
    safe = gm.value_at_risk(simulation.annuity(65, 2013, interest), 0.995)
    print(f"At {interest:.0%}: {safe / forecast.annuity(65, 2013, interest) - 1:.1%}")
