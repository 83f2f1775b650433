# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A rolling horizon
#
# A plan is made once, but a reservoir is run week by week. Each week the operator sees the inflow,
# decides, and moves on. When should they just ask the policy, and when should they train again?
#
# The model is a function of the weeks that are left, the water in store and this week's inflow.

# %%
import numpy as np

import nestedsp

INFLOWS = [10, 40, 60, 90]
FUEL = [30, 35, 50, 70, 80, 60, 45, 40]


def season(fuel, stored, inflow_now):
    model = nestedsp.Model(stages=len(fuel))
    inflow = model.random(nestedsp.Outcomes(INFLOWS), start=inflow_now, name="inflow")
    for week, price in zip(model.stages, fuel, strict=True):
        volume = week.variable("volume", upper=200)
        hydro, spill = week.variable("hydro"), week.variable("spill")
        thermal = week.variable("thermal", upper=60, cost=price)
        unserved = week.variable("unserved", cost=500)
        week.constrain(volume == stored + inflow[week] - hydro - spill, "water")
        week.constrain(hydro + thermal + unserved == 100, "demand")
        stored = volume
    return model


plan = nestedsp.train(season(FUEL, stored=100, inflow_now=50))

# %% [markdown]
# ## Ask the policy
#
# While the model still holds, there is no need to train again. `decide` takes last week's decision
# and this week's data, and solves one small LP. The data need not be among the model's outcomes.

# %%
observed = [50, 22, 15, 48, 71, 35, 12, 55]

decisions = [plan.policy.decide()]
for week in range(1, 8):
    decisions.append(plan.policy.decide(week, decisions[-1], {"inflow": observed[week]}))
    cost, volume = decisions[-1].cost, decisions[-1].values["volume"]
    print(f"week {week}: cost {cost:4.0f}, {volume:3.0f} left in store")

# %% [markdown]
# `simulate` takes a whole path at once, which is the way to test a policy on past years.

# %%
backtest = plan.policy.simulate(data=[observed[1:]])
assert np.isclose(backtest.mean, sum(decision.cost for decision in decisions))

# %% [markdown]
# ## Train again, from the old cuts
#
# Suppose that each week also brings news: today's fuel price is not the forecast. State the weeks
# that are left as a new model, and give the last policy as `start`. Its cuts describe the later
# weeks, which have not changed, so they are kept.

# %%
spot = [30, 55, 40, 95, 60, 60, 70, 40]

stored, last = plan.first_stage["volume"], plan
for week in range(1, 8):
    model = season([spot[week], *FUEL[week + 1 :]], stored, observed[week])
    last = nestedsp.train(model, start=last.policy)
    stored, thermal = last.first_stage["volume"], last.first_stage["thermal"]
    print(f"week {week}: fuel at {spot[week]}, burn {thermal:2.0f}, keep {stored:3.0f}")

    # This model is small enough to check by an exact solve.
    assert np.isclose(last.objective, nestedsp.solve(model).objective, rtol=0.01)

# %% [markdown]
# ## Move the horizon too
#
# A cut holds only while all the stages after it are unchanged. If each new plan adds a week at the
# far end, or the forecasts change, train from nothing. `start` checks this: it keeps only the cuts
# that hold, and refuses a policy that has none.

# %%
longer = season([*FUEL[1:], 65], plan.first_stage["volume"], observed[1])
print(nestedsp.train(longer).first_stage["volume"])
