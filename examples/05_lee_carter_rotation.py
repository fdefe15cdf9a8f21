# %% [markdown]
# # 5. Lee-Carter and rotation
#
# In Lee and Carter's model, `log m = a(age) + b(age) k(year)`. Each age keeps its own pace of improvement,
# `b`, for ever. But in many countries the decline has slowed among the young and quickened among the old: its
# age pattern *rotates*. The simulated populations do the same.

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
# Li and Kim (2023) split the decline in two: `log m = a(age) + tau1(year) + c(age) tau2(year)`. All ages
# share `tau1`, and `tau2` drives them apart. Rotation is a `tau2` whose fall slows down. One population says
# little about that, so the test pools several. The scan repeats it up to ever older ages.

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
# ## Exercise
#
# Add the bare `res.forecast(80)` and the forecast of `gm.LiLeeGerland(data)` to the picture. Which of the
# four gives the dearest annuity, `forecast.annuity(65, 2040, interest=0.03)`, and why?
