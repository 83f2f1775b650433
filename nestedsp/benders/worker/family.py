"""What a worker keeps of a family between batches."""

import numpy as np

from nestedsp.benders.cuts import CutStore
from nestedsp.benders.structure.levels import Decomposition
from nestedsp.benders.structure.template import build_template
from nestedsp.benders.worker.bunching import MAX_CELLS, Buncher
from nestedsp.benders.worker.kernel import LEAST_JOBS, Kernel, microseconds_per_job
from nestedsp.benders.worker.shifts import Shifts
from nestedsp.benders.worker.subproblem import Subproblem
from nestedsp.benders.worker.variants import Variants
from nestedsp.lp.reliable import ReliableLp

_ONE = np.ones(1)


class Family:
    def __init__(self, problem: Decomposition, level: int, family: int, lp: ReliableLp) -> None:
        self.problem, self.level = problem, problem.levels[level]
        head = self.level.leader[family : family + 1]
        plain = self.level.variants[family] == 1
        reduce = bool(problem.presolve and plain and self.level.repeats_shapes)
        self.template = template = build_template(problem.stages, self.level, head, _ONE, reduce)
        self.variants = None if plain else Variants(problem.stages, self.level, template)
        extra = self.variants.row if self.variants else head[:0]
        self.shifts = Shifts(problem.stages, self.level, family, template, extra)
        self.subproblem = Subproblem(template, lp, problem.retire_cuts, problem.reproducible)
        self.row_lower = template.lp.row_lower[self.shifts.rows]
        self.row_upper = template.lp.row_upper[self.shifts.rows]
        self.buncher: Buncher | None = None
        self.kernel: Kernel | None = None
        self.last_kind: int | None = None
        """Whose basis the solver holds."""

    def prepare(self, store: CutStore, jobs: int) -> None:
        """Take in new cuts, and choose the tools for this many jobs."""
        problem = self.problem
        if self.subproblem.update(store):
            self.last_kind = self.buncher = self.kernel = None
        if jobs <= 2:
            return
        lp, moving = self.subproblem.lp.lp, self.shifts.rows
        plain = not (len(self.template.exit_pool) or self.variants)
        cost = (
            microseconds_per_job(lp) if problem.batching and plain and jobs >= LEAST_JOBS else None
        )
        if cost and self.kernel is None:
            self.kernel = Kernel(self.template.lp, moving)
        if not problem.bunching or len(lp.cost) * len(lp.row_lower) > MAX_CELLS:
            self.buncher = None
        elif self.buncher is None:
            self.buncher = Buncher(lp, moving, cost)

    def size(self) -> int:
        """Roughly, in bytes, most of which are the solver's."""
        lp = self.subproblem.lp.lp
        entries = 4 * len(lp.matrix.values) + len(self.subproblem.cuts.rows.values)
        tools = sum(tool.size() for tool in (self.buncher, self.kernel) if tool)
        return 150_000 + 500 * (len(lp.cost) + len(lp.row_lower)) + 25 * entries + tools

    def describe(self, kind: int) -> str:
        stage = self.problem.stage_names[self.level.first_stage]
        return f"the subproblem of node {self.level.head.node[kind]} in {stage}"
