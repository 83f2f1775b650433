# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Read EVPI
#
# The expected value of perfect information (EVPI) is what you would pay to know the future before
# deciding. Start with a case to check by hand. A paper costs 1 and sells for 3, and the demand is
# 20, 40 or 90, with probabilities 0.3, 0.4 and 0.3.

# %%
import math

import numpy as np

import nestedsp
from nestedsp import Model, Outcomes
from nestedsp.examples import hydro
from nestedsp.report.plots import plot_tree

model = Model(["order", "sell"], maximize=True)
order, sell = model.stages
demand = model.random(Outcomes([20, 40, 90], [0.3, 0.4, 0.3]))[sell]
papers = order.variable("papers", cost=-1)
sell.constrain(sell.variable("sold", upper=demand, cost=3) <= papers)

result = nestedsp.evpi(model, progress=False)
print(result)

# %% [markdown]
# - The best order is 40. It sells 34 on average, so the **objective** is 3 * 34 - 40 = 62.
# - Knowing the demand, we would order just that and earn 2 on each of the 49 papers that are wanted
#   on average. That is the **wait-and-see** value, 98.
# - **EVPI** is the difference, 36. **Stochasticity** is EVPI as a share of the objective.
# - Planning for the mean demand, we would order 49, sell 36.7 and earn 61.1. So the **value of the
#   stochastic solution** (VSS) is 0.9.
#
# A forecast would be worth much here, and yet a stochastic model gains little over a simple one.
# The two figures answer different questions.

# %%
figures = [result.objective, result.wait_and_see, result.evpi, result.vss]
assert np.allclose(figures, [62, 98, 36, 0.9], atol=1e-3)

# %% [markdown]
# ## Local EVPI
#
# With more stages, every node has its own EVPI: what knowing the rest of the path is worth there,
# given the decisions that led to it. Take the hydro-thermal example.

# %%
result = nestedsp.evpi(hydro.model(stages=5, branching=4), progress=False)
tree, local = result.tree, result.local_evpi.evpi

by_stage = np.bincount(tree.stage, tree.weight * local)
print("expected local EVPI by stage:", by_stage.round(1))

# %% [markdown]
# It falls as time reveals the future, and is zero at the last stage.

# %%
assert math.isclose(by_stage[0], result.evpi)
assert (np.diff(by_stage) < 0).all()
assert by_stage[-1] == 0

# %% [markdown]
# Within a stage it differs widely. Here is the third month, from the emptiest reservoir to the
# fullest:

# %%
stored = result.solution.primal("volume[upper]@2")
month = local[tree.stage == 2]
for node in np.argsort(stored)[::3]:
    print(f"stored {stored[node]:6.1f}   local EVPI {month[node]:7.1f}")

assert month.max() > 2 * month.min()

# %% [markdown]
# Where local EVPI is small, more branches below the node would hardly change a decision. Where it
# is large, they might. The next tutorial samples trees by that rule. Here is the whole tree:

# %%
plot_tree(result)
