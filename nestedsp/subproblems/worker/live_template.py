"""What a worker keeps of a template between batches."""

import numpy as np

from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import build_template
from nestedsp.subproblems.worker.bunching import MAX_CELLS, Buncher
from nestedsp.subproblems.worker.coefficients import RandomCoefficients
from nestedsp.subproblems.worker.cut_lp import CutLp
from nestedsp.subproblems.worker.kernel import LEAST_SUBPROBLEMS, Kernel, microseconds_each
from nestedsp.subproblems.worker.shifts import Shifts

_ONE = np.ones(1)


class LiveTemplate:
    def __init__(self, problem: Decomposition, level: int, number: int, lp: ReliableLp) -> None:
        self.problem, self.level = problem, problem.levels[level]
        head = self.level.leader[number : number + 1]
        plain = self.level.coefficient_sets[number] == 1
        reduce = bool(problem.uses("presolve") and plain and self.level.repeats_shapes)
        self.template = template = build_template(problem.stages, self.level, head, _ONE, reduce)
        self.coefficients = (
            None if plain else RandomCoefficients(problem.stages, self.level, template)
        )
        extra = self.coefficients.row if self.coefficients else head[:0]
        self.shifts = Shifts(problem.stages, self.level, number, template, extra)
        self.cut_lp = CutLp(template, lp, problem.uses("cut-retirement"), problem.reproducible)
        self.row_lower = template.lp.row_lower[self.shifts.rows]
        self.row_upper = template.lp.row_upper[self.shifts.rows]
        self.buncher: Buncher | None = None
        self.kernel: Kernel | None = None
        self.last_outcome: int | None = None
        """Whose basis the solver holds."""

    def prepare(self, store: CutStore, count: int) -> None:
        """Take in new cuts, and choose the tools for this many subproblems."""
        problem = self.problem
        if self.cut_lp.update(store):
            self.last_outcome = self.buncher = self.kernel = None
        if count <= 2:
            return
        lp, moving = self.cut_lp.lp.lp, self.shifts.rows
        plain = not (len(self.template.exit_node) or self.coefficients)
        batched = problem.uses("batching") and plain and count >= LEAST_SUBPROBLEMS
        cost = microseconds_each(lp) if batched else None
        if cost and self.kernel is None:
            self.kernel = Kernel(self.template.lp, moving)
        if not problem.uses("bunching") or len(lp.cost) * len(lp.row_lower) > MAX_CELLS:
            self.buncher = None
        elif self.buncher is None:
            self.buncher = Buncher(lp, moving, cost)

    def size(self) -> int:
        """Its memory in bytes, roughly. Most of it is the solver's."""
        lp = self.cut_lp.lp.lp
        entries = 4 * len(lp.matrix.values) + len(self.cut_lp.cuts.rows.values)
        tools = sum(tool.size() for tool in (self.buncher, self.kernel) if tool)
        return 150_000 + 500 * (len(lp.cost) + len(lp.row_lower)) + 25 * entries + tools

    def describe(self, outcome: int) -> str:
        stage = self.problem.stage_names[self.level.first_stage]
        return f"the subproblem of node {self.level.head.tree_node[outcome]} in {stage}"
