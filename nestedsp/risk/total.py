"""CVaR of the total result, as a risk-neutral problem with a few more columns and rows.

CVaR is the least, over a threshold, of the threshold plus the mean excess over it divided by the
tail (Rockafellar and Uryasev 2000). The first stage chooses the threshold, a state carries the
result so far less the threshold, and each leaf pays for its excess. A limit on CVaR ties all the
leaves together, so each node gets an allowance of mean excess, and shares it among its children.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import TooLargeError
from nestedsp.problem.core import Core, Entries, Kind, Sense
from nestedsp.problem.extension import Extension
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.explicit import TreeProcess
from nestedsp.risk.measures import Cvar

_MOST_SHARES = 10_000_000
"""Nodes times their parents' children. Each takes some 100 bytes while an LP is assembled."""


@dataclass(frozen=True)
class TotalCvar:
    """CVaR of a scenario's total result: with `weight` in the objective, or kept within `limit`."""

    tail: float = 0.05
    weight: float | None = None
    """By default 1, or 0 if there is a limit."""
    limit: float | None = None
    """The most that the tail may cost on average, or the least that it must yield."""

    def __post_init__(self) -> None:
        Cvar(self.tail, self.share)
        if self.limit is not None and not math.isfinite(self.limit):
            raise ValueError("limit must be finite")

    @property
    def share(self) -> float:
        return float(self.limit is None) if self.weight is None else self.weight

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """Of whole scenarios."""
        return Cvar(self.tail, self.share).weights(costs, probabilities)

    def rewritten(self, problem: Problem) -> Problem:
        """The problem whose expected objective is this measure of `problem`'s."""
        core, counts = problem.core, problem.process.node_counts()
        sign, share = -1.0 if core.maximize else 1.0, self.share
        # Only a list says which nodes are leaves before the last stage, or who has which allowance.
        ends_early = counts is not None and problem.scenarios != counts[-1]
        tree = problem.tree() if ends_early or self.limit is not None else None
        more = Extension(replace(core, cost=np.zeros(len(core.cost)), constant=0.0))
        threshold = more.column(0, "cvar.threshold", share)
        before, excess, entries = {threshold: -1.0}, [], []
        for stage in range(core.stages):
            result, places = _stage_result(more, core, stage, 1 - share)
            running = more.column(stage, f"cvar.running[{stage}]")
            terms = before | {result: 1.0, running: -1.0}
            more.row(stage, f"cvar.sum[{stage}]", terms, Sense.EQUAL, 0.0)
            before = {running: 1.0}
            if tree is not None or stage == core.stages - 1:
                price = sign * share / self.tail
                excess.append(more.column(stage, f"cvar.excess[{stage}]", price, lower=0.0))
                terms = {excess[-1]: 1.0, running: -sign}
                more.row(stage, f"cvar.beyond[{stage}]", terms, Sense.GREATER, 0.0)
            entries.append(places)
        if tree is None:
            return replace(problem, core=more.extended(list(map(Entries.of, entries))))
        added = _Added(tree)
        for stage, column in enumerate(excess):
            added.add(stage, [(Kind.COST, -1, column)], price * added.is_leaf(stage))
        if self.limit is not None:
            self._keep_within(sign, more, added, threshold, excess)
        entries = [old + new for old, new in zip(entries, added.places, strict=True)]
        core = more.extended(list(map(Entries.of, entries)))
        return replace(problem, core=core, process=TreeProcess(added.listed()))

    def _keep_within(
        self, sign: float, more: Extension, added: "_Added", threshold: int, excess: list[int]
    ) -> None:
        """Each node's own excess, or its children's mean allowance, is at most its allowance."""
        tree, given = added.tree, list[int]()
        assert self.limit is not None
        widths = [tree.child_count[tree.nodes(t)].max(initial=0) for t in range(tree.stages)]
        if np.diff(tree.stage_start)[1:] @ widths[:-1] > _MOST_SHARES:
            cause = f"a limit on total CVaR is too large for nodes with {max(widths):,} children"
            raise TooLargeError(cause, hint="Give a weight instead, and raise it until CVaR fits.")
        for stage, width in enumerate(widths):
            terms = {} if stage else {threshold: sign * self.tail}
            name = f"cvar.limit[{stage}]"
            row = more.row(
                stage, name, terms, Sense.LESS, (not stage) * sign * self.tail * self.limit
            )
            nodes = np.arange(*tree.stage_start[stage : stage + 2])
            birth = nodes - tree.child_start[tree.parent[nodes]]
            own = -1.0 * (birth[:, None] == np.arange(len(given)))
            shares = [
                more.column(stage, f"cvar.allowance[{stage},{k}]", 0, 0) for k in range(width)
            ]
            chances = np.zeros((len(nodes), width))
            chances[np.arange(width) < tree.child_count[nodes, None]] = tree.probability[
                tree.children(nodes)
            ]
            places = [(Kind.MATRIX, row, column) for column in (excess[stage], *given, *shares)]
            added.add(stage, places, np.hstack([added.is_leaf(stage), own, chances]))
            given = shares

    def result_columns(self, core: Core) -> list[int]:
        """For each stage of a rewritten core, the column that holds its part of the result."""
        return [added_column(core, "result", stage) for stage in range(core.stages)]

    def for_the_mean(
        self, core: Core, tree: Tree, primal: list[Floats]
    ) -> tuple[Core, Tree] | None:
        """The problem of the best mean with no more excess at any leaf than `primal` has.

        None unless the weight is 1, with which decisions outside the tail are otherwise arbitrary.
        """
        if self.share < 1:
            return None
        added, cost, entries = _Added(tree), np.zeros(len(core.cost)), []
        cost[self.result_columns(core)] = 1.0
        for stage, (own, decisions) in enumerate(zip(core.entries, primal, strict=True)):
            if (column := added_column(core, "excess", stage)) >= 0:
                excess = decisions[:, column - core.column_start[stage], None].clip(min=0)
                added.add(
                    stage,
                    [(Kind.UPPER, -1, column)],
                    np.where(added.is_leaf(stage), excess, np.inf),
                )
            entries.append(
                Entries.of([*zip(own.kind, own.row, own.column, strict=True), *added.places[stage]])
            )
        return replace(core, cost=cost, entries=tuple(entries)), added.listed()

    def totals(self, core: Core, tree: Tree, primal: list[Floats]) -> Floats:
        """Each node's result so far, for decisions of the rewritten problem."""
        total = np.zeros(len(tree))
        for stage, column in enumerate(self.result_columns(core) - core.column_start[:-1]):
            nodes, own = tree.nodes(stage), primal[stage][:, column]
            total[nodes] = own + total[tree.parent[nodes]] if stage else own
        return total

    def figures(self, core: Core, tree: Tree, primal: list[Floats]) -> tuple[float, float]:
        """The mean and the CVaR of the scenarios' totals."""
        leaves, sign = tree.child_count == 0, -1.0 if core.maximize else 1.0
        total, chance = self.totals(core, tree, primal)[leaves], tree.weight[leaves]
        in_tail = Cvar(self.tail).weights(sign * total[None], chance[None])[0]
        return float(chance @ total), float(in_tail @ total)


