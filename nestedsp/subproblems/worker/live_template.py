"""What a worker keeps of a template between batches."""

from functools import cached_property

import numpy as np

from nestedsp.arrays import Bools
from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import build_template
from nestedsp.subproblems.worker.box import Box
from nestedsp.subproblems.worker.coefficients import RandomCoefficients
from nestedsp.subproblems.worker.compiled import CompiledLp
from nestedsp.subproblems.worker.cut_lp import CutLp
from nestedsp.subproblems.worker.shifts import Shifts
from nestedsp.subproblems.worker.valued_lp import ValuedLp

_ONE = np.ones(1)


class LiveTemplate:
    """The template's LP in the compiled simplex and in the backend, each made when first needed."""

    def __init__(self, problem: Decomposition, level: int, number: int) -> None:
        self.problem, self.level = problem, problem.levels[level]
        head = self.level.leader[number : number + 1]
        plain = self.level.coefficient_sets[number] == 1
        reduce = bool(problem.uses("presolve") and plain and self.level.repeats_shapes)
        reduce = reduce and not self.level.inner_risk
        stages = problem.stages[self.level.first_stage :][: len(self.level.lattice)]
        reduce = reduce and not any(stage.integer.any() for stage in stages)
        self.template = template = build_template(problem.stages, self.level, head, _ONE, reduce)
        self.coefficients = (
            None if plain else RandomCoefficients(problem.stages, self.level, template)
        )
        self.shifts = Shifts(problem.stages, self.level, number, template)
        self.last_outcome: int | None = None
        """Whose basis the backend holds."""
        self._compiled: CompiledLp | None = None
        self._cut_lp: CutLp | None = None

    @cached_property
    def integer(self) -> Bools:
        """Marks the integers among the nodes' own columns."""
        stages = self.problem.stages[self.level.first_stage :]
        pairs = zip(stages, self.template.generations, strict=False)
        return np.concatenate([np.tile(data.integer, len(nodes.outcome)) for data, nodes in pairs])

    def compiled(self, store: CutStore, box: Box | None) -> CompiledLp:
        old = self._compiled
        if old is None or self.problem.reproducible or not old.cuts.fits(store):
            old = self._compiled = CompiledLp(
                self.template, self.shifts, self.coefficients, store, box
            )
        return old

    def cut_lp(self, store: CutStore) -> CutLp:
        """The backend's LP, with the store's cuts taken in."""
        problem = self.problem
        if self._cut_lp is None:
            lp, retire = ReliableLp(problem.backend), problem.uses("cut-retirement")
            kind = ValuedLp if self.template.valuation else CutLp
            self._cut_lp = kind(self.template, lp, retire, problem.reproducible)
        if self._cut_lp.update(store):
            self.last_outcome = None
        return self._cut_lp

    def size(self) -> int:
        """Its memory in bytes, roughly."""
        lp = self.template.lp
        own = 5000 + 50 * (len(lp.cost) + len(lp.row_lower) + len(lp.matrix.values))
        return own + sum(lp.size() for lp in (self._compiled, self._cut_lp) if lp)

    def describe(self, outcome: int) -> str:
        stage = self.problem.stage_names[self.level.first_stage]
        return f"the subproblem of node {self.level.head.tree_node[outcome]} in {stage}"
