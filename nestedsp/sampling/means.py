"""The conditional means of a process's later data, which make a mean tail."""

import weakref
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.problem.process import Distribution, History, Process
from nestedsp.problem.unlisted import memories
from nestedsp.sampling.matching import standardised
from nestedsp.sampling.uniforms import candidates

_STRATIFIED_CANDIDATES = 64
_MIRRORED_WEIGHTS = np.full(_STRATIFIED_CANDIDATES, 1 / _STRATIFIED_CANDIDATES)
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


def mean_tails(
    process: Process, histories: Sequence[History], stages: int, rng: np.random.Generator
) -> list[list[Floats] | None]:
    """Each sibling's mean values in each later stage. None if its branches end unevenly."""
    if len(histories[0]) == stages:
        return [[] for _ in histories]
    if process not in _tables:
        _tables[process] = _tabulate(process, stages)
    if (table := _tables[process]) is None and (found := _follow_means(process, histories, stages)):
        return [list(tail) for tail in zip(*found, strict=True)]
    known = table[len(histories[0]) - 1] if table else {}
    return [
        list(known.get(memories(process, history[:-1], history[-1][None])[0], ()))
        or _follow(process, history, stages, rng)
        for history in histories
    ]


def _tabulate(process: Process, stages: int) -> _Table | None:
    """Tabulates the means by backward recursion. None unless states are few and branches even.

    It has a stream of its own, so it is the same in whichever run or worker first needs it.
    """
    rng, root = np.random.default_rng(0), process.conditional(()).outcomes()[0]
    levels: list[dict[bytes, History]] = [{memories(process, (), root)[0]: (root[0],)}]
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
            keys = memories(process, history, draws) if stage + 1 < stages else [b""] * len(draws)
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
    first = values[..., :1, :]
    return np.where((values == first).all(axis=-2), first[..., 0, :], weights @ values)


def _follow_means(process: Process, histories: Sequence[History], stages: int) -> list[Floats]:
    """Goes on along each history's mean draws, all at once. Nothing unless all are continuous."""
    means = []
    for _ in range(len(histories[0]), stages):
        laws = [process.conditional(history) for history in histories]
        if any(law.size is not None or law.dimension is None for law in laws):
            return []
        draws = np.array([law.transform(_mirrored_points(law.dimension)) for law in laws])
        if not _is_smooth(draws).all():
            return []
        if together := getattr(process, "values_of_many", None):
            values = together(histories, draws)
        else:
            values = np.array(list(map(process.values, histories, draws)))
        means.append(_mean(values, _MIRRORED_WEIGHTS))
        histories = [(*past, draw) for past, draw in zip(histories, draws.mean(1), strict=True)]
    return means


@cache
def _mirrored_points(dimension: int) -> Floats:
    """A Latin hypercube of midpoints, in opposite pairs: exact for a symmetric law's mean."""
    rng, count = np.random.default_rng(0), _STRATIFIED_CANDIDATES
    half = (rng.random((dimension, count // 2)).argsort().T + 0.5) / count
    half = np.where(rng.random(half.shape) < 0.5, half, 1 - half)
    return np.vstack([half, 1 - half])


def _is_smooth(draws: Floats) -> Bools:
    """Which columns are plainly continuous. The last axis but one runs over the draws."""
    distinct = (np.diff(np.sort(draws, axis=-2), axis=-2) != 0).all(axis=-2)
    return distinct & (draws != draws.round()).any(axis=-2)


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
    smooth = _is_smooth(draws) & continuous
    row = int((standardised(values, mass) ** 2).sum(axis=1).argmin())
    return row, np.where(smooth, mass @ draws, draws[row])
