"""A policy as the solver holds it: a lattice with its cuts."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.benders.settings import Settings
from nestedsp.errors import InputError
from nestedsp.problem.core import Core
from nestedsp.problem.process import Process
from nestedsp.training.horizon import Horizon
from nestedsp.training.lattice import Lattice, same_transition
from nestedsp.training.observed import Observed
from nestedsp.training.pool import Pool
from nestedsp.training.program import Program, programs
from nestedsp.training.slopes import future_slopes


@dataclass(frozen=True, eq=False)
class Trained:
    core: Core
    lattice: Lattice
    horizon: Horizon
    pools: list[Pool]
    """In the user's units, so that they outlive a change in scaling. Costs are minimised."""
    reach: float
    settings: Settings
    process: Process | None
    seen: list[Observed] | None = None
    """Where the data are in the draws of a process other than the one trained on."""

    def __getstate__(self) -> dict[str, object]:
        """A model's functions are often local, and plain pickle refuses those."""
        import cloudpickle

        return vars(self) | {"process": cloudpickle.dumps(self.process)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, process=pickle.loads(state["process"]))

    @cached_property
    def scaled_pools(self) -> list[Pool]:
        return self.horizon.scaled(self.pools)

    @cached_property
    def slopes(self) -> list[Floats]:
        return future_slopes(self.lattice, self.scaled_pools)

    def state_names(self, stage: int) -> tuple[str, ...]:
        """The columns that a stage hands on."""
        columns = self.horizon.steps[stage].program.next_state
        return tuple(self.core.column_names[column] for column in columns)

    def pools_for(self, core: Core, lattice: Lattice, settings: Settings) -> list[Pool | None]:
        """The cuts that hold for another problem: those of the last stages that it shares."""
        if settings.risk != self.settings.risk:
            raise InputError("the policy to start from was trained under another risk measure")
        old, new = programs(self.core, self.lattice.values), programs(core, lattice.values)
        kept: list[Pool | None] = [None] * len(new)
        for back in range(1, min(len(old), len(new))):
            numbers = (
                _numbers(old[-back], self.lattice, -back),
                _numbers(new[-back], lattice, -back),
            )
            transitions = self.lattice.transitions[-back], lattice.transitions[-back]
            if not (same_transition(*transitions) and all(map(np.array_equal, *numbers))):
                break
            kept[-back - 1] = self.pools[-back - 1]
        if len(new) > 1 and not any(kept):
            raise InputError(
                "no cut of the policy to start from holds for this problem",
                hint="Cuts stay valid where all later stages and their data are unchanged.",
            )
        return kept


def _numbers(program: Program, lattice: Lattice, stage: int) -> list[np.ndarray]:
    outcomes = program.outcomes(lattice.values[stage])
    parts = program.lp, program.lp.matrix, program.coupling, program.varying, outcomes
    arrays = [value for part in parts for value in vars(part).values() if hasattr(value, "shape")]
    if program.integer.any():
        # A strengthened cut holds only for the states that were possible.
        arrays += [program.state_lower, program.state_upper, program.state_integer]
    return [program.integer, *arrays, program.exit_columns, np.array(len(program.state))]
