"""The one path that stands for all that follows a node which does not branch.

Its decisions know its data. With only right-hand sides and bounds random, that makes a sampled
path optimistic, and by Jensen's inequality a path of means more so. With random costs or
coefficients a sampled path can be far worse, since it shows next year's best asset, while a path
of conditional means may be pessimistic, since it leaves nothing to react to.
"""

from collections.abc import Sequence

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.process import History, Process
from nestedsp.sampling.means import mean_tails
from nestedsp.sampling.uniforms import latin_hypercube


def wants_means(core: Core, option: str) -> bool:
    """What the option `tails` comes to for this core."""
    if option != "auto":
        return option == "mean"
    return any(np.isin(stage.kind, (Kind.COST, Kind.MATRIX)).any() for stage in core.entries[2:])


def sampled_tails(
    process: Process, histories: Sequence[History], stages: int, rng: np.random.Generator
) -> tuple[list[History], list[list[Floats]]]:
    """Go on from histories of one length, each by the process's own law, as a Latin hypercube.

    Gives the whole histories, and the random values of the stages that were added.
    """
    paths = list(histories)
    values: list[list[Floats]] = [[] for _ in paths]
    for stage in range(len(paths[0]), stages):
        uniforms: dict[int, Floats] = {}
        for place, history in enumerate(paths):
            if len(history) < stage or (law := process.conditional(history)).size == 0:
                continue
            if law.dimension is None:
                draws = law.simulate(rng, 1)
            else:
                if law.dimension not in uniforms:
                    uniforms[law.dimension] = latin_hypercube(rng, len(paths), law.dimension)
                draws = law.transform(uniforms[law.dimension][place : place + 1])
            values[place].append(process.values(history, draws)[0])
            paths[place] = (*history, draws[0])
    return paths, values


def tails(
    process: Process,
    histories: Sequence[History],
    stages: int,
    rng: np.random.Generator,
    means: bool,
) -> list[list[Floats]]:
    """For each of some siblings, the random values of each later stage until the branch ends."""
    if not means:
        return sampled_tails(process, histories, stages, rng)[1]
    return [
        found or tails(process, [history], stages, rng, False)[0]
        for history, found in zip(
            histories, mean_tails(process, histories, stages, rng), strict=True
        )
    ]
