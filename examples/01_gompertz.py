# %% [markdown]
# # 1. A mortality model is a GLM
#
# **You will learn to**
#
# - write a law of mortality as a Poisson GLM;
# - fit it by hand, and by formula;
# - read residuals, and compare two fits.
#
# Gompertz's law says that the log death rate is a straight line in age. Take the deaths at each age to be
# Poisson, with mean exposure × rate, and the law becomes a GLM with a log link and the offset log(exposure).
#
# $$D_x \sim \text{Poisson}(E_x m_x), \qquad \log m_x = \beta_0 + \beta_1 x$$

# %%
import matplotlib.pyplot as plt
import numpy as np

import glmmort as gm

men = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 95))
latest = gm.select(men, years=(2012, 2012))
print(latest.head())

# %% [markdown]
# ## By hand
#
# Start from a line through the observed log rates. Each step of Newton's method is then a least-squares fit,
# weighted by the expected deaths: *iteratively reweighted least squares*.
#
# $$\beta \leftarrow \beta + (X^\top W X)^{-1} X^\top (D - \mu)$$
#
# Here $\mu$ holds the expected deaths, and $W$ has them on its diagonal.

# %%
deaths, exposure = latest["deaths"].to_numpy(), latest["exposure"].to_numpy()
X = np.column_stack([np.ones(len(latest)), latest["age"]])

beta = np.linalg.lstsq(X, np.log(deaths / exposure), rcond=None)[0]
for step in range(1, 5):
    expected = exposure * np.exp(X @ beta)
    information = X.T @ (expected[:, None] * X)
    beta = beta + np.linalg.solve(information, X.T @ (deaths - expected))
    print(f"step {step}: {beta}")
print("standard errors:", np.sqrt(np.diag(np.linalg.inv(information))))

# %% [markdown]
# ## By formula
#
# The offset is implied, and the numbers are the same.

# %%
line = gm.glm("deaths ~ age", latest).fit()
print(line.summary())
print(f"The rate doubles every {np.log(2) / line.params['age']:.1f} years of age.")

# %% [markdown]
# ## A line for every year
#
# `C(year)` gives each year its own intercept, and `age:C(year)` its own slope. This formula is `gm.Gompertz`.
# To forecast, the yearly coefficients go on as a random walk with drift.

# %%
res = gm.glm("deaths ~ 0 + C(year) + age:C(year)", men).fit()

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
res.plot_fit(years=[1974, 2012], ax=left)
res.forecast(30).plot(ages=[65, 85], ax=right)
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Fit a line for every year to women aged 60-95, and draw `plot_residuals("age")`. Is a straight line enough?

# %% [markdown]
# ### Solution
#
# No. The residuals of a good model scatter about zero, mostly within 2. These bend: the line is too low at
# both ends, and too high between.

# %%
women = gm.select(gm.datasets.denmark(), sex="female", ages=(60, 95))
straight = gm.Gompertz(women).fit()
straight.plot_residuals("age")
plt.show()

# %% [markdown]
# ## Exercise 2
#
# Add `I((age - 78) ** 2):C(year)` to the formula, and set the two fits side by side with `gm.compare`.

# %% [markdown]
# ### Solution
#
# The curve costs a parameter a year, and lowers the AIC by more than a thousand.

# %%
curved = gm.glm("deaths ~ 0 + C(year) + age:C(year) + I((age - 78) ** 2):C(year)", women).fit()
print(gm.compare({"straight": straight, "curved": curved}))
