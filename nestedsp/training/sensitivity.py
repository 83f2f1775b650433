"""How much each random value matters, judged on a few paths with foresight."""

import time

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LpBackend, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import assemble, tree_slabs
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree

_PATHS = 32
_FLOOR = 0.05
"""Of the greatest effect. Foresight avoids troubles that a policy meets, so none counts as nil."""


def sensitivities(
    core: Core, paths: list[Floats], backend: LpBackend, until: float
) -> list[Floats]:
    """For each value, the typical size of the optimum's derivative by it.

    `paths` has a table a stage, with a row a path. None is begun after the time `until`.
    """
    stages, lp = stage_data(core), ReliableLp(backend)
    squares = [np.zeros(values.shape[1]) for values in paths]
    for path in range(min(len(paths[0]), _PATHS)):
        if time.monotonic() >= until:
            break
        tree = Tree.path([values[path] for values in paths])
        lp.load(assemble(stages, 0, tree_slabs(tree)).lp)
        if lp.try_once() is not LpStatus.OPTIMAL:
            continue
        reduced = np.append(lp.lp.cost - lp.lp.summed_rows(lp.solver.duals())[0], 0.0)
        x, dual = np.append(lp.solver.primal(), 1.0), np.append(lp.solver.duals(), 1.0)
        for total, entries in zip(squares, core.entries, strict=False):
            is_bound = (entries.kind >= Kind.LOWER) & (entries.kind <= Kind.FIXED)
            product = x[entries.column] * dual[entries.row] * (entries.kind != Kind.CONSTANT)
            total += np.where(is_bound, reduced[entries.column], product) ** 2
    spreads = [np.where(np.isfinite(v).all(axis=0), v, 0.0).std(axis=0) for v in paths]
    effects = [np.sqrt(total) * spread for total, spread in zip(squares, spreads, strict=True)]
    most = max(effect.max(initial=0.0) for effect in effects) or 1.0
    return [
        np.maximum(effect / most, _FLOOR) / np.where(spread > 1e-14, spread, np.inf)
        for effect, spread in zip(effects, spreads, strict=True)
    ]
