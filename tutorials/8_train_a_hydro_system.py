# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Train and simulate a hydro system
#
# How much water should two reservoirs keep, month by month, and what will the year cost? With five
# possible inflows a month the tree has 49 million scenarios. `train` never lists it. It learns a
# *policy*: a rule that decides any month from the water in store and that month's inflow.
#
# ## The model
#
# Each month, water and three thermal plants meet demand. Ending the year low is penalised.

# %%
import matplotlib.pyplot as plt
import numpy as np

import nestedsp

dams, opening = ["north", "south"], np.array([110, 45])
wetness = np.array([[0.4, 0.5], [0.7, 0.9], [1.0, 1.0], [1.3, 1.1], [1.6, 1.5]])
usual = [np.array([60, 30]) * (1 + 0.5 * np.cos(np.pi * month / 6)) for month in range(12)]

model = nestedsp.Model(stages=12, name="hydro")
laws = [nestedsp.Outcomes(wetness * mean) for mean in usual[1:]]
inflow = model.random(laws, start=usual[0], name="inflow")
stored = opening
for month in model.stages:
    volume = month.variable("volume", dams, upper=[260, 110])
    hydro, spill = month.variable("hydro", dams, upper=[90, 50]), month.variable("spill", dams)
    thermal = month.variable("thermal", 3, upper=[40, 30, np.inf], cost=[20, 45, 200])
    month.constrain(volume == stored + inflow[month] - hydro - spill, "water")
    month.constrain(hydro.sum() + thermal.sum() == 140, "demand")
    stored = volume
month.constrain(stored + month.variable("short", dams, cost=100) >= opening, "reserve")

# %% [markdown]
# ## Train
#
# Training stops once the policy is shown to be within `gap` of the optimum. The lower bound is
# proved. The other side is the policy's own cost on fresh paths, with a 95% interval.

# %%
result = nestedsp.train(model, gap=0.01, checkpoint="hydro.h5", overwrite=True)
print(result)

assert result.status == "trained"
assert result.gap <= 0.01

# %% [markdown]
# ## What is water worth?
#
# The policy knows how the future's cost falls with each unit left in store. A plant should run
# when its fuel is cheaper than that.

# %%
policy = result.policy
low, high = (-policy.marginal_values(5, [north, 60])["volume[north]"] for north in (120, 240))
print(f"after month 5, a unit is worth {low:.0f} at a level of 120, and {high:.0f} at 240")

assert low > high >= 0

# %% [markdown]
# ## Simulate
#
# The mean hides the bad years. Run the policy on fresh paths to see them. The checkpoint holds the
# policy, so `nestedsp simulate hydro.h5` does this later from the shell.

# %%
years = policy.simulate(1000, seed=1)
print(years)

assert years.infeasible_paths == 0
assert abs(years.mean - result.lower_bound) < 0.01 * years.mean + 2 * years.half_width

# %% [markdown]
# ## A drought
#
# Give your own paths as `data`: here, the lowest inflow in every month after the first.

# %%
drought = policy.simulate(data=[[wetness[0] * mean for mean in usual[1:]]])
print(f"the drought costs {drought.mean:,.0f}, against {years.mean:,.0f} on average")

assert drought.mean > years.quantiles([0.95])[0]

# %%
bottom, median, top = np.quantile(years.primal("volume").sum(axis=2), [0.05, 0.5, 0.95], axis=0)
figure, axes = plt.subplots()
axes.fill_between(range(12), bottom, top, alpha=0.3, label="90% of years")
axes.plot(median, label="median")
axes.plot(drought.primal("volume")[0].sum(axis=1), label="drought")
axes.set(xlabel="month", ylabel="water in store")
axes.legend()
figure.savefig("storage.png")
