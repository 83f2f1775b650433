"""Foresight at a price: each path's optimum when its costs are tilted."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp import simplex
from nestedsp.lp.contract import LpBackend, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Layout, Slab
from nestedsp.problem.stages import StageData

_ROOT, _ONE = np.zeros(1, dtype=np.int64), np.ones(1)


class Foresight:
    """The LPs of paths of one length. `values` has a table a stage, with a row a path."""

    def __init__(
        self, stages: list[StageData], values: list[Floats], backend: LpBackend, compiled: bool
    ) -> None:
        paths = [
            [Slab(row[None], _ROOT, _ONE) for row in path] for path in zip(*values, strict=True)
        ]
        layout = Layout(stages, 0, [_ROOT] * len(values))
        self.programs = layout.fill_many(paths, np.zeros((len(paths), 0)))
        self._constant = sum(map(StageData.constant, stages, values))
        self._backend = backend
        self._compiled = compiled and simplex.serves(int(layout.row_start[-1]))

    def optima(self, tilt: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The least of (cost - tilt)·x, and where. Infinite if there is none, with x zero."""
        programs = replace(self.programs, cost=self.programs.cost - tilt)
        value, x = np.full(len(programs.cost), np.nan), np.zeros(programs.cost.shape)
        if self._compiled:
            found = simplex.solve_alike(programs)
            value, x = np.where(found.solved, found.linear[:, 0], np.nan), found.decisions
        for path in np.flatnonzero(np.isnan(value)).tolist():
            lp = ReliableLp(self._backend)
            program = programs.program(path)
            lp.load(replace(program, matrix=program.matrix.without_zeros()))
            status = lp.solve(lambda: "a path with foresight")
            if status is LpStatus.OPTIMAL:
                value[path], x[path] = lp.solver.objective(), lp.solver.primal()
            else:
                value[path] = np.inf if status is LpStatus.INFEASIBLE else -np.inf
        return value + self._constant, x
