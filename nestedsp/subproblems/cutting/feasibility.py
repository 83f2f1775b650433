"""Feasibility cuts, from the faults that workers report."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, coarse, distinct_rows, run_starts
from nestedsp.lp.reliable import HAIR
from nestedsp.subproblems.batch import Fault
from nestedsp.subproblems.cuts import FEASIBILITY, Cuts, CutStore, without_noise
from nestedsp.subproblems.trials import Trials

Blame: TypeAlias = Callable[[Fault, int], Ints]
"""Gives a cut's `blame` from its fault and the first tree node that has the fault's outcome."""


def feasibility_cuts(trials: Trials, faults: list[Fault], store: CutStore, blame: Blame) -> Cuts:
    """The new cuts. Of parallel ones only the strongest, if the store has none as strong."""
    subproblems, old = trials.subproblems, store.cuts
    failed = np.array([fault.subproblem for fault in faults])
    trial = subproblems.trial[failed]
    linear = np.array([[fault.violation, *fault.gradient] for fault in faults])
    new = separating(subproblems.node[trial], trials.state[trial], linear)
    new.child[:] = failed - subproblems.start[trial]
    both = old[np.flatnonzero(old.group == FEASIBILITY)] + new
    known = len(both) - len(new)
    label = distinct_rows(np.column_stack([both.node, coarse(both.gradient)]))[1]
    strength = both.intercept.copy()
    strength[:known] += 1e-10 + 1e-13 * np.abs(strength[:known])
    order = np.lexsort((-strength, label))
    best = order[run_starts(label[order])]
    kept = np.sort(best[best >= known]) - known
    heads = subproblems.level.head.tree_node[subproblems.outcome[failed]]
    for index in kept.tolist():
        new.blame[index] = blame(faults[index], heads[index])
    return new[kept]


def separating(node: Ints, state: Floats, linear: Floats) -> Cuts:
    """A cut for each state, from its violation and then that's gradient."""
    violation, gradient = linear[:, 0], without_noise(linear[:, 1:])
    largest = np.abs(gradient).max(axis=1, initial=0.0)
    intercept = violation - np.einsum("ij,ij->i", gradient, state)
    # The parent must find the violation well above its own tolerance.
    factor = np.maximum(1 / np.clip(largest, 1e-3, 1.0), np.minimum(HAIR / violation, 1e3))
    planes = intercept * factor, gradient * factor[:, None]
    return Cuts.optimality(node, np.full(len(node), FEASIBILITY), np.zeros(len(node)), *planes)
