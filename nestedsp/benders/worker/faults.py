"""Turns one LP's proof of infeasibility into faults for all the jobs that it condemns."""

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.benders.messages import Fault, JobStatus
from nestedsp.benders.worker.family import Family
from nestedsp.benders.worker.worksheet import Worksheet
from nestedsp.lp.reliable import HAIR


def condemn(sheet: Worksheet, job: int, first_job: int) -> list[Fault]:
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
    rows, cuts = _in_proof(family, proof.multipliers)
    found = zip((first_job + jobs).tolist(), violation.tolist(), gradients, strict=True)
    return [Fault(*fault, rows, cuts) for fault in found]


def _in_proof(family: Family, ray: Floats) -> tuple[Ints, Ints]:
    """The nodes' rows and the cuts that a ray uses, as `Fault` holds them."""
    subproblem, shape = family.subproblem, family.template.shape
    used = np.flatnonzero(np.abs(ray) > 1e-9)
    held = subproblem.held[used[used >= subproblem.own_rows] - subproblem.own_rows]
    rows = shape.layout.place_rows(shape.row_in_layout(used))
    return rows, np.column_stack(subproblem.cuts.cut_and_exit(held))
