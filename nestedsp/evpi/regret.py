"""The task that finds the regrets along a batch of paths."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.evpi.moves import MoveSpace
from nestedsp.evpi.paths import Batch
from nestedsp.evpi.sweep import Sweep
from nestedsp.evpi.values import PathWork
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.contract import LpBackend
from nestedsp.lp.reliable import ReliableLp
from nestedsp.model.core import Core

_BYTES_PER_NONZERO = 200


@dataclass(frozen=True, eq=False)
class Setup:
    """What every batch needs. The core, and the batches' random values, are scaled."""

    core: Core
    column_scale: Floats
    backend: LpBackend
    negligible: float
    """A regret up to this counts as zero."""
    eliminate: bool
    """Whether there are enough LPs to repay making them smaller."""
    reproducible: bool


def find_regrets(cache: Cache, batch: Batch, shared: Shared[Setup]) -> tuple[Floats, PathWork]:
    """The batch's part of the array of regrets."""
    setup, stages = shared.value, len(batch.layers)
    key = (shared.key, stages)
    space, basis = cache.take(key) or (MoveSpace(setup.core, stages, setup.eliminate), None)
    values = np.hstack([layer.values[layer.position] for layer in batch.layers])
    decisions = np.hstack([layer.decisions[layer.position] for layer in batch.layers])
    decisions /= setup.column_scale[: decisions.shape[1]]
    # A path through an unbounded node has no decisions, and nothing is asked of it.
    decisions[batch.first == batch.stop] = 0.0
    paths, twin = distinct_rows(np.column_stack([batch.first, batch.stop, values, decisions]))

    def describe(path: int, start: int) -> str:
        stage = setup.core.stage_names[start]
        return f"the path to node {batch.leaves[paths[path]]}, from stage {stage} on"

    lp = ReliableLp(setup.backend)
    sweep = Sweep(space, space.moves(values[paths], decisions[paths]), lp, describe)
    sweep.basis = None if setup.reproducible else basis
    regrets = sweep.regrets(batch.first[paths], batch.stop[paths], setup.negligible)[twin]
    cache.put(key, (space, sweep.basis), _BYTES_PER_NONZERO * setup.core.matrix.nnz)
    work = PathWork(sweep.solved, lp.work.pivots)
    return regrets[np.arange(regrets.shape[1]) < batch.stop[:, None]], work
