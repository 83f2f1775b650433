"""The one path that stands for all that follows a node which does not branch.

Its decisions know its data. With only right-hand sides and bounds random, that makes a sampled
path optimistic, and by Jensen's inequality a path of means more so. With random costs or
coefficients a sampled path can be far worse, since it shows next year's best asset, while a path
of conditional means may be pessimistic, since it leaves nothing to react to.
"""

from collections.abc import Sequence

import numpy as np

from nestedsp.arrays import Floats, run_starts
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.process import Process
from nestedsp.processes.many import Laws, values_of_many
from nestedsp.sampling.means import UNEVEN, mean_tails
from nestedsp.sampling.siblings import Siblings, Tails
from nestedsp.sampling.uniforms import latin_hypercubes


def wants_means(core: Core, option: str) -> bool:
    """What the option `tails` comes to for this core."""
    if option != "auto":
        return option == "mean"
    return any(np.isin(stage.kind, (Kind.COST, Kind.MATRIX)).any() for stage in core.entries[2:])


def tails(process: Process, siblings: Siblings, widths: Sequence[int], means: bool) -> Tails:
    """A tail for each. `widths` counts every stage's random values."""
    if not means:
        return sampled_tails(process, siblings, widths)[0]
    found = mean_tails(process, siblings, widths)
    if len(rows := np.flatnonzero(found.length == UNEVEN)):
        real, _ = sampled_tails(process, siblings[rows], widths)
        found.table[rows], found.length[rows] = real.table, real.length
    return found


def sampled_tails(
    process: Process, siblings: Siblings, widths: Sequence[int]
) -> tuple[Tails, list[Floats]]:
    """Goes on from each by the process's own law. Siblings' paths form a Latin hypercube.

    Also gives the draws of each stage that was added, which are zero once a path has ended.
    """
    found, drawn = Tails(len(siblings), widths[siblings.stage + 1 :]), []
    histories, rows = siblings.histories, np.arange(len(siblings))
    for table in found.values:
        if 0 in (laws := Laws(process, histories)).sizes:
            going = np.array([law.size != 0 for law in laws.noise])
            if not going.any():
                break
            histories, rows = [past[going] for past in histories], rows[going]
            laws = Laws(process, histories)
        if (dimension := laws.dimension) is None:
            pairs = zip(laws.noise, siblings[rows].rngs(), strict=True)
            draws = laws.draws(np.array([law.simulate(rng, 1) for law, rng in pairs]))
        else:
            uniforms = _hypercubes(siblings, dimension)
            draws = laws.transform(uniforms[rows, None])
        table[rows] = values_of_many(process, histories, draws)[:, 0]
        found.length[rows] += 1
        histories = [*histories, draws[:, 0]]
        drawn.append(np.zeros((len(siblings), draws.shape[2])))
        drawn[-1][rows] = draws[:, 0]
    return found, drawn


def _hypercubes(siblings: Siblings, dimension: int) -> Floats:
    """A point for each, so that siblings' points form a Latin hypercube."""
    starts, points = run_starts(siblings.owner), np.empty((len(siblings), dimension))
    counts = np.diff(starts, append=len(siblings))
    for count in set(counts.tolist()):
        first = starts[counts == count]
        rngs = siblings[first].rngs()
        points[first[:, None] + np.arange(count)] = latin_hypercubes(rngs, count, dimension)
    return points
