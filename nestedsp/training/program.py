"""One stage's LP, in a form that serves any state and any data."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.simplex import Target, Varying
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.lattice import build_lattice
from nestedsp.problem.stages import StageData, stage_data
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.cuts import Cuts
from nestedsp.subproblems.levels import Level, split_into_levels
from nestedsp.subproblems.template import build_template


class Program:
    """A template, and the numbers in it that a stage's random values set: an *outcome* row."""

    def __init__(self, core: Core, stages: list[StageData], level: Level, seen: Floats) -> None:
        """`seen` has random values that show which right-hand sides may be infinite."""
        stage = level.first_stage
        self.data = data = stages[stage]
        self.state, self.next_state = level.state, level.next_state
        template = build_template(stages, level, np.zeros(1, dtype=np.int64), np.ones(1), False)
        self.lp, self.coupling = template.lp, template.coupling
        self.exit_columns = template.exit_columns.ravel()

        self.integer = np.pad(data.integer, (0, len(self.lp.cost) - data.width))
        self.state_lower, self.state_upper, self.state_integer = _domain(core, self.state)

        kind, (row, column, _) = core.entries[stage].kind, data.entry_places()
        column = column - data.first_column
        moves_ends = (kind == Kind.RANGE) | ((kind == Kind.RHS) & np.isinf(seen).any(axis=0))
        self._ends = np.unique(row[moves_ends])
        own = data.column_stage == stage
        place = np.where(own, np.cumsum(own), np.cumsum(~own)) - 1
        entry, is_own = np.zeros(len(kind), dtype=np.int64), np.zeros(len(kind), dtype=bool)
        entry[data.matrix.sources] = place[data.matrix.places]
        is_own[data.matrix.sources] = own[data.matrix.places]
        parts = [
            (Target.SHIFT, (kind == Kind.RHS) & ~np.isin(row, self._ends), row),
            (Target.COUPLING, (kind == Kind.MATRIX) & ~is_own, entry),
            (Target.COEFFICIENT, is_own, entry),
            (Target.COST, kind == Kind.COST, column),
            (Target.LOWER, (kind == Kind.LOWER) | (kind == Kind.FIXED), column),
            (Target.UPPER, (kind == Kind.UPPER) | (kind == Kind.FIXED), column),
        ]
        self._source = np.concatenate([np.flatnonzero(mask) for _, mask, _ in parts])
        places = [(target, index[mask]) for target, mask, index in parts]
        places += [(Target.ROW_LOWER, self._ends), (Target.ROW_UPPER, self._ends)]
        self.shifted_rows = places[0][1]
        self.only_shifts = not any(len(index) for _, index in places[1:])
        self._costs = np.flatnonzero(kind[self._source] == Kind.COST)
        # The states' costs come last, once more, so that `tilted` can change them.
        places += [(Target.COST, self.exit_columns)]
        self.varying = Varying(
            np.concatenate([np.full(len(index), target) for target, index in places]),
            np.concatenate([index for _, index in places]),
        )
        self._sign = np.where(kind[self._source] == Kind.COST, data.sign, 1.0)

    @property
    def has_binary_state(self) -> bool:
        binary = self.state_integer & (self.state_lower > -1) & (self.state_upper < 2)
        return bool((binary | (self.state_lower == self.state_upper)).all())

    def outcomes(self, values: Floats) -> "OutcomeTable":
        table = values[:, self._source] * self._sign
        if len(self._ends):
            table = np.hstack(
                [table, *(end[:, self._ends] for end in self.data.row_bounds(values))]
            )
        prices = np.tile(self.lp.cost[self.exit_columns], (len(values), 1))
        state, cost = np.nonzero(self.exit_columns[:, None] == self.varying.index[self._costs])
        prices[:, state] = table[:, self._costs[cost]]
        return OutcomeTable(np.hstack([table, prices]), self.data.constant(values))

    def filled(self, outcome: Floats, state: Floats) -> tuple[LinearProgram, Floats]:
        """The LP at one outcome and state, and its coefficients on the state."""
        lp, coupling = self.lp, self.coupling

        def patched(vector: Floats, target: Target) -> Floats:
            vector, mine = vector.copy(), self.varying.target == target
            vector[self.varying.index[mine]] = outcome[mine]
            return vector

        links, shift = patched(coupling.value, Target.COUPLING), np.zeros(len(lp.row_lower))
        shift = patched(shift, Target.SHIFT)
        shift -= np.bincount(coupling.row, links * state[coupling.column], len(shift))
        filled = LinearProgram(
            patched(lp.cost, Target.COST),
            patched(lp.lower, Target.LOWER),
            patched(lp.upper, Target.UPPER),
            patched(lp.row_lower, Target.ROW_LOWER) + shift,
            patched(lp.row_upper, Target.ROW_UPPER) + shift,
            replace(lp.matrix, values=patched(lp.matrix.values, Target.COEFFICIENT)),
        )
        return filled, links

    def with_cuts(self, lp: LinearProgram, cuts: Cuts, node: int) -> LinearProgram:
        """A `filled` LP with the cuts of the node that follows, and a column for each group."""
        cuts = cuts[np.flatnonzero(cuts.node == node)]
        optimality = cuts.group >= 0
        future_cost = np.zeros(int(cuts.group.max(initial=-1)) + 1)
        future_cost[cuts.group[optimality]] = cuts.probability[optimality]
        values = np.column_stack([-cuts.gradient, optimality])
        exits = np.tile(self.exit_columns, (len(cuts), 1))
        columns, kept = np.column_stack([exits, len(lp.cost) + cuts.group]), values != 0
        rows = SparseRows(offsets(kept.sum(axis=1)), columns[kept], values[kept])
        return lp.with_columns(future_cost).with_rows(cuts.intercept, cuts.intercept + np.inf, rows)

    def gradient(self, duals: Floats, links: Floats) -> Floats:
        """The derivative by the state, from that by the rows' ends."""
        terms = -links * duals[self.coupling.row]
        return np.bincount(self.coupling.column, terms, len(self.state)).astype(float)

    def cost(self, outcomes: "OutcomeTable", outcome: Ints, x: Floats) -> Floats:
        """The cost of each row of decisions, without the future."""
        columns = self.varying.index[self._costs]
        change = outcomes.table[outcome][:, self._costs] - self.lp.cost[columns]
        return x @ self.lp.cost + (change * x[:, columns]).sum(axis=1) + outcomes.constant[outcome]


