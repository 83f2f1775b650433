"""Nested Benders on the subtrees of a few trials, wherever the passes that run it live."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.benders.passes import Passes
from nestedsp.context import Context
from nestedsp.subproblems.trials import Trials, trial_costs


@dataclass(frozen=True, eq=False)
class Evaluated:
    """What is kept of a piece, beside its cuts."""

    value: Floats
    lacking: Bools
    """Both as in `Trials`."""
    gain: float
    boxed: int | None
    """The deepest level at which a subproblem was solved within a box."""


def solve_piece(
    passes: Passes, context: Context, level: int, trials: Trials, slack: float
) -> Evaluated:
    """Goes down and up below `trials` until it has cuts for the level above, or none is due.

    All cuts go into the stores of `passes`.
    """
    walk = passes.starting_at(level, trials)
    value = np.full(len(trials.state), np.nan)
    for forward_pass in walk.finish(context, slack):
        value = np.fmin(value, trial_costs(forward_pass))
    boxed = walk.deepest_boxed()
    lacking = np.full(len(value), not walk.settled or boxed is not None)
    if level == len(passes.levels) - 1:
        value, lacking = walk.trials(level).value, walk.trials(level).lacking
    return Evaluated(value, lacking, float(walk.gains[level]), boxed)
