"""One template's subproblems in a batch: what they are, and the answers so far."""

from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_numbers
from nestedsp.lp.simplex import Solutions
from nestedsp.subproblems.batch import Answers, Batch, Status
from nestedsp.subproblems.worker.box import Box
from nestedsp.subproblems.worker.live_template import LiveTemplate


class Pending:
    def __init__(self, live: LiveTemplate, batch: Batch, chosen: slice) -> None:
        self.live, self.states, self.trial = live, batch.states, batch.trial[chosen]
        head, edge = live.level.head, batch.edge[chosen]
        self.outcomes = head.edge_outcome[edge]
        self.box = None if batch.box is None else Box(live.template, *batch.box)
        self.open = np.ones(len(edge), dtype=bool)
        self.status = np.zeros(len(edge), dtype=np.int8)
        self._names: Ints | None = None
        """The batch's number for each group, if the answers are summed."""
        rows, columns = len(edge), len(live.template.lp.cost)
        if batch.group is not None:
            group = batch.group[chosen]
            first, self._group = distinct_numbers(group)
            self._names, self._share = group[first], head.edge_probability[edge]
            rows, columns = len(first), 0
        self._linear = np.zeros((rows, 1 + len(live.level.state)))
        self._x = np.zeros((len(edge), columns))
        self._lifted = False

    @property
    def wants_primal(self) -> bool:
        return self._names is None

    @cached_property
    def shifts(self) -> tuple[Floats, Floats | None]:
        """As `Shifts.of` gives them. Only the LP backend needs them."""
        return self.live.shifts.of(self.outcomes, self.states, self.trial)

    @cached_property
    def coefficient_sets(self) -> tuple[Ints, Floats]:
        assert self.live.coefficients is not None
        return self.live.coefficients.of(self.outcomes)

    def sums(self, chosen: Ints | slice) -> tuple[Ints, Floats] | None:
        """The groups and probabilities of these subproblems, if the answers are summed."""
        return None if self.wants_primal else (self._group[chosen], self._share[chosen])

    def close(self, chosen: Ints | slice | int, status: Status) -> None:
        self.open[chosen], self.status[chosen] = False, status

    def record(self, index: int, status: Status, value: float, duals: Floats, x: Floats) -> None:
        """Keeps the LP backend's answer. `duals` are those of the rows that shift."""
        change = self.shifts[1]
        change = None if change is None else change[index : index + 1]
        linear = np.concatenate([[value], self.live.shifts.gradients(duals[None], change)[0]])
        if self.wants_primal:
            self._linear[index], self._x[index] = linear, x[: self._x.shape[1]]
        else:
            self._linear[self._group[index]] += self._share[index] * linear
        self.close(index, status)

    def lift(self, index: int, by: float, toward: Floats, x: Floats) -> None:
        """Gives an answer whole decisions, and a bound that is higher at its own state."""
        self._linear[index] += by * np.append(1.0, toward)
        self._x[index], self._lifted = x[: self._x.shape[1]], True

    def record_all(self, chosen: Ints, status: Status, found: Solutions) -> None:
        """Keeps the compiled simplex's answers."""
        solved = chosen if found.solved.all() else chosen[found.solved]
        is_all = len(solved) == len(self.open)
        if not self.wants_primal:
            self._linear[: len(found.linear)] += found.linear
        elif is_all:
            self._linear, self._x = found.linear, found.decisions
        else:
            self._linear[solved] = found.linear[found.solved]
            self._x[solved] = found.decisions[found.solved]
        binds = self.box and len(solved) and self.box.binds(found.decisions[0])
        self.close(slice(None) if is_all else solved, Status.NO_BOUND if binds else status)

    def answers(self) -> Answers:
        template, linear = self.live.template, self._linear
        if self._names is not None:
            failed = np.flatnonzero(self.status != Status.OPTIMAL)
            if template.constant:
                linear[:, 0] += template.constant * np.bincount(self._group, self._share)
            linear[self._group[failed]] = np.nan
            return Answers(np.unique(self.status[failed]), linear, self._names)
        linear[:, 0] += template.constant
        prices, lower, upper = template.lp.cost, template.lp.lower, template.lp.upper
        if coefficients := self.live.coefficients:
            prices, lower, upper = coefficients.columns(coefficients.values(self.outcomes))
        x = np.clip(self._x, lower, upper, out=self._x)
        exits, width = template.exit_columns.shape
        cost = np.vecdot(x, prices) + template.constant if exits or self._lifted else linear[:, 0]
        exit_state = x[:, template.exit_columns].reshape(len(x) * exits, width)
        return Answers(
            self.status, linear, None, cost, template.shape.decisions(x).ravel(), exit_state
        )
