# %% [markdown]
# # 6. Several populations
#
# **You will learn to**
#
# - see why separate forecasts cross;
# - fit two models that tie populations together;
# - test whether the tie helps.
#
# Forecast two populations separately, and each carries its own trend on for ever. They drift apart, or they
# cross. Danish men have lately gained on Danish women, so here they overtake them.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import glmmort as gm

data = gm.select(gm.datasets.denmark(), ages=(56, 95), years=(1993, 2012))
alone = {sex: gm.Hermite(gm.select(data, sex=sex)).fit().forecast(80).rates for sex in ("male", "female")}
ratios = {"Separate fits": alone["male"] / alone["female"]}

# %% [markdown]
# ## Tie them together
#
# A joint model takes the whole table, and its rates have a block of ages for each population and sex.
#
# - `LiLee` gives the sexes a common trend. Each departs from it by an index that reverts to its mean.
# - `JointHermite` also holds them in order, at every age and on every simulated path.

# %%
for model in (gm.LiLee, gm.JointHermite):
    res = model(data).fit()
    print(res.model.formula)
    rates = res.forecast(80).rates
    ratios[model.__name__] = rates.loc["DNK", "male"] / rates.loc["DNK", "female"]

for name, ratio in ratios.items():
    print(f"{name}: men's rate is below women's in {(ratio < 1).mean(axis=None):.0%} of the cells.")

# %%
figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for ax, age in zip(axes, [70, 85]):
    table = pd.DataFrame({name: ratio.loc[age] for name, ratio in ratios.items()})
    gm.plots.lines(table, "Men's rate over women's", reference=1, ax=ax).set_title(f"Age {age}")
plt.show()

# %% [markdown]
# Coherence is an assumption about the future, and not a finding: these twenty years of data would go with any
# of the three.

# %% [markdown]
# ## Exercise 1
#
# Does coherence pay? On all the years, 1974-2012, run `gm.backtest` with `gm.Hermite`, `gm.LiLee` and
# `gm.JointHermite` from the origins 1997 and 2002, and read `summary(by="sex")`.

# %% [markdown]
# ### Solution
#
# For women it does, and for men it costs about as much. A joint model lends each sex some of the other's
# trend. Over ten years, that moves the error about. Its worth is in forecasts that still make sense after
# fifty.

# %%
all_years = gm.select(gm.datasets.denmark(), ages=(56, 95))
models = {"Separate": gm.Hermite, "Li-Lee": gm.LiLee, "Joint Hermite": gm.JointHermite}
test = gm.backtest(models, all_years, origins=[1997, 2002], steps=10)
print(test.summary(by="sex")[["rmse", "bias"]])

# %% [markdown]
# ## Exercise 2
#
# A central forecast is one path. On 200 simulated paths of 80 years, in what share of the cells do men fall
# below women under each joint model?

# %% [markdown]
# ### Solution
#
# In none, under either. For `JointHermite` that holds by construction. `LiLee` only keeps the ratio from
# wandering, which is enough here because the gap is wide. Between two close populations, its paths would
# cross.

# %%
for model in (gm.LiLee, gm.JointHermite):
    paths = model(data).fit().simulate(80, paths=200, seed=1).rates  # (path, sex and age, year)
    women, men = paths[:, :40], paths[:, 40:]
    print(f"{model.__name__}: {(men < women).mean():.3%}")
