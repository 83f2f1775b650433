"""The task that finds the regrets along a batch of paths with integer columns: a MIP for each."""

from dataclasses import replace
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.errors import SolverError
from nestedsp.execution.contract import Cache, Shared
from nestedsp.information.batch import Batch, LazyBatch
from nestedsp.information.programs import path_data, path_programs
from nestedsp.information.regret import Setup, describe_path
from nestedsp.information.values import PathWork
from nestedsp.lp.contract import LpStatus, MipSettings
from nestedsp.lp.mip import ReliableMip
from nestedsp.lp.reliable import Work


def find_integer_regrets(
    cache: Cache, given: Batch | LazyBatch, shared: Shared[Setup]
) -> tuple[Floats, PathWork]:
    """The batch's part of the array of regrets."""
    setup, batch, work = shared.value, given.load(), Work()
    core, data = setup.core, path_data(setup.core, len(batch.stages))
    values, decisions = setup.along(batch, slice(None))
    paths, twin = distinct_rows(np.column_stack([batch.first, batch.stop, values, decisions]))
    regrets = np.zeros((len(paths), batch.stop.max()))
    for row, path in zip(regrets, paths, strict=True):
        lp, x = path_programs(data, values[path, None]).program(0), decisions[path]
        for start in range(batch.first[path], batch.stop[path]):
            past = np.arange(len(x)) < core.column_start[start]
            met = np.arange(len(lp.row_lower)) < core.row_start[start]
            rest = replace(
                lp,
                lower=np.where(past, x, lp.lower),
                upper=np.where(past, x, lp.upper),
                row_lower=np.where(met, -np.inf, lp.row_lower),
                row_upper=np.where(met, np.inf, lp.row_upper),
            )
            describe = partial(describe_path, core, batch.leaves, path, start)
            mip = ReliableMip(setup.backend, rest, data.integer, work)
            found = mip.solve(MipSettings(start=x), describe)
            if found.status is LpStatus.INFEASIBLE:
                cause = "infeasible, though the solution fits it"
                raise SolverError(f"the MIP solver calls {describe()} {cause}")
            saved = np.inf if found.primal is None else lp.cost @ (x - found.primal)
            # Regret cannot grow along a path, so once it is zero it stays so.
            if saved <= setup.negligible:
                break
            row[start] = saved
    return regrets[twin][np.arange(regrets.shape[1]) < batch.stop[:, None]], PathWork(work.mips)
