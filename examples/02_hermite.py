# %% [markdown]
# # 2. The Hermite basis and its Kronecker design
#
# A cubic is fixed by its values and its slopes at two ends. Tang, Li and Tickle (2022) write the log rate so,
# which gives each coefficient a meaning: `alpha` and `omega` are the log rates at the youngest and the oldest
# age, and `s0` and `s1` the slopes there.

# %%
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
# ## Exercise
#
# The four indices are noisy and strongly correlated. Would fewer do? Rank `gm.Hermite(men, kind)` for HS1 to
# HS4 with `gm.compare`. Does `gm.backtest(models, men, origins=2002, steps=10)` rank them alike?
