"""Solves the LPs that many paths meet at one stage."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp import simplex
from nestedsp.lp.contract import Basis, LinearProgram, LpBackend, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Layout, Slab
from nestedsp.problem.stages import StageData


class Decider:
    def __init__(self, stages: Sequence[StageData], backend: LpBackend, compiled: bool) -> None:
        self._stages, self._lp, self._compiled = stages, ReliableLp(backend), compiled

    def solve(
        self, stage: int, trees: list[list[Slab]], earlier: Floats, what: str
    ) -> list[Floats | LpStatus]:
        """Each tree's first decisions, given its row of `earlier` ones; or why it has none."""
        alike = defaultdict(list)
        for index, slabs in enumerate(trees):
            alike[tuple(slab.parent.tobytes() for slab in slabs)].append(index)
        found: dict[int, Floats | LpStatus] = {}
        for chosen in alike.values():
            layout = Layout(self._stages, stage, [slab.parent for slab in trees[chosen[0]]])
            programs = layout.fill_many([trees[index] for index in chosen], earlier[chosen])
            solved = self._solve_all(programs, self._stages[stage].width, what)
            found.update(zip(chosen, solved, strict=True))
        return [found[index] for index in range(len(trees))]

    def _solve_all(
        self, programs: simplex.Programs, width: int, what: str
    ) -> list[Floats | LpStatus]:
        (count, columns), rows = programs.cost.shape, np.arange(len(programs.starts) - 1)
        found: dict[int, Floats | LpStatus] = {}
        if self._compiled and columns and simplex.gains(len(rows)) and simplex.load():
            quick = simplex.solve_alike(programs)
            found = {int(at): quick.decisions[at, :width] for at in np.flatnonzero(quick.solved)}
        # While only right-hand sides change, the backend keeps its factors.
        others = programs.cost, programs.lower, programs.upper, programs.coefficients
        reload = len(found) < count and any((table != table[0]).any() for table in others)
        lp = self._lp
        basis: Basis | None = None
        for index in (index for index in range(count) if index not in found):
            low, high = programs.row_lower[index], programs.row_upper[index]
            if reload or basis is None or np.isposinf(low).any() or np.isneginf(high).any():
                lp.load(_for_backend(programs.program(index)))
                if basis is not None:
                    lp.set_basis(basis)
            else:
                lp.set_row_bounds(rows, low, high)
            if (status := lp.solve(lambda: what)) is not LpStatus.OPTIMAL:
                found[index], basis = status, None
                continue
            found[index] = lp.solver.primal()[:width]
            if reload or basis is None:
                basis = lp.solver.basis()
        return [found[index] for index in range(count)]


def _for_backend(lp: LinearProgram) -> LinearProgram:
    """Solvers need a column, and a stage may have rows alone."""
    if len(lp.cost):
        return replace(lp, matrix=lp.matrix.without_zeros())
    return replace(lp, cost=np.zeros(1), lower=np.zeros(1), upper=np.zeros(1))
