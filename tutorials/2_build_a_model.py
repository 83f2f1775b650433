# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Build a model in Python
#
# A town needs 150 units of power a week for three weeks. Water is free but scarce, and fuel gets
# dearer. How much water should it use before it knows how much rain will come?
#
# A model describes one path through time. We pass in the inflow process, to change it later.

# %%
import math

from scipy import stats

import nestedsp
from nestedsp import MarkovChain, Model, Outcomes, Recursion


def reservoir(process, start=None):
    model = Model(stages=3, name="reservoir")
    inflow = model.random(process, start)
    stored = 200
    for stage, fuel in zip(model.stages, [50, 100, 150], strict=True):
        volume = stage.variable("volume", upper=200)
        hydro, spill = stage.variable("hydro"), stage.variable("spill")
        thermal = stage.variable("thermal", cost=fuel)
        stage.constrain(volume == stored + inflow[stage] - hydro - spill, "water")
        stage.constrain(hydro + thermal == 150, "demand")
        stored = volume
    return model


# %% [markdown]
# This week's inflow is known to be 50. Each later one is 0, 50 or 100, with equal chances.

# %%
result = nestedsp.solve(reservoir(Outcomes([0, 50, 100]), start=50), progress=False)
print(result)

assert math.isclose(result.objective, 25000 / 3, rel_tol=2e-6)
assert round(result.first_stage["volume"]) == 200

# %% [markdown]
# The town keeps its reservoir full and burns fuel while that is cheap. After the first stage, a
# name ends in its stage. These are the last week's nine outcomes:

# %%
print(result.solution.primal("thermal@2"))

# %% [markdown]
# ## Change the data, keep the model
#
# Suppose that a dry week tends to follow a dry one. The mean inflow is the same, but droughts now
# last, and that costs more.

# %%
sticky = [[0.8, 0.2, 0.0], [1 / 3, 1 / 3, 1 / 3], [0.0, 0.2, 0.8]]
chain = MarkovChain([0, 50, 100], sticky, initial=1)
persistent = nestedsp.solve(reservoir(chain), progress=False)
print(persistent.objective)
assert persistent.objective > result.objective + 500

# %% [markdown]
# Inflows may also be continuous. A `Recursion` makes each from its history and fresh noise. There
# is then no finite tree to solve, so we sample one.


# %%
def next_inflow(history, noise):
    return 0.5 * history[-1] + noise


continuous = reservoir(Recursion(next_inflow, stats.expon(scale=25)), start=50)
estimate = nestedsp.sample(continuous, max_scenarios=300, seed=1, progress=False)
print(estimate.objective, estimate.first_stage)
assert round(estimate.first_stage["volume"]) == 200

# %% [markdown]
# ## Mistakes
#
# A decision cannot use what is not known yet. The error names the line that tries.

# %%
model = Model(stages=2)
demand = model.random(stats.norm(100, 20))
today = model.stages[0]
message = ""
try:
    today.constrain(today.variable("order") >= demand[1])
except nestedsp.ModelError as error:
    message = str(error)
print(message)
assert "not known until stage 1" in message
