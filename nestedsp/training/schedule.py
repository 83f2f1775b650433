"""How many paths an iteration takes, and in which tasks. Only counts decide, so runs repeat."""

import math

from nestedsp.training.horizon import Horizon

# Work is in the units of `Horizon.path_work`, of which about 40 million take a second.
_STAGE_WORK = 100_000
"""In one call of the compiled simplex, which is then several times the Python round it."""
_TASK_WORK = 20_000_000
_MOST_TASKS = 512
_GROWTH = 10
"""An iteration adds this part of the paths so far: its tasks do not see each other's cuts."""
_LEAST_PATHS = 4


def paths_at_once(horizon: Horizon) -> int:
    wanted = math.ceil(_STAGE_WORK * len(horizon.steps) / horizon.path_work())
    # Each node has cuts of its own, so paths to different nodes lose nothing by going together.
    return max(wanted, unlike_nodes(horizon))


def next_paths(horizon: Horizon, paths_done: int) -> int:
    return max(_LEAST_PATHS, unlike_nodes(horizon), paths_done // _GROWTH)


def split(horizon: Horizon, paths: int, stride: int, alone: bool) -> tuple[int, int, int]:
    """How many tasks, each of how many passes, each of how many paths."""
    work = paths * horizon.path_work() / stride
    tasks = 2 * min(math.ceil(work / _TASK_WORK / 2), _MOST_TASKS // 2, max(paths // 2, 1))
    tasks = 1 if alone or work < _STAGE_WORK * len(horizon.steps) or paths < 2 else tasks
    # Thinned trials share their planes, so they gain from going together.
    passes = math.ceil(paths / tasks / paths_at_once(horizon) / stride**2)
    return tasks, passes, math.ceil(paths / tasks / passes)


def unlike_nodes(horizon: Horizon) -> int:
    return max(int(step.outcome_set.max()) + 1 for step in horizon.steps)
