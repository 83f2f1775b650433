"""Answers many small templates of one pattern in one call of the compiled simplex.

In a tree whose nodes all differ, each template has one subproblem, and a call for each would cost
more Python than pivots. Nothing here outlives a batch: bases come from the coordinator.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Ints, offsets
from nestedsp.lp.contract import BasisStatus
from nestedsp.lp.simplex import Bases, Jobs, Simplex, Solutions, Target, differences
from nestedsp.subproblems.batch import Answers, Batch, Part, Status
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.template import Template
from nestedsp.subproblems.worker.compiled import count_work
from nestedsp.subproblems.worker.cut_lp import SavedBasis
from nestedsp.subproblems.worker.cut_rows import cuts_at

LEAST_TEMPLATES = 3
"""Laying them out together costs as much as calling this many."""
_MOST_SUBPROBLEMS = 8
"""Of one template. More repay a call of their own, and can be bunched."""
_MOST_SIZE = 1000
"""Rows and columns. A larger LP's pivots outweigh the call, and it gains by keeping its factors."""


def suits(level: Level, part: Part) -> bool:
    number, count = part.template, part.subproblems.stop - part.subproblems.start
    small = level.rows[number] + level.columns[number] <= _MOST_SIZE
    return small and level.members[number] == 1 and count <= _MOST_SUBPROBLEMS


