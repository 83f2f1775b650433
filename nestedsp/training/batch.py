"""Many solves of one stage's LP: what is asked, and the answers."""

from dataclasses import dataclass
from typing import NamedTuple

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.subproblems.batch import Status
from nestedsp.training.program import OutcomeTable


class Jobs(NamedTuple):
    """Job j is the LP at `states[trial[j]]` and `outcome[j]`, with the cuts of `next_node[j]`."""

    states: Floats
    trial: Ints
    outcomes: OutcomeTable
    outcome: Ints
    next_node: Ints

    def take(self, jobs: Ints) -> "Jobs":
        return self._replace(
            trial=self.trial[jobs], outcome=self.outcome[jobs], next_node=self.next_node[jobs]
        )

    def data(self, job: int) -> tuple[Floats, Floats]:
        """One job's outcome and state."""
        return self.outcomes.table[self.outcome[job]], self.states[self.trial[job]]

    @property
    def constant(self) -> Floats:
        """Each job's constant in the objective."""
        return self.outcomes.constant[self.outcome]


@dataclass(frozen=True, eq=False)
class Answers:
    """A row a job. `linear` is the value and its gradient; if infeasible, the violation's."""

    status: Ints
    linear: Floats
    x: Floats
    duals: Floats

    @property
    def feasible(self) -> Bools:
        return (self.status >= Status.OPTIMAL) & (self.status <= Status.BOXED)
