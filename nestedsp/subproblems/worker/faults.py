"""Turns one LP's proof of infeasibility into faults for all the subproblems that it condemns."""

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.lp.reliable import HAIR
from nestedsp.subproblems.batch import Fault, Status
from nestedsp.subproblems.worker.cut_lp import CutLp
from nestedsp.subproblems.worker.pending import Pending


def condemn(pending: Pending, cut_lp: CutLp, failed: int, offset: int) -> list[Fault]:
    """Ends every subproblem that the proof covers. Each trial's worst gets a fault."""
    live, proof, (shifts, change) = pending.live, cut_lp.lp.infeasibility, pending.shifts
    ray = proof.multipliers[live.shifts.rows]
    others: Ints = np.flatnonzero(pending.open)
    if live.coefficients:
        sets, values = pending.coefficient_sets
        entries = values[:, live.coefficients.in_proof(proof.multipliers)]
        others = others[(entries == entries[sets[failed]]).all(axis=1)[sets[others]]]
    violation = proof.violation + (shifts[others] - shifts[failed]) @ ray
    covered = (violation > 10 * HAIR) | (others == failed)
    others, violation = others[covered], violation[covered]
    pending.close(others, Status.UNSOLVED)
    order = np.lexsort((-violation, pending.trial[others]))
    worst = order[run_starts(pending.trial[others][order])]
    others, violation = others[worst], violation[worst]
    pending.status[others] = Status.INFEASIBLE
    change = None if change is None else change[others]
    gradients = live.shifts.gradients(np.tile(ray, (len(others), 1)), change)
    rows, cuts = _in_proof(cut_lp, proof.multipliers)
    found = zip((offset + others).tolist(), violation.tolist(), gradients, strict=True)
    return [Fault(*fault, rows, cuts) for fault in found]


def _in_proof(cut_lp: CutLp, ray: Floats) -> tuple[Ints, Ints]:
    """The nodes' rows and the cuts that a ray uses, as `Fault` holds them."""
    shape = cut_lp.template.shape
    used = np.flatnonzero(np.abs(ray) > 1e-9)
    held = cut_lp.held[used[used >= cut_lp.own_rows] - cut_lp.own_rows]
    rows = shape.layout.place_rows(shape.row_in_layout(used))
    return rows, np.column_stack(cut_lp.cuts.cut_and_exit(held))
