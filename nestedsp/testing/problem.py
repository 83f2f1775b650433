"""A four-stage problem that needs both kinds of cut, to try a strategy from end to end."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.problem.core import Core, Entries, Kind, Sense
from nestedsp.problem.tree import Tree
from nestedsp.testing.suite import require

_STAGES = 4
_BRANCHES = 4
_MAX_ITERATIONS = 500


def require_optimum(**strategies: Any) -> None:
    """Nested Benders, with these strategies, must agree with HiGHS on the extensive form."""
    core, tree = _inventory_core(), _inventory_tree()
    expected = ExtensiveForm(core, tree, Settings(), Context()).run().objective
    settings = Settings(aggregate="none", max_iterations=_MAX_ITERATIONS, **strategies)
    summary = NestedBenders(core, tree, settings, Context()).run()
    require(summary.status == "optimal", f"the run ended with the status '{summary.status}'")
    agrees = np.isclose(summary.objective or np.nan, expected or np.nan, rtol=1e-5)
    require(agrees, f"the run found {summary.objective}, but the optimum is {expected}")


def _inventory_core() -> Core:
    """Each stage buys, meets a demand and keeps the rest. It cannot buy the largest demand."""
    stages = range(_STAGES)
    balance = np.kron(np.eye(_STAGES), [1.0, -1.0]) + np.kron(np.eye(_STAGES, k=-1), [0.0, 1.0])
    return Core(
        name="inventory",
        objective_name="cost",
        stage_names=tuple(f"stage{t}" for t in stages),
        column_names=tuple(f"{name}{t}" for t in stages for name in ("buy", "keep")),
        row_names=tuple(f"demand{t}" for t in stages),
        column_start=2 * np.arange(_STAGES + 1),
        row_start=np.arange(_STAGES + 1),
        cost=np.tile([2.0, 0.1], _STAGES),
        lower=np.zeros(2 * _STAGES),
        upper=np.tile([8.0, np.inf], _STAGES),
        sense=np.full(_STAGES, Sense.EQUAL),
        rhs=np.ones(_STAGES),
        range=np.full(_STAGES, np.nan),
        matrix=csr_array(balance),
        entries=tuple(Entries.of([(Kind.RHS, t, -1), (Kind.COST, -1, 2 * t)]) for t in stages),
    )


def _inventory_tree() -> Tree:
    rng = np.random.default_rng(0)
    sizes = _BRANCHES ** np.arange(_STAGES)
    values = [rng.uniform([2.0, 1.0], [10.0, 4.0], (size, 2)) for size in sizes]
    values[0][0] = 1.0, 2.5
    shares = rng.dirichlet(np.full(_BRANCHES, 3.0), sizes[:-1].sum())
    return Tree(
        parent=(np.arange(sizes.sum()) - 1) // _BRANCHES,
        stage=np.repeat(np.arange(_STAGES), sizes),
        probability=np.append(1.0, shares),
        outcome=np.concatenate([np.arange(size) for size in sizes]),
        values=tuple(values),
    )
