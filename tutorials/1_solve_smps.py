# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Solve an SMPS problem and read the solution
#
# A brewery plans a year. In winter it rents tanks and contracts malt. In each later season it
# learns the demand, then brews and sells. The problem is three SMPS files in `examples/`: the core
# holds one path's LP, the time file splits it into stages, and the stoch file holds what is random.

# %%
import math
from pathlib import Path

import nestedsp

# A notebook has no __file__, and runs in the folder that holds it.
here = Path(globals().get("__file__", "notebook")).resolve().parent
problem = nestedsp.read_smps(here.parent / "examples" / "brewery")
print(problem.scenarios, "scenarios")

# %% [markdown]
# `solve` runs nested Benders until its two bounds meet. In a terminal, the same is
# `nestedsp solve examples/brewery`.

# %%
result = nestedsp.solve(problem)
print(result)

assert result.status == "optimal"
assert math.isclose(result.objective, -100805.520589, rel_tol=2e-6)

# %% [markdown]
# The first stage is what to do today.

# %%
print(result.first_stage)
assert round(result.first_stage["CONTRACT"]) == 300

# %% [markdown]
# Later decisions depend on what has happened, so a variable has a value at each node of its stage.
# Node 0 is the root. Here is the spring, in each of its outcomes:

# %%
solution = result.solution
spring = [solution.node(number) for number in solution.node(0).children]
for node in spring:
    print(f"node {node.number}: p = {node.probability:.3f}, brew {node.primal['LAGER2']:.0f} hl")

assert list(solution.primal("LAGER2")) == [node.primal["LAGER2"] for node in spring]

# %% [markdown]
# Duals are those of the whole problem: what one more unit of a row's right-hand side, at one node,
# does to the expected cost. Over all nodes, the tanks are worth exactly their rent of 38.

# %%
worth = -sum(solution.dual(f"TANK{season}").sum() for season in (1, 2, 3, 4))
print(f"one more hectolitre of tank saves {worth:.2f}")
assert math.isclose(worth, 38, rel_tol=1e-4)

# %% [markdown]
# With pandas, the whole solution is one table. `--solution F.csv` writes it from the command line.

# %%
print(result.to_pandas("variables").head(8))

# %% [markdown]
# On a problem this small, the extensive form, one LP over all nodes, is a quick check.

# %%
check = nestedsp.solve(problem, method="extensive", progress=False)
assert math.isclose(check.objective, result.objective, rel_tol=2e-6)