def _domain(core: Core, state: Ints) -> tuple[Floats, Floats, Bools]:
    """The bounds of these columns whatever the data, and which are integers."""
    lower, upper = core.lower[state], core.upper[state]
    if core.integer is None:
        return lower, upper, np.zeros(len(state), dtype=bool)
    for entries in core.entries:
        for bound, kind, end in ((lower, Kind.LOWER, -np.inf), (upper, Kind.UPPER, np.inf)):
            bound[np.isin(state, entries.column[np.isin(entries.kind, (kind, Kind.FIXED))])] = end
    return lower, upper, core.integer[state]


class OutcomeTable:
    """Rows of `Program.varying`, each with its constant in the objective."""

    def __init__(self, table: Floats, constant: Floats) -> None:
        self.table, self.constant = table, constant

    def tilted(self, planes: Floats) -> "OutcomeTable":
        """The outcomes, each with a constant and a cost on the outgoing state added."""
        table = self.table.copy()
        table[:, table.shape[1] - planes.shape[1] + 1 :] += planes[:, 1:]
        return OutcomeTable(table, self.constant + planes[:, 0])


def programs(core: Core, seen: list[Floats]) -> list[Program]:
    """A program for each stage that `seen` has random values of."""
    stages = stage_data(core)
    # Ones keep every random coefficient in the template, and zeros make a right-hand side a shift.
    marks = [(entries.kind == Kind.MATRIX) * 1.0 for entries in core.entries[: len(seen)]]
    levels = split_into_levels(
        core, stages, build_lattice(Tree.path(marks), False), [1] * len(seen)
    )
    return [Program(core, stages, *pair) for pair in zip(levels, seen, strict=True)]
