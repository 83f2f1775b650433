# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # EVPI-S on the pension fund, with validation
#
# The pension example holds cash, bonds and equity for ten years. Returns and inflation are
# continuous and depend on their own past, so there is no list of scenarios. Even five outcomes a
# year would give two million. EVPI-S spends a small budget of scenarios where information matters.

# %%
import tempfile
from pathlib import Path

import numpy as np

import nestedsp
from nestedsp.examples import pension
from nestedsp.report.html import write_report
from nestedsp.report.plots import plot_fan, plot_growth

fund = pension.model(stages=10)
result = nestedsp.sample(fund, max_scenarios=200, validate=60, seed=1)
print(result)

# %% [markdown]
# Each iteration solved a tree and computed local EVPI at its nodes. It then added branches where
# that was high, and drew again or cut back where it was low.

# %%
for step in result.history:
    print(f"{step.scenarios:4} scenarios: estimate {step.objective:7.2f}, EVPI {step.evpi:6.2f}")

assert result.status == "sampled"
assert max(step.scenarios for step in result.history) <= 200
print("nodes by stage:", np.bincount(result.tree.stage))

# %% [markdown]
# ## How good is it?
#
# The last tree's optimum is an estimate and no bound, because the tree was chosen by looking at its
# own solutions. `validate=60` added two statistical bounds, each with a 95% interval. We maximise,
# so:
#
# - The **lower** bound is what a real policy earns on 60 fresh paths. It takes our first decision,
#   and makes each later one without seeing the future.
# - The **upper** bound is the mean optimum of independent trees. A small tree knows too much of its
#   own future, which flatters it.

# %%
lower, upper = result.validation.lower, result.validation.upper
print(f"lower {lower.mean:.1f} ± {lower.half_width:.1f}")
print(f"upper {upper.mean:.1f} ± {upper.half_width:.1f}")

assert result.validation.infeasible_paths == 0
assert 0 < lower.mean < upper.mean < 200

# %% [markdown]
# With ten stages the two lie well apart. More paths narrow the lower interval, and larger
# validation trees (`validation_scenarios`) bring the upper bound down.
#
# The decision to act on is the first:

# %%
holdings = {asset: result.first_stage[f"hold[{asset}]"] for asset in pension.ASSETS}
print(holdings)
assert 99 < sum(holdings.values()) <= 100 + 1e-6

# %% [markdown]
# ## Look at it
#
# The plots are matplotlib axes. `write_report` puts them all on one page.

# %%
plot_growth(result)
plot_fan(result, "hold")

with tempfile.TemporaryDirectory() as folder:
    page = Path(folder) / "pension.html"
    write_report(result, page, variables=["hold[bonds]", "hold[equity]"])
    assert "Quantiles of hold[equity]" in page.read_text("utf-8")
