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
from nestedsp.problem.process import Distribution, History, Process
from nestedsp.sampling.matching import representatives, standardised
from nestedsp.sampling.uniforms import latin_hypercube, pool

_STRATIFIED_POOL = 64
_SIMULATED_POOL = 256
_MOST_HISTORIES = 16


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
        _mean_tail(process, history, stages, rng)
        or tails(process, [history], stages, rng, False)[0]
        for history in histories
    ]


def _mean_tail(
    process: Process, history: History, stages: int, rng: np.random.Generator
) -> list[Floats] | None:
    """Follows a few weighted histories. None if some end before others, which has no mean."""
    histories: list[History] = [history]
    weights = np.ones(1)
    means: list[Floats] = []
    for stage in range(len(history), stages):
        laws = [process.conditional(past) for past in histories]
        ended = [law.size == 0 for law in laws]
        if any(ended):
            return means if all(ended) else None
        draws, chances = zip(*(pool(law, rng, _pool_size(law)) for law in laws), strict=True)
        values = np.concatenate(list(map(process.values, histories, draws)))
        mass = np.concatenate(list(map(np.multiply, weights, chances)))
        means.append(np.where((values == values[0]).all(axis=0), values[0], mass @ values))
        if stage + 1 == stages:
            break
        owner = np.repeat(np.arange(len(laws)), [len(chance) for chance in chances])
        joined = np.concatenate(draws)
        if all(law.size is not None and law.size <= _pool_size(law) for law in laws):
            chosen, weights = representatives(values, mass, _MOST_HISTORIES, rng)
            histories = [(*histories[owner[row]], joined[row]) for row in chosen]
        else:
            row, draw = _central(joined, values, mass, all(law.size is None for law in laws))
            histories, weights = [(*histories[owner[row]], draw)], np.ones(1)
    return means


def _pool_size(law: Distribution) -> int:
    return _SIMULATED_POOL if law.dimension is None else _STRATIFIED_POOL


def _central(draws: Floats, values: Floats, mass: Floats, continuous: bool) -> tuple[int, Floats]:
    """The draw nearest the mean, with the mean itself in columns that are plainly continuous."""
    smooth = np.zeros(draws.shape[1], dtype=bool)
    if continuous:
        ordered = np.sort(draws, axis=0)
        smooth = (ordered[1:] != ordered[:-1]).all(axis=0) & (draws != draws.round()).any(axis=0)
        if smooth.all():
            return 0, mass @ draws
    row = int((standardised(values, mass) ** 2).sum(axis=1).argmin())
    return row, np.where(smooth, mass @ draws, draws[row])
