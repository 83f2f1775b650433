"""The conditional means of a process's later data, which make a mean tail."""

import weakref
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.process import Distribution, History, Process
from nestedsp.sampling.matching import standardised
from nestedsp.sampling.uniforms import candidates

_STRATIFIED_CANDIDATES = 64
_SIMULATED_CANDIDATES = 256
_TABLE_CANDIDATES = 512
"""A table is made once, so it affords more draws."""
_MOST_STATES = 2000
"""In one stage of a table. Each takes a few calls of the process."""
_MOST_CELLS = 20_000_000
"""In a whole table, which is then 160 MB."""

_Table: TypeAlias = list[dict[bytes, list[Floats]]]
"""For each stage, the mean tail of each of its states."""
_tables: "weakref.WeakKeyDictionary[Process, _Table | None]" = weakref.WeakKeyDictionary()


def mean_tail(
    process: Process, history: History, stages: int, rng: np.random.Generator
) -> list[Floats] | None:
    """Each later stage's mean values. None if some branches end before others."""
    if len(history) == stages:
        return []
    if process not in _tables:
        _tables[process] = _tabulate(process, stages)
    if (table := _tables[process]) is not None:
        state = _states(process, history[:-1], history[-1][None])[0]
        if (known := table[len(history) - 1].get(state)) is not None:
            return list(known)
    return _follow(process, history, stages, rng)


def _states(process: Process, history: History, draws: Floats) -> list[bytes]:
    """For each draw, all of the history up to it that the future depends on."""
    past = np.concatenate([np.zeros(0), *history])
    remembered: Callable[[int], Ints] | None = getattr(process, "remembered", None)
    places = remembered(len(history)) if remembered else np.arange(len(past) + draws.shape[1])
    old = places.searchsorted(len(past))
    shared, own = past[places[:old]].tobytes(), draws[:, places[old:] - len(past)].tobytes()
    size = len(own) // len(draws)
    return [shared + own[row * size : (row + 1) * size] for row in range(len(draws))]


def _tabulate(process: Process, stages: int) -> _Table | None:
    """Tabulates the means by backward recursion. None unless states are few and branches even.

    It has a stream of its own, so it is the same in whichever run or worker first needs it.
    """
    rng, root = np.random.default_rng(0), process.conditional(()).outcomes()[0]
    levels: list[dict[bytes, History]] = [{_states(process, (), root)[0]: (root[0],)}]
    steps: list[list[tuple[Floats, Ints, Floats]]] = []
    cells = width = 0
    for stage in range(1, stages):
        reached: dict[bytes, History] = {}
        number: dict[bytes, int] = {}
        steps.append([])
        for history in levels[-1].values():
            if (law := process.conditional(history)).size == 0:
                return None
            draws, chances = candidates(law, rng, _TABLE_CANDIDATES)
            keys = _states(process, history, draws) if stage + 1 < stages else [b""] * len(draws)
            for row, key in enumerate(keys):
                if key not in reached:
                    reached[key] = (*history, draws[row])
            endless = law.size is None and len(set(keys)) == len(keys)
            if endless or len(reached) > _MOST_STATES:
                return None
            mean = _mean(process.values(history, draws), chances)
            steps[-1].append(
                (mean, np.array([number.setdefault(key, len(number)) for key in keys]), chances)
            )
        width += len(levels[-1])
        cells += width * len(mean)
        if cells > _MOST_CELLS:
            return None
        levels.append(reached)
    table: _Table = []
    later, ends = np.zeros((1, 0)), np.zeros(0, dtype=np.int64)
    for stage in reversed(range(stages - 1)):
        later = np.array(
            [
                np.concatenate([mean, _mean(later[targets], chances)])
                for mean, targets, chances in steps[stage]
            ]
        )
        ends = np.append(0, ends) + len(steps[stage][0][0])
        by_stage = np.split(later, ends[:-1], axis=1)
        table.append(dict(zip(levels[stage], map(list, zip(*by_stage, strict=True)), strict=True)))
    return table[::-1]


def _mean(values: Floats, weights: Floats) -> Floats:
    """Exact where all agree, so that equal data stay equal and an infinite bound stays one."""
    return np.where((values == values[0]).all(axis=0), values[0], weights @ values)


def _follow(
    process: Process, history: History, stages: int, rng: np.random.Generator
) -> list[Floats] | None:
    """For a process of many states: goes on along one or two histories that stand for all."""
    histories: list[History] = [history]
    weights = np.ones(1)
    means: list[Floats] = []
    for stage in range(len(history), stages):
        laws = [process.conditional(past) for past in histories]
        ended = [law.size == 0 for law in laws]
        if any(ended):
            return means if all(ended) else None
        draws, chances = zip(
            *(candidates(law, rng, _candidate_count(law)) for law in laws), strict=True
        )
        values = np.concatenate(list(map(process.values, histories, draws)))
        mass = np.concatenate(list(map(np.multiply, weights, chances)))
        means.append(_mean(values, mass))
        if stage + 1 == stages:
            break
        owner = np.repeat(np.arange(len(laws)), [len(chance) for chance in chances])
        joined = np.concatenate(draws)
        if all(law.size is not None and law.size <= _candidate_count(law) for law in laws):
            chosen, weights = _either_side(values, mass)
            histories = [(*histories[owner[row]], joined[row]) for row in chosen]
        else:
            row, draw = _central(joined, values, mass, all(law.size is None for law in laws))
            histories, weights = [(*histories[owner[row]], draw)], np.ones(1)
    return means


def _either_side(values: Floats, mass: Floats) -> tuple[list[int], Floats]:
    """The row nearest the mean, and the one whose mix with it comes closest; and their weights."""
    points = standardised(values, mass)
    norms = (points**2).sum(axis=1)
    near = int(norms.argmin())
    pull = norms[near] - points @ points[near]
    share = np.clip(pull / np.maximum(((points - points[near]) ** 2).sum(axis=1), 1e-300), 0, 1)
    # Of those that come equally close, the nearer suits a curved recursion better.
    far = int((share * pull - 1e-9 * norms).argmax())
    if share[far] < 1e-9:
        return [near], np.ones(1)
    return [near, far], np.array([1 - share[far], share[far]])


def _candidate_count(law: Distribution) -> int:
    return _SIMULATED_CANDIDATES if law.dimension is None else _STRATIFIED_CANDIDATES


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
