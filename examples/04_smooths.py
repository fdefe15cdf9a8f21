# %% [markdown]
# # 4. Smooths and overdispersion
#
# **You will learn to**
#
# - fit a smooth surface, and count its effective parameters;
# - recognise overdispersion;
# - allow for it with the negative binomial.
#
# `s(age)` is a spline whose wiggles are penalised, and the data sets the weight of the penalty. That choice
# rests on knowing how much is noise. Death counts usually vary more than a Poisson allows, and a Poisson fit
# takes the excess for signal.
#
# The population here is simulated, so we know the truth: a smooth age pattern, and negative binomial deaths
# with variance $\mu + \mu^2 / \theta$, where $\theta$ is 1500.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import glmmort as gm

data = gm.select(gm.datasets.simulated_panel(), "SIM_A", sex="male", ages=(40, 95), years=(2000, 2019))
formula = "deaths ~ 0 + te(age, year, n_splines=(25, 12)) + effect(year)"

poisson = gm.glm(formula, data).fit(criterion="aic")
print(f"Pearson chi2 / df is {poisson.pearson_chi2 / poisson.df_resid:.1f}, where a Poisson promises 1.")

# %% [markdown]
# `te(age, year)` is a smooth surface, and `effect(year)` takes up each year's shock.
#
# ## Allow for the noise
#
# The negative binomial estimates `theta` along with the smoothness. Its surface spends far fewer *effective
# degrees of freedom*, and fits better by AIC.

# %%
negative_binomial = gm.glm(formula, data, family="negative_binomial").fit(criterion="aic")
print(f"theta = {negative_binomial.theta:.0f}")

fits = {"Poisson": poisson, "Negative binomial": negative_binomial}
print(pd.DataFrame({name: res.edf for name, res in fits.items()}).round(1))
print(gm.compare(fits).round(1))

# %% [markdown]
# Yearly improvements are differences, so they show up noise that the rates themselves hide.

# %%
figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for ax, (name, res) in zip(axes, fits.items()):
    change = res.improvements[[2004, 2010, 2016]]
    gm.plots.lines(change, "Yearly change in the log rate", ax=ax).set_title(name)
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Fit both families again with `criterion="bic"`, and with the default, `"reml"`. Which matters more to
# `n_params`, the criterion or the family?

# %% [markdown]
# ### Solution
#
# The family. No criterion rescues a likelihood that is wrong about the noise.


# %%
def effective_parameters(table, criterion):
    families = ["poisson", "negative_binomial"]
    return {family: gm.glm(formula, table, family).fit(criterion=criterion).n_params for family in families}


print(pd.DataFrame({criterion: effective_parameters(data, criterion) for criterion in ["bic", "reml"]}))

# %% [markdown]
# ## Exercise 2
#
# Now try `SIM_F`, which is 45 times smaller. Why do the families nearly agree?

# %% [markdown]
# ### Solution
#
# The variance is the Poisson's times $1 + \mu / \theta$. With a few hundred deaths in a cell that factor is
# near 1, and with tens of thousands it is over 10. Overdispersion is a problem of large populations.

# %%
small = gm.select(gm.datasets.simulated_panel(), "SIM_F", sex="male", ages=(40, 95), years=(2000, 2019))
print(pd.Series(effective_parameters(small, "aic")))
