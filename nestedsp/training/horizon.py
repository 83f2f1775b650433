"""All that a task needs of the problem: each stage's LP and outcomes, in the solver's units."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, ranges
from nestedsp.benders.settings import Settings
from nestedsp.integers.structure import FEW_STATES
from nestedsp.problem.core import Core
from nestedsp.problem.lattice import Transition, distinct_lists
from nestedsp.problem.scaling import scale
from nestedsp.problem.tree import Tree
from nestedsp.sampling.matching import standardised
from nestedsp.stopping import stoppable
from nestedsp.training.batch import Jobs
from nestedsp.training.pool import Pool
from nestedsp.training.program import OutcomeTable, Program, programs

_LONGEST_TOUR = 500
"""A tour takes time in the square of its outcomes. More are sorted along one direction."""
_MIP_WORK = 100
"""A guess at how many times longer a solve takes with integers. Many need no MIP."""


@dataclass(frozen=True, eq=False)
class Step:
    """One stage's LP, with the lattice's outcomes and edges at that stage."""

    program: Program
    transition: Transition
    outcomes: OutcomeTable
    factors: Floats
    """What turns the stage's random values into the solver's units."""
    rank: Ints
    """Each outcome's place in an order that puts like ones side by side, for warm starts."""
    outcome_set: Ints
    """By node, a label of its outcomes. A trial gives cuts to all nodes of the same label."""
    nodes_after: int
    possible: Bools
    """Whether each outcome has a chance. If not, it must be feasible but costs nothing."""

    def edges(self, node: Ints) -> tuple[Ints, Ints]:
        """The edges of these nodes, and the place among them of each edge's node."""
        counts = self.transition.edge_count[node]
        return ranges(self.transition.edge_start[node], counts), np.arange(len(node)).repeat(counts)

    def jobs(self, states: Floats, trial: Ints, outcome: Ints) -> Jobs:
        """The LPs of these states and of the lattice's own outcomes."""
        return Jobs(states, trial, self.outcomes, outcome, self.transition.next_node[outcome])

    def given(self, values: Floats) -> OutcomeTable:
        """Any random values, in the user's units, as outcomes."""
        return self.program.outcomes(values * self.factors)


class Horizon:
    """Every stage's `Step`, minimised and scaled by `objective`, `column` and `row`."""

    @stoppable("laying out the subproblems")
    def __init__(self, core: Core, lattice: list[Transition], settings: Settings) -> None:
        self.backend, self.compiled = settings.backend, "batching" not in settings.without
        ones = Tree.path([np.ones(len(entries)) for entries in core.entries])
        tables = [transition.values[transition.value_row] for transition in lattice]
        scaled = scale(core, replace(ones, values=(*tables, *ones.values[len(tables) :])))
        self.column, self.row, self.objective = scaled.column, scaled.row, scaled.objective
        self.sign = -1.0 if core.maximize else 1.0
        self._results = settings.total.result_columns(core) if settings.total else None
        factors = scale(core, ones, (self.column, self.row, self.objective)).tree.values
        tables = list(scaled.tree.values[: len(lattice)])
        self.steps = [
            Step(
                program,
                transition,
                program.outcomes(table),
                factor[0],
                _ranks(table, transition.next_node),
                _outcome_sets(transition),
                int(transition.next_node.max()) + 1,
                possible,
            )
            for program, transition, table, factor, possible in zip(
                programs(scaled.core, tables),
                lattice,
                tables,
                factors,
                _possible(lattice),
                strict=False,
            )
        ]

    def plain_cost(self, stage: int, x: Floats, cost: Floats) -> Floats:
        """A stage's `cost`, without what CVaR of the total has added to the user's objective."""
        if self._results is None:
            return cost
        column = self._results[stage]
        unit = self.sign * self.column[column] / self.objective
        return unit * x[:, column - self.steps[stage].program.data.first_column]

    @property
    def is_plain(self) -> bool:
        return self._results is None

    def empty_pools(self) -> list[Pool]:
        """For each stage, the cuts on its future."""
        edges = [len(step.transition.edge_outcome) for step in self.steps[1:]]
        return [
            Pool.empty(step.nodes_after, count, len(step.program.next_state))
            for step, count in zip(self.steps, [*edges, 0], strict=True)
        ]

    def scaled(self, pools: list[Pool], power: int = -1) -> list[Pool]:
        """Cuts in the user's units as the solver takes them."""
        return [
            pool.in_units(self.column[step.program.next_state] ** power, self.objective**power)
            for pool, step in zip(pools, self.steps, strict=True)
        ]

    def unscaled(self, pools: list[Pool]) -> list[Pool]:
        """The solver's cuts in the user's units."""
        return self.scaled(pools, 1)

    def path_work(self) -> float:
        """The rows and columns that a backward pass along one path solves."""
        return sum(
            float(step.transition.edge_count.mean())
            * (len(step.program.lp.cost) + 4 * len(step.program.lp.row_lower) + 100)
            * (_MIP_WORK if _needs_many_mips(step.program) else 1)
            for step in self.steps
        )


def _needs_many_mips(program: Program) -> bool:
    """With a few binary states, the same MIPs soon recur, and are remembered."""
    recur = program.has_binary_state and len(program.state) <= FEW_STATES
    return bool(program.integer.any()) and not recur


def _possible(lattice: list[Transition]) -> list[Bools]:
    reached, found = np.ones(1, dtype=bool), []
    for step in lattice:
        edges = reached.repeat(step.edge_count) & (step.edge_probability > 0)
        found.append(np.bincount(step.edge_outcome, edges, len(step.next_node)) > 0)
        reached = np.bincount(step.next_node + 1, found[-1])[1:] > 0
    return found


def _outcome_sets(transition: Transition) -> Ints:
    outcome = transition.edge_outcome
    return distinct_lists(transition.edge_start, outcome, np.zeros(len(outcome)))[1]


def _ranks(values: Floats, next_node: Ints) -> Ints:
    """Each outcome's place in a nearest-neighbour tour."""
    count = len(values)
    points = standardised(values, np.full(count, 1 / count))
    if count <= 2 or not points.shape[1]:
        return np.arange(count)
    far = int((points**2).sum(axis=1).argmax())
    if count > _LONGEST_TOUR or np.ptp(next_node):
        return (points @ (points.T @ (points @ points[far]))).argsort().argsort()
    inner = points @ points.T
    distance, rank = inner.diagonal() - 2 * inner, np.zeros(count, dtype=np.int64)
    for place in range(count):
        rank[far], distance[:, far] = place, np.inf
        far = int(distance[far].argmin())
    return rank
