"""Solves the LPs that many paths meet at one stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp import simplex
from nestedsp.lp.contract import Basis, LinearProgram, LpBackend, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Layout, Slab
from nestedsp.problem.stages import StageData


class Decider:
    def __init__(self, stages: Sequence[StageData], backend: LpBackend, compiled: bool) -> None:
        self._stages, self._lp, self._compiled = stages, ReliableLp(backend), compiled

    def solve(
        self, stage: int, slabs: list[Slab], earlier: Floats, what: str
    ) -> tuple[Floats, Floats]:
        """Each tree's first decisions, given its row of `earlier` ones, and what a failure costs.

        The trees have one shape, and lie end to end in `slabs`. The cost is 0 for one that has an
        optimum, +inf if it is infeasible and -inf if it is unbounded.
        """
        layout = Layout(self._stages, stage, [slab.parent for slab in slabs])
        programs = layout.fill_many([slabs], earlier)
        return self._solve_all(programs, self._stages[stage].width, what)

    def _solve_all(
        self, programs: simplex.Programs, width: int, what: str
    ) -> tuple[Floats, Floats]:
        (count, columns), rows = programs.cost.shape, np.arange(len(programs.starts) - 1)
        found, failure = np.zeros((count, width)), np.zeros(count)
        rest: Ints = np.arange(count)
        if self._compiled and columns and simplex.serves(len(rows)):
            quick = simplex.solve_alike(programs)
            found[:], rest = quick.decisions[:, :width], rest[~quick.solved]
        # While only right-hand sides change, the backend keeps its factors.
        others = programs.cost, programs.lower, programs.upper, programs.coefficients
        reload = len(rest) > 0 and any((table != table[0]).any() for table in others)
        lp = self._lp
        basis: Basis | None = None
        for index in rest.tolist():
            low, high = programs.row_lower[index], programs.row_upper[index]
            if reload or basis is None or np.isposinf(low).any() or np.isneginf(high).any():
                lp.load(_for_backend(programs.program(index)))
                if basis is not None:
                    lp.set_basis(basis)
            else:
                lp.set_row_bounds(rows, low, high)
            if (status := lp.solve(lambda: what)) is not LpStatus.OPTIMAL:
                failure[index], basis = np.inf if status is LpStatus.INFEASIBLE else -np.inf, None
                continue
            found[index] = lp.solver.primal()[:width]
            if reload or basis is None:
                basis = lp.solver.basis()
        return found, failure


def _for_backend(lp: LinearProgram) -> LinearProgram:
    """Solvers need a column, and a stage may have rows alone."""
    if len(lp.cost):
        return replace(lp, matrix=lp.matrix.without_zeros())
    return replace(lp, cost=np.zeros(1), lower=np.zeros(1), upper=np.zeros(1))
