"""One template's subproblems in a batch: what they are, and the answers so far."""

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.subproblems.batch import Answers, Batch, Status
from nestedsp.subproblems.worker.bunching import Waiting
from nestedsp.subproblems.worker.live_template import LiveTemplate


class Pending:
    def __init__(self, live: LiveTemplate, batch: Batch, chosen: slice) -> None:
        self.live, self.tolerance = live, batch.tolerance
        self.outcomes = live.level.head.edge_outcome[batch.edge[chosen]]
        self.trial = batch.trial[chosen]
        self.shifts, self.change = live.shifts.of(self.outcomes, batch.states, self.trial)
        if live.coefficients:
            self.coefficient_set, self.coefficient_values = live.coefficients.of(self.outcomes)
        count = len(self.outcomes)
        self.waiting = Waiting(self.shifts)
        self.wants_primal = batch.group is None
        self.solved = Status.OPTIMAL if live.cut_lp.cuts.complete else Status.NO_BOUND
        """The status of a subproblem whose LP is optimal."""
        self.status = np.zeros(count, dtype=np.int8)
        self._value = np.zeros(count)
        self.duals = np.zeros(self.shifts.shape)
        self._x = np.zeros((count, len(live.template.lp.cost) if self.wants_primal else 0))

    def record(
        self, chosen: Ints | int, value: Floats | float, duals: Floats, x: Floats | None
    ) -> None:
        """Keeps the answers of some subproblems. `x` is needed only if `wants_primal`."""
        self.status[chosen], self._value[chosen], self.duals[chosen] = self.solved, value, duals
        if self.wants_primal and x is not None:
            self._x[chosen] = x[..., : self._x.shape[1]]
        self.waiting.remove(chosen)

    def answers(self) -> Answers:
        template = self.live.template
        linear = np.empty((len(self.outcomes), 1 + len(self.live.level.state)))
        linear[:, 0] = self._value + template.constant
        linear[:, 1:] = self.live.shifts.gradients(self.duals, self.change)
        answers = Answers(self.status, linear)
        if self.wants_primal:
            x = np.minimum(np.maximum(self._x, template.lp.lower), template.lp.upper)
            exits, width = template.exit_columns.shape
            answers.cost = x @ template.lp.cost + template.constant if exits else linear[:, 0]
            answers.primal = template.shape.decisions(x).ravel()
            answers.exit_state = x[:, template.exit_columns].reshape(len(x) * exits, width)
        return answers
