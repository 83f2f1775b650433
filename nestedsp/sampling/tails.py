"""The one path that stands for all that follows a node which does not branch.

Its decisions know its data. With random costs or coefficients they would exploit a sampled path's
luck, such as next year's best asset, so the path holds conditional means. With only right-hand
sides and bounds random, Jensen's inequality makes means the more optimistic, so it is sampled.
"""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.model.core import Core, Kind
from nestedsp.model.process import Distribution, History, Process
from nestedsp.sampling.matching import representatives, standardised
from nestedsp.sampling.uniforms import pool

_STRATIFIED_POOL = 64
_SIMULATED_POOL = 256
_MOST_HISTORIES = 16


def wants_means(core: Core, tails: str) -> bool:
    """What the option `tails` comes to for this core."""
    if tails != "auto":
        return tails == "mean"
    return any(np.isin(stage.kind, (Kind.COST, Kind.MATRIX)).any() for stage in core.entries[2:])


def tail(
    process: Process, history: History, stages: int, rng: np.random.Generator, means: bool
) -> list[Floats]:
    """The random values of each stage after `history`, until the branch ends."""
    found = _mean_tail(process, history, stages, rng) if means else None
    return _sampled_tail(process, history, stages, rng) if found is None else found


def _sampled_tail(
    process: Process, history: History, stages: int, rng: np.random.Generator
) -> list[Floats]:
    values = []
    while len(history) < stages and (law := process.conditional(history)).size != 0:
        draws = law.simulate(rng, 1)
        values.append(process.values(history, draws)[0])
        history = (*history, draws[0])
    return values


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
