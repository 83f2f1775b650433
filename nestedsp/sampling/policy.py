"""A policy without foresight: at each stage, solve a small tree of what may follow, and act.

The small tree is drawn from a stream of its own, given only the path so far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import Basis, LinearProgram, LpBackend, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Slab, assemble
from nestedsp.problem.core import Core
from nestedsp.problem.process import History, Process
from nestedsp.problem.scaling import Scaled, scale
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.sampling.contract import Request
from nestedsp.sampling.samplers import Matched
from nestedsp.sampling.tails import tails
from nestedsp.sampling.uniforms import candidates


@dataclass(frozen=True, eq=False)
class Path:
    """Each stage's draw and random values, from the root to where the branch ends."""

    history: Sequence[Floats]
    values: Sequence[Floats]


def scaled_units(core: Core, tree: Tree) -> Scaled:
    """The core in units that suit `tree`, with one path of the factors that scale random values."""
    fitted = scale(core, tree)
    ones = Tree.path([np.ones(len(entries)) for entries in core.entries])
    return scale(core, ones, (fitted.column, fitted.row, fitted.objective))


class Policy:
    """Follows paths one after another. Each LP starts from the basis of the path before."""

    def __init__(
        self, scaled: Scaled, process: Process, backend: LpBackend, lookahead: int, means: bool
    ) -> None:
        """`scaled` is from `scaled_units`."""
        self._scaled = scaled
        self._units = scaled.tree.values
        self._stages = stage_data(scaled.core)
        self._process = process
        self._lookahead = lookahead
        self._means = means
        self._lp = ReliableLp(backend)
        self._bases: dict[tuple[int, int, int], Basis] = {}

    def cost(self, first_stage: Floats, path: Path, rng: np.random.Generator) -> float:
        """The later stages' cost on a path, as a minimisation; +inf if it becomes infeasible."""
        scaled = self._scaled
        earlier = first_stage / scaled.column[: len(first_stage)]
        total = 0.0
        for stage in range(1, len(path.values)):
            data = self._stages[stage]
            own = Slab(path.values[stage][None] * self._units[stage], np.zeros(1, int), np.ones(1))
            history = path.history[: stage + 1]
            if stage + 1 == len(path.values):
                status = self._solve(stage, [own], earlier)
            else:
                status = self._decide(history, own, earlier, rng)
            if status is not LpStatus.OPTIMAL:
                return np.inf if status is LpStatus.INFEASIBLE else -np.inf
            decision = self._lp.solver.primal()[: data.width]
            total += data.cost(own.values)[0] @ decision + data.constant(own.values)[0]
            earlier = np.concatenate([earlier, decision])
        return total * scaled.objective

    def _decide(
        self, history: History, own: Slab, earlier: Floats, rng: np.random.Generator
    ) -> LpStatus:
        """Look less and less far ahead until there is a decision, or none is feasible."""
        stage = len(history) - 1
        for future in self._futures(history, rng):
            status = self._solve(stage, [own, *future], earlier)
            if status is LpStatus.OPTIMAL:
                return status
        if status is LpStatus.UNBOUNDED:
            return self._solve(stage, [replace(own, weight=np.zeros(1))], earlier)
        return status

    def _futures(self, history: History, rng: np.random.Generator) -> Iterator[list[Slab]]:
        process, stage = self._process, len(history)
        law = process.conditional(history)
        if law.size is not None and law.size <= 2 * self._lookahead:
            draws, weights = candidates(law, rng, law.size)
        else:
            request = Request(law, self._lookahead, rng, partial(process.values, history))
            sample = Matched().sample(request)
            draws, weights = sample.draws, sample.weights
        values = process.values(history, draws) * self._units[stage]
        children = Slab(values, np.zeros(len(draws), int), weights)
        histories = [(*history, draw) for draw in draws]
        for means in (True, False) if self._means else (False,):
            below = tails(process, histories, len(self._stages), rng, means)
            yield [children, *self._tail_slabs(below, weights, stage + 1)]
        yield [children]
        yield []

    def _tail_slabs(self, below: list[list[Floats]], weights: Floats, stage: int) -> Iterator[Slab]:
        alive = np.arange(len(below))
        lengths = np.array([len(values) for values in below])
        for depth in range(lengths.max()):
            parent = np.flatnonzero(lengths[alive] > depth)
            alive = alive[parent]
            values = np.array([below[child][depth] for child in alive])
            yield Slab(values * self._units[stage + depth], parent, weights[alive])

    def _solve(self, stage: int, slabs: list[Slab], earlier: Floats) -> LpStatus:
        assembly = assemble(self._stages, stage, slabs)
        lp, coupling = assembly.lp, assembly.coupling
        used = np.bincount(
            coupling.row, coupling.value * earlier[coupling.column], len(lp.row_lower)
        )
        lp = replace(lp, row_lower=lp.row_lower - used, row_upper=lp.row_upper - used)
        self._lp.load(_with_a_column(lp))
        shape = (stage, len(lp.cost), len(lp.row_lower))
        if shape in self._bases:
            self._lp.set_basis(self._bases[shape])
        name = self._scaled.core.stage_names[stage]
        status = self._lp.solve(lambda: f"stage {name} of a validation path")
        if status is LpStatus.OPTIMAL:
            self._bases[shape] = self._lp.solver.basis()
        return status


def _with_a_column(lp: LinearProgram) -> LinearProgram:
    """Solvers need one, and a stage may have rows alone."""
    if len(lp.cost):
        return lp
    return replace(lp, cost=np.zeros(1), lower=np.zeros(1), upper=np.zeros(1))