class Alike:
    """`templates` have one `pattern`. Each is a pool of the simplex, with its own exits' cuts."""

    def __init__(self, templates: Sequence[Template], store: CutStore) -> None:
        first, count = templates[0], len(templates)
        self._first, self._exits = first, len(first.exit_node)
        self._constant = np.array([template.constant for template in templates])
        self._cost = np.array([template.lp.cost for template in templates])
        self._lower = np.array([template.lp.lower for template in templates])
        self._upper = np.array([template.lp.upper for template in templates])
        node = np.concatenate([template.exit_node for template in templates])
        weight = np.concatenate([template.exit_weight for template in templates])
        groups = store.groups[node]
        self._complete = ((groups > 0) | (weight == 0)).reshape(count, self._exits).all(axis=1)
        cut, exit_ = cuts_at(store, node)
        self._pool, own_exit = np.divmod(exit_, max(self._exits, 1))
        self._key = cut * self._exits + own_exit
        """As in `CutRows`."""
        # Every exit gets the most future costs that any has. The spare ones cost nothing.
        most, group = int(groups.max(initial=0)), store.cuts.group[cut]
        future = np.where(group >= 0, own_exit * most + group, -1)
        future_cost = np.zeros((count, self._exits * most))
        costs = weight[exit_] * store.cuts.probability[cut]
        future_cost[self._pool[group >= 0], future[group >= 0]] = costs[group >= 0]
        varying, self._outcomes = differences(
            {
                Target.COST: np.hstack([self._cost, future_cost]),
                Target.LOWER: self._lower,
                Target.UPPER: self._upper,
                Target.ROW_LOWER: np.array([template.lp.row_lower for template in templates]),
                Target.ROW_UPPER: np.array([template.lp.row_upper for template in templates]),
                Target.COEFFICIENT: np.array([template.lp.matrix.values for template in templates]),
                Target.COUPLING: np.array([template.coupling.value for template in templates]),
            }
        )
        exits, pools = (first.exit_columns, count) if self._exits else (None, 0)
        self._simplex = Simplex(first.lp, first.coupling, varying, exits, future_cost[0], pools)
        if len(cut):
            self._simplex.add_cuts(
                exit_, future, store.cuts.intercept[cut], store.cuts.gradient[cut]
            )
        columns, futures = len(first.lp.cost), future_cost.shape[1]
        self._own = np.r_[:columns, columns + futures : columns + futures + len(first.lp.row_lower)]
        """Where a `SavedBasis` lies in the simplex's."""

    def solve(
        self, batch: Batch, level: Level, parts: Sequence[Part], hints: Mapping[int, SavedBasis]
    ) -> list[Answers | None]:
        """Each part's answers, or None if it has a subproblem that is not proved optimal."""
        counts = np.array([part.subproblems.stop - part.subproblems.start for part in parts])
        pool = np.arange(len(parts)).repeat(counts)
        chosen = np.r_[*(part.subproblems for part in parts)]
        outcomes = level.leader[[part.template for part in parts]].tolist()
        bases = self._bases([hints.get(outcome) for outcome in outcomes], hints.get(-1))
        trial = batch.trial[chosen]
        jobs = Jobs(batch.states, trial, self._outcomes, pool, None, None, bases, pool, pool)
        found = self._simplex.solve(
            jobs, batch.tolerance, decisions=batch.group is None, check=batch.check
        )
        whole = self._answers(found, pool, batch, chosen, level)
        starts = offsets(counts)
        solved = np.logical_and.reduceat(found.solved, starts[:-1]).tolist()
        ends = zip(solved, pairwise(starts.tolist()), strict=True)
        answers = [_rows(whole, slice(*own)) if proved else None for proved, own in ends]
        for own, outcome, basis in zip(answers, outcomes, self._saved(bases), strict=True):
            if own:
                own.bases[outcome] = basis
        if first := next(filter(None, answers), None):
            count_work(first.work, found, int(counts[solved].sum()), 0)
        return answers

    def _bases(self, saved: list[SavedBasis | None], spare: SavedBasis | None) -> Bases:
        bases = self._simplex.new_bases(len(saved))
        saved[0] = saved[0] or spare
        known = {i: one for i, one in enumerate(saved) if one and len(one.status) == len(self._own)}
        if not known:
            return bases
        rows = np.array(list(known))
        bases.status[rows] = BasisStatus.BASIC
        bases.status[rows[:, None], self._own] = [basis.status for basis in known.values()]
        if len(self._key):
            tight = [basis.tight[: bases.tight.shape[1]] for basis in known.values()]
            counts = np.array(list(map(len, tight)))
            row = rows.repeat(counts)
            own, wanted = self._key * len(saved) + self._pool, np.concatenate(tight) * len(saved)
            order = np.argsort(own)
            cut = order[np.minimum(own.searchsorted(wanted + row, sorter=order), len(own) - 1)]
            place = np.arange(len(row)) - offsets(counts)[:-1].repeat(counts)
            bases.tight[row, place] = np.where(own[cut] == wanted + row, cut, -1)
        return bases

    def _saved(self, bases: Bases) -> list[SavedBasis]:
        tight = np.sort(bases.tight, axis=1)
        keys, ends = self._key[tight[tight >= 0]], offsets((tight >= 0).sum(axis=1)).tolist()
        rows = enumerate(bases.status[:, self._own])
        return [SavedBasis(status, keys[ends[row] : ends[row + 1]]) for row, status in rows]

    def _answers(
        self, found: Solutions, pool: Ints, batch: Batch, chosen: Ints, level: Level
    ) -> Answers:
        """A row a subproblem, also in `primal` and `exit_state`."""
        status = np.where(self._complete[pool], Status.OPTIMAL, Status.NO_BOUND).astype(np.int8)
        linear, constant = found.linear, self._constant[pool]
        linear[:, 0] += constant
        if batch.group is not None:
            share = level.head.edge_probability[batch.edge[chosen], None]
            return Answers(status, linear * share, batch.group[chosen])
        x = np.clip(found.decisions, self._lower[pool], self._upper[pool])
        cost = np.vecdot(x, self._cost[pool]) + constant if self._exits else linear[:, 0]
        primal, states = self._first.shape.decisions(x), x[:, self._first.exit_columns]
        return Answers(status, linear, None, cost, primal, states)


def _rows(whole: Answers, own: slice) -> Answers:
    if whole.group is not None:
        return Answers(whole.status[own], whole.linear[own], whole.group[own])
    assert whole.cost is not None
    assert whole.primal is not None
    assert whole.exit_state is not None
    count, exits, width = (states := whole.exit_state[own]).shape
    decisions = whole.primal[own].ravel(), states.reshape(count * exits, width)
    return Answers(whole.status[own], whole.linear[own], None, whole.cost[own], *decisions)
