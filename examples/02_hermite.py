# %% [markdown]
# # 2. The Hermite basis and its Kronecker design
#
# **You will learn to**
#
# - read the four coefficients of a Hermite curve;
# - see what crossing a basis with a category does to the design;
# - tell a good fit from a good forecast.
#
# A cubic is fixed by its values and its slopes at two ends. Tang, Li and Tickle (2022) write the log rate so,
# which gives each coefficient a meaning: `alpha` and `omega` are the log rates at the youngest and the oldest
# age, and `s0` and `s1` the slopes there.
#
# $$\log m(x) = \alpha\, h_{00}(u) + \omega\, h_{01}(u) + s_0\, h_{10}(u) + s_1\, h_{11}(u)$$
#
# Here $u$ is the age, scaled to run from 0 to 1, and the four $h$ are the basis.

# %%
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import glmmort as gm

ages = pd.Index(range(56, 96), name="age")
basis = pd.DataFrame(gm.hermite(ages), ages, ["alpha", "omega", "s0", "s1"])
print(basis.iloc[[0, 13, 26, 39]].round(3))

# %% [markdown]
# ## A curve for every year
#
# `hermite(age):C(year)` crosses the basis with the years. Its design is the Kronecker product of an identity
# matrix and the basis: a block for each year, and zeros elsewhere. Here it is for three years.

# %%
men = gm.select(gm.datasets.denmark(), sex="male", ages=(56, 95))
formula = "deaths ~ 0 + hermite(age):C(year)"

design = gm.glm(formula, gm.select(men, years=(2010, 2012))).exog
print("The design is the Kronecker product:", np.allclose(design, np.kron(np.eye(3), basis)))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
gm.plots.lines(basis, "Weight in the log rate", ax=left)
image = right.imshow(design, aspect="auto", cmap="RdBu", vmin=-1, vmax=1, interpolation="none")
right.set(xlabel="Coefficient: four a year", ylabel="Cell: 40 ages a year")
figure.colorbar(image, label="Entry of the design")
plt.show()

# %% [markdown]
# No two years share a coefficient, so the fit falls apart into a 4 x 4 problem a year. glmmort reads that
# from the formula, and builds the full matrix only if you ask for `exog`.
#
# ## Four time series
#
# The same formula is `gm.Hermite(men, "HS4")`. Its coefficients are what a forecast carries on.

# %%
res = gm.glm(formula, men).fit()
print(res.forecast(30).dynamics.round(3))

res.plot()
plt.show()

# %% [markdown]
# ## Exercise 1
#
# The four indices are noisy and strongly correlated. Would fewer do? Rank `gm.Hermite(men, kind)` for HS1 to
# HS4 with `gm.compare`.

# %% [markdown]
# ### Solution
#
# HS4 wins by thousands. A slope that is left out is held at zero, and the log rate is flat neither at 56 nor
# at 95.

# %%
models = {kind: partial(gm.Hermite, kind=kind) for kind in ["HS1", "HS2", "HS3", "HS4"]}
print(gm.compare({kind: model(men).fit() for kind, model in models.items()}))

# %% [markdown]
# ## Exercise 2
#
# Does `gm.backtest(models, men, origins=2002, steps=10)` rank them alike?

# %% [markdown]
# ### Solution
#
# HS4 is still first, but HS2, a clear second by AIC, now does no better than HS1. All four have a negative
# bias: mortality fell faster than any of them foresaw. [Lesson 10](10_wrong_forecasts.py) asks why.

# %%
print(gm.backtest(models, men, origins=2002, steps=10).summary()[["rmse", "bias"]])
