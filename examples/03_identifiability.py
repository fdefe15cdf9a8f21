# %% [markdown]
# # 3. What the data cannot tell
#
# In the age-period-cohort model, `log m = a(age) + k(year) + gamma(cohort)`. But `cohort = year - age`, so a
# straight line can be added to `gamma`, taken from `k` and added to `a` without changing any rate. No amount
# of data says where that line belongs. A constraint has to.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import glmmort as gm

women = gm.select(gm.datasets.denmark(), sex="female", ages=(55, 89))
formula = "deaths ~ 0 + C(age) + effect(year) + effect(cohort)"

usual = gm.glm(formula, women).fit()
print(f"{len(usual.params)} coefficients, of which the data determines {usual.n_params}.")
print(usual.constraints)

# %% [markdown]
# `effect(year)` is `C(year)` with a coefficient for every level. glmmort found the three free directions, and
# left the cohort effect without a trend. Ask for the opposite, and the fit is just as good.

# %%
other = gm.glm(formula, women, constraints="trend(effect(year)) = 0").fit()
fits = {"no cohort trend": usual, "no period trend": other}
print(gm.compare(fits)[["llf", "n_params"]])

# %% [markdown]
# ## Two stories, one forecast
#
# One fit puts the fall in mortality down to the times, and the other to the generations. The forecasts agree,
# because both indices go on with a drift, which carries any line along.

# %%
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for ax, term in zip(axes, ["effect(year)", "effect(cohort)"]):
    gm.plots.lines(pd.DataFrame({name: res.components[term] for name, res in fits.items()}), term, ax=ax)

forecasts = {name: res.forecast(20).rates for name, res in fits.items()}
at_70 = pd.DataFrame({name: rates.loc[70] for name, rates in forecasts.items()})
gm.plots.lines(at_70, "Forecast death rate at 70", ax=axes[2])
axes[2].lines[1].set_linestyle("--")
plt.show()

first, second = forecasts.values()
print(f"The forecast log rates differ by at most {np.log(first / second).abs().max(axis=None):.0e}.")

# %% [markdown]
# ## Exercise
#
# Forecast both fits with `cohort=gm.ARIMA(1, 0, 0)`, which reverts to a mean. Why do they now differ, and for
# which of the two is that process reasonable?
