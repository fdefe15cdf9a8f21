# %% [markdown]
# # 5. Lee-Carter and rotation
#
# **You will learn to**
#
# - read Lee-Carter's age pattern of decline;
# - test whether that pattern changes;
# - see what the change does to a long forecast.
#
# In Lee and Carter's model, the log rate at age $x$ in year $t$ is
#
# $$\log m(x, t) = a(x) + b(x)\, k(t)$$
#
# Each age keeps its own pace of improvement, $b$, for ever. But in many countries the decline has slowed
# among the young and quickened among the old: its age pattern *rotates*. The simulated populations do the
# same.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import glmmort as gm

panel = gm.select(gm.datasets.simulated_panel(), sex="male")
data = gm.select(panel, "SIM_A")

halves = {f"{a}-{b}": gm.select(data, years=(a, b)) for a, b in [(1970, 1994), (1995, 2019)]}
b = pd.DataFrame({name: gm.LeeCarter(half).fit().components["b"] for name, half in halves.items()})

gm.plots.lines(b, "Lee-Carter's b: each age's share of the decline")
plt.show()

# %% [markdown]
# ## Measure the rotation
#
# Li and Kim (2023) split the decline in two:
#
# $$\log m(x, t) = a(x) + \tau_1(t) + c(x)\, \tau_2(t)$$
#
# All ages share $\tau_1$, and $\tau_2$ drives them apart. Rotation is a $\tau_2$ whose fall slows down. One
# population says little about that, so the test pools several. The scan repeats it up to ever older ages.

# %%
scan = gm.rotation_scan(panel, max_ages=range(65, 101, 5))
print(scan.table.round(4))
rotation = scan.rotation()
print(rotation)

# %% [markdown]
# ## Carry it on
#
# A bare `forecast()` of `RotationLC` has no further rotation: you have to ask for it. After 80 years
# Lee-Carter has children dying at a tiny fraction of today's rates, and the rotation keeps the curve's shape.

# %%
lee_carter, res = gm.LeeCarter(data).fit(), gm.RotationLC(data).fit()
curves = {
    "2019, fitted": res.rates[2019],
    "2099, Lee-Carter": lee_carter.forecast(80).rates[2099],
    "2099, with rotation": res.forecast(80, rotation=rotation).rates[2099],
}
gm.plots.lines(pd.DataFrame(curves), "Deaths per person-year", log=True)
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Make four forecasts of 80 years: by Lee-Carter, by `gm.LiLeeGerland(data)`, and by `res` without and with
# rotation. Which gives the dearest annuity, `forecast.annuity(65, 2040, interest=0.03)`, and why?

# %% [markdown]
# ### Solution
#
# The one with rotation. It moves the decline to the old ages, which are all that an annuity sees.
# Li-Lee-Gerland rotates too, but holds life expectancy at Lee-Carter's, and so the price hardly moves.

# %%
forecasts = {
    "Lee-Carter": lee_carter.forecast(80),
    "Li-Lee-Gerland": gm.LiLeeGerland(data).fit().forecast(80),
    "No further rotation": res.forecast(80),
    "With rotation": res.forecast(80, rotation=rotation),
}
print(pd.Series({name: forecast.annuity(65, 2040, interest=0.03) for name, forecast in forecasts.items()}))

# %% [markdown]
# ## Exercise 2
#
# For each of the four, divide the infant rate in 2099 by the rate at 20. Which is furthest from the ratio in
# 2019?

# %% [markdown]
# ### Solution
#
# Those that keep the age pattern of decline fixed. Infants improved fastest in the past, and a small
# difference in pace, kept up for 80 years, bends the whole curve.

# %%
ratios = {"2019, fitted": res.rates.loc[0, 2019] / res.rates.loc[20, 2019]}
for name, forecast in forecasts.items():
    ratios[name] = forecast.rates.loc[0, 2099] / forecast.rates.loc[20, 2099]
print(pd.Series(ratios))
