# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Mean against risk
#
# How much expected wealth must a pension fund give up to make its bad years less bad? Take the
# pension example on a tree of 256 scenarios. It maximises final assets less penalties. Its risk
# figure is CVaR: the mean result of the worst tenth of the scenarios.
#
# `total-cvar` maximises (1 - weight) * the mean + weight * CVaR. Each weight gives one plan.

# %%
import matplotlib.pyplot as plt
import numpy as np

import nestedsp
from nestedsp.examples import pension

fund = pension.model(stages=5, branching=4).problem()

weights = [0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1]
plans = [nestedsp.solve(fund, risk=f"total-cvar:tail=0.1,weight={weight}") for weight in weights]
for weight, plan in zip(weights, plans, strict=True):
    equity = plan.first_stage["hold[equity]"]
    print(
        f"{weight:4}: mean {plan.expected_value:6.1f}, CVaR {plan.cvar:6.1f}, equity {equity:4.1f}"
    )

# %% [markdown]
# As the weight rises, the tail improves and the mean falls.

# %%
means, tails = np.array([(plan.expected_value, plan.cvar) for plan in plans]).T
assert (np.diff(means) < 1e-3).all()
assert (np.diff(tails) > -1e-3).all()

# %% [markdown]
# ## A limit on risk
#
# A board seldom names a weight. It names a floor for the worst tenth, and wants the best mean above
# it. Put the floor halfway between the boldest plan's CVaR and the safest's.

# %%
floor = round((tails[0] + tails[-1]) / 2)
chosen = nestedsp.solve(fund, risk=f"total-cvar:tail=0.1,limit={floor}")
print(f"a floor of {floor} costs {means[0] - chosen.expected_value:.2f} of the mean")

assert chosen.cvar > floor - 1e-3
assert chosen.expected_value > np.interp(floor, tails, means) - 1e-3

# %% [markdown]
# ## The frontier
#
# No plan beats any of these points in both mean and CVaR. The curve is flat on the left, so the
# first steps towards safety cost little.

# %%
figure, axes = plt.subplots()
axes.plot(tails, means, "o-", label="by weight")
axes.plot(chosen.cvar, chosen.expected_value, "s", label=f"CVaR at least {floor}")
axes.set(xlabel="mean result of the worst tenth", ylabel="mean result")
axes.legend()
figure.savefig("frontier.png")

# %% [markdown]
# ## The nested form
#
# `cvar` applies the same mixture at every node, to the year ahead. Its objective is a price for the
# risk, and no statistic of the final result, so it has no place on the frontier's axes. The
# expected value can still be compared.

# %%
nested = nestedsp.solve(fund, risk="cvar:tail=0.25,weight=0.2")
print(f"risk-adjusted {nested.objective:.1f}, expected {nested.expected_value:.1f}")

assert nested.objective < nested.expected_value < means[0]
