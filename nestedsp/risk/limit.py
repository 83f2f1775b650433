"""A limit on CVaR of the total, taken out of the rewritten problem and priced in its objective."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.core import Core, Entries, Kind
from nestedsp.problem.tree import Tree
from nestedsp.risk.total import TotalCvar, added_column


@dataclass(frozen=True, eq=False)
class Point:
    """Decisions, with their objective and their CVaR, both as costs."""

    primal: list[Floats]
    cost: float
    cvar: float


class Limit:
    """`core` and `tree` are those of a problem that `measure` has rewritten."""

    def __init__(self, measure: TotalCvar, core: Core, tree: Tree) -> None:
        assert measure.limit is not None
        self._measure, self._core, self._tree = measure, core, tree
        self.sign = -1.0 if core.maximize else 1.0
        self.most = self.sign * measure.limit
        self._threshold = core.column_names.index("cvar.threshold")
        self._rows = core.row_start[1:] - 1
        """The limit's row is each stage's last, and the allowances are its last columns."""

    def priced(self, weight: float) -> tuple[Core, Tree]:
        """The problem of (1 - weight) x the objective + weight x CVaR, without the limit."""
        core, tree, tail = self._core, self._tree, self._measure.tail
        cost, rhs, upper = (1 - weight) * core.cost, core.rhs.copy(), core.upper.copy()
        cost[self._threshold] += weight
        rhs[self._rows], entries, values = np.inf, [], []
        for stage, (own, table) in enumerate(zip(core.entries, tree.values, strict=True)):
            excess, kept = added_column(core, "excess", stage), own.row != self._rows[stage]
            upper[excess + 1 : core.column_start[stage + 1]] = 0.0
            is_leaf = tree.child_count[tree.nodes(stage)] == 0
            price = (1 - weight) * self._measure.share + weight
            table = table[:, kept]
            table[:, own.kind[kept] == Kind.COST] = (self.sign * price / tail * is_leaf)[:, None]
            entries.append(Entries(own.kind[kept], own.row[kept], own.column[kept]))
            values.append(table)
        free = replace(core, cost=cost, rhs=rhs, upper=upper, entries=tuple(entries))
        return free, replace(tree, values=tuple(values))

    def point(self, primal: list[Floats]) -> Point:
        """The user's decisions in `primal`, with the best threshold and what follows from it."""
        core, tree, measure = self._core, self._tree, self._measure
        total, leaves = self.sign * measure.totals(core, tree, primal), tree.child_count == 0
        worst_first = np.flatnonzero(leaves)[np.argsort(-total[leaves])]
        last = np.cumsum(tree.weight[worst_first])[:-1].searchsorted(measure.tail)
        threshold = total[worst_first[last]]
        excess = np.maximum(total - threshold, 0.0)
        primal, allowance = [own.copy() for own in primal], excess * leaves
        for stage in range(int(tree.stage[-1]), -1, -1):
            nodes, own = np.arange(*tree.stage_start[stage : stage + 2]), primal[stage]
            running, column = (
                added_column(core, word, stage) - core.column_start[stage]
                for word in ("running", "excess")
            )
            own[:, running], own[:, column] = self.sign * (total[nodes] - threshold), excess[nodes]
            children, shares = tree.children(nodes), own[:, column + 1 :]
            shares[np.arange(shares.shape[1]) < tree.child_count[nodes, None]] = allowance[children]
            mean_share = tree.probability[children] * allowance[children]
            np.add.at(allowance, tree.parent[children], mean_share)
        primal[0][0, self._threshold] = self.sign * threshold
        mean, cvar = tree.weight[leaves] @ total[leaves], threshold + allowance[0] / measure.tail
        return Point(primal, float(mean + measure.share * (cvar - mean)), float(cvar))

    def duals(self, priced: list[Floats], weight: float) -> list[Floats]:
        """The problem's duals, from those of the priced one at the limit's own weight."""
        duals = [own / (1 - weight) for own in priced]
        price = -self.sign * weight / (1 - weight) / self._measure.tail
        for stage, own in enumerate(duals):
            own[:, -1] = price * self._tree.weight[self._tree.nodes(stage)] + 0.0
        return duals
