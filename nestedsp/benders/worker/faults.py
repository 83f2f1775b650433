"""Turns one LP's proof of infeasibility into faults for all the jobs that it condemns."""

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.benders.cuts import BLAMED, CutStore
from nestedsp.benders.messages import Fault, JobStatus
from nestedsp.benders.structure.members import member_kinds
from nestedsp.benders.worker.family import Family
from nestedsp.benders.worker.worksheet import Worksheet
from nestedsp.lp.reliable import HAIR


def condemn(sheet: Worksheet, job: int, store: CutStore, first_job: int) -> list[Fault]:
    """Of the jobs that share a state, only the worst gets a fault: its cut is the strongest."""
    family = sheet.family
    proof = family.subproblem.lp.infeasibility
    ray = proof.multipliers[family.shifts.rows]
    jobs: Ints = np.flatnonzero(sheet.waiting.open)
    if family.variants:
        used = proof.multipliers[family.variants.row] != 0
        entries = sheet.variant_values[:, ~family.variants.is_cost][:, used]
        jobs = jobs[(entries == entries[sheet.variant[job]]).all(axis=1)[sheet.variant[jobs]]]
    violation = proof.violation + (sheet.shifts[jobs] - sheet.shifts[job]) @ ray
    covered = (violation > 10 * HAIR) | (jobs == job)
    jobs, violation = jobs[covered], violation[covered]
    sheet.waiting.remove(jobs)
    order = np.lexsort((-violation, sheet.visit[jobs]))
    worst = order[run_starts(sheet.visit[jobs][order])]
    jobs, violation = jobs[worst], violation[worst]
    sheet.status[jobs] = JobStatus.INFEASIBLE
    change = None if sheet.change is None else sheet.change[jobs]
    gradients = family.shifts.gradients(np.tile(ray, (len(jobs), 1)), change)
    blame = _blame(family, sheet.kinds[jobs], proof.multipliers, store)
    return list(map(Fault, (first_job + jobs).tolist(), violation.tolist(), gradients, blame))


def _blame(family: Family, kinds: Ints, ray: Floats, store: CutStore) -> Ints:
    """(node, row) pairs in the proof, deepest first: those behind its cuts, then its own."""
    subproblem, level = family.subproblem, family.level
    used = np.flatnonzero(np.abs(ray) > 1e-9)
    held = subproblem.held[used[used >= subproblem.own_rows] - subproblem.own_rows]
    inherited = store.cuts.blame[subproblem.cuts.cut_and_exit(held)[0]].reshape(-1, 2)
    inherited = inherited[inherited[:, 0] >= 0][: BLAMED - 2]
    blame = np.full((len(kinds), BLAMED, 2), -1, dtype=np.int32)
    blame[:, : len(inherited)] = inherited
    starts, below = (
        family.template.shape.layout.row_start,
        member_kinds(level, family.template.ranks, kinds),
    )
    own = family.template.shape.row_in_layout(used)[::-1][: BLAMED - len(inherited)]
    for place, row in enumerate(own, start=len(inherited)):
        depth = int(starts.searchsorted(row, side="right")) - 1
        height = family.problem.stages[level.first_stage + depth].height
        node, blame[:, place, 1] = divmod(row - starts[depth], height)
        blame[:, place, 0] = level.tiers[depth].node[below[depth][:, node]]
    if not len(used):
        blame[:, 0, 0] = level.head.node[kinds]
    return blame