def is_bookkeeping(name: str) -> bool:
    """Whether a column or row was added by the rewriting, and says nothing to its user."""
    return name.startswith("cvar.") and name.endswith("]")


def added_column(core: Core, word: str, stage: int) -> int:
    """The number of an added column; -1 if the stage lacks it."""
    names, name = core.column_names[core.columns(stage)], f"cvar.{word}[{stage}]"
    return int(core.column_start[stage]) + names.index(name) if name in names else -1


def _stage_result(
    more: Extension, core: Core, stage: int, cost: float
) -> tuple[int, list[tuple[Kind, int, int]]]:
    """A column that equals the stage's part of the objective, and the stage's random places.

    Random costs become coefficients of its row, so that the same data serve.
    """
    own, entries = core.columns(stage), core.entries[stage]
    result = more.column(stage, f"cvar.result[{stage}]", cost)
    terms = dict(enumerate(core.cost[own].tolist(), own.start)) | {result: -1.0}
    row = more.row(
        stage, f"cvar.objective[{stage}]", terms, Sense.EQUAL, -core.constant * (not stage)
    )
    places: list[tuple[Kind, int, int]] = []
    for kind, old_row, column in zip(entries.kind, entries.row, entries.column, strict=True):
        if kind == Kind.CONSTANT:
            column = more.column(stage, f"cvar.one[{stage},{len(places)}]", 0, 1, 1)
        priced = kind in (Kind.COST, Kind.CONSTANT)
        places.append((Kind.MATRIX, row, column) if priced else (kind, old_row, column))
    return result, places


class _Added:
    """Further random places of a listed tree, with a row of values for each node."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.places: list[list[tuple[Kind, int, int]]] = [[] for _ in tree.values]
        self._tables = [[own[tree.outcome[tree.nodes(t)]]] for t, own in enumerate(tree.values)]

    def is_leaf(self, stage: int) -> Floats:
        return (self.tree.child_count[self.tree.nodes(stage), None] == 0).astype(float)

    def add(self, stage: int, places: list[tuple[Kind, int, int]], values: Floats) -> None:
        self.places[stage] += places
        self._tables[stage].append(values)

    def listed(self) -> Tree:
        tree = self.tree
        outcome = np.arange(len(tree)) - tree.stage_start[tree.stage]
        return replace(tree, outcome=outcome, values=tuple(map(np.hstack, self._tables)))
