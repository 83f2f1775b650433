"""The store's cuts as rows of one LP."""

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints, offsets, ranges
from nestedsp.lp.contract import SparseRows
from nestedsp.lp.simplex import Simplex
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.template import Template

_FEASIBILITY_ROWS = 50
"""Fetched at once, since one violated feasibility cut seldom comes alone."""


def cuts_at(store: CutStore, exit_node: Ints, seen: int = 0) -> tuple[Ints, Ints]:
    """Each pair of a cut from `seen` on and an exit that leads to its node, in that order."""
    by_node, nodes = np.argsort(exit_node, kind="stable"), store.cuts.node[seen:]
    exits = np.bincount(exit_node, minlength=len(store.groups))
    used = np.flatnonzero(exits[nodes])
    counts = exits[nodes[used]]
    return np.repeat(used + seen, counts), by_node[ranges(offsets(exits)[nodes[used]], counts)]


class CutRows:
    """A row for each exit and each cut of its node, whether or not the LP holds it now.

    After the template's columns comes one for the future cost of each group of each exit. An exit
    whose node has no optimality cut yet has no such column, so no bound has to be invented.
    """

    def __init__(self, template: Template, store: CutStore) -> None:
        self._template = template
        self._exits = len(template.exit_node)
        self.groups = store.groups[template.exit_node]
        self._future_start = offsets(self.groups)
        self.future_cost = np.zeros(self._future_start[-1])
        self.complete = bool(np.all((self.groups > 0) | (template.exit_weight == 0)))
        """Whether the LP's optimum is a lower bound."""
        self.key = self.future = np.zeros(0, dtype=np.int64)
        """Each row's cut times the number of exits, plus its exit; and its future column or -1."""
        self.lower = np.zeros(0)
        self._store, self._rows = (
            store,
            SparseRows(np.zeros(1, dtype=np.int64), self.key, self.lower),
        )
        self._matrix: csr_array | None = None
        self._seen = 0
        self.catch_up(store)

    def __len__(self) -> int:
        return len(self.key)

    def fits(self, store: CutStore) -> bool:
        """False once a node has gained its groups, for which there are no columns here."""
        return not len(self.groups) or bool(
            (self.groups == store.groups[self._template.exit_node]).all()
        )

    def catch_up(self, store: CutStore) -> None:
        template, cuts, seen = self._template, store.cuts, self._seen
        self._store, self._seen = store, len(store)
        if not self._exits or store.newest[template.exit_node].max() < seen:
            return
        cut, exit_ = cuts_at(store, template.exit_node, seen)
        optimality = cuts.group[cut] >= 0
        future = np.where(optimality, self._future_start[exit_] + cuts.group[cut], -1)
        cost = template.exit_weight[exit_] * cuts.probability[cut]
        self.future_cost[future[optimality]] = cost[optimality]
        self.key = np.concatenate([self.key, cut * self._exits + exit_])
        self.future = np.concatenate([self.future, future])
        self.lower = np.concatenate([self.lower, cuts.intercept[cut]])
        self._matrix = None

    @property
    def rows(self) -> SparseRows:
        """The cuts as an LP backend takes them, written out only when asked for."""
        new = np.arange(len(self._rows.starts) - 1, len(self))
        if len(new):
            template, future, (cut, exit_) = (
                self._template,
                self.future[new],
                self.cut_and_exit(new),
            )
            values = np.column_stack([-self._store.cuts.gradient[cut], future >= 0])
            columns = np.column_stack(
                [template.exit_columns[exit_], len(template.lp.cost) + future]
            )
            kept = values != 0
            added = SparseRows(offsets(kept.sum(axis=1)), columns[kept], values[kept])
            self._rows = self._rows.followed_by(added)
        return self._rows

    def tight_rows(self, keys: Ints) -> Ints:
        """The rows that have these keys. Unknown keys are left out."""
        places = self.key.searchsorted(keys)
        known = places < len(self)
        return places[known][self.key[places[known]] == keys[known]]

    def add_to(self, simplex: Simplex, store: CutStore, first: int) -> None:
        """Puts the rows from `first` on into the pool of a compiled simplex."""
        if len(new := np.arange(first, len(self))):
            cut, exit_ = self.cut_and_exit(new)
            simplex.add_cuts(exit_, self.future[new], self.lower[new], store.cuts.gradient[cut])

    def cut_and_exit(self, rows: Ints) -> tuple[Ints, Ints]:
        return np.divmod(self.key[rows], max(self._exits, 1))

    def violation(self, x: Floats) -> Floats:
        """By how much each row fails at x, relative to its size. Several x are columns."""
        if self._matrix is None:
            self._matrix = self.rows.as_csr(len(x))
        lower = self.lower if x.ndim == 1 else self.lower[:, None]
        return (lower - self._matrix @ x) / (1 + 1e-4 * np.abs(lower))

    def best(self, rows: Ints, merit: Floats, each: int = 1) -> Ints:
        """Picks the `rows` of most merit for each future column and each exit's feasibility."""
        future = self.future[rows]
        owner = np.where(future >= 0, future, -1 - self.cut_and_exit(rows)[1])
        order = np.lexsort((-merit, owner))
        owner = owner[order]
        chosen = np.ones(len(rows), dtype=bool)
        chosen[each:] = owner[each:] != owner[:-each]
        chosen[owner < 0] |= np.arange(np.count_nonzero(owner < 0)) < _FEASIBILITY_ROWS
        return np.sort(rows[order[chosen]])
