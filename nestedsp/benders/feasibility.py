"""Feasibility cuts, from the faults that workers report."""

import numpy as np

from nestedsp.arrays import coarse, distinct_rows, run_starts
from nestedsp.benders.cuts import BLAMED, FEASIBILITY, Cuts, CutStore, without_noise
from nestedsp.benders.layer import Layer
from nestedsp.benders.messages import Fault
from nestedsp.benders.recovery.diagnosis import Blame
from nestedsp.lp.reliable import HAIR


def feasibility_cuts(layer: Layer, faults: list[Fault], store: CutStore, blame: Blame) -> Cuts:
    """Of parallel cuts, only the strongest, and only if the store has none as strong."""
    jobs, old = layer.jobs, store.cuts
    job = np.array([fault.job for fault in faults])
    violation = np.array([fault.violation for fault in faults])
    gradient = without_noise(np.array([fault.gradient for fault in faults]))
    largest = np.abs(gradient).max(axis=1, initial=0.0)
    visit = jobs.visit[job]
    intercept = violation - np.einsum("ij,ij->i", gradient, layer.state[visit])
    # The parent must find the violation well above its own tolerance.
    factor = np.maximum(1 / np.clip(largest, 1e-3, 1.0), np.minimum(HAIR / violation, 1e3))
    new = Cuts(
        jobs.pool[visit],
        np.full(len(job), FEASIBILITY),
        np.zeros(len(job)),
        intercept * factor,
        gradient * factor[:, None],
        job - jobs.start[visit],
        np.full((len(job), BLAMED, 2), -1, dtype=np.int32),
    )
    both = old[np.flatnonzero(old.group == FEASIBILITY)] + new
    known = len(both) - len(new)
    label = distinct_rows(np.column_stack([both.pool, coarse(both.gradient)]))[1]
    strength = both.intercept.copy()
    strength[:known] += 1e-10 + 1e-13 * np.abs(strength[:known])
    order = np.lexsort((-strength, label))
    best = order[run_starts(label[order])]
    kept = np.sort(best[best >= known]) - known
    for index in kept.tolist():
        new.blame[index] = blame.of(faults[index], jobs.level.head.node[jobs.kind[job[index]]])
    return new[kept]
