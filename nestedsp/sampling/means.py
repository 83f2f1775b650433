"""The conditional means of a process's later data, which make a mean tail."""

import weakref
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.problem.process import History, Process
from nestedsp.problem.unlisted import memories
from nestedsp.processes.many import Laws, values_of_many
from nestedsp.sampling.matching import standardised
from nestedsp.sampling.siblings import Siblings, Tails, batches
from nestedsp.sampling.uniforms import candidates, candidates_of_many

UNEVEN = -1
"""As a length: there is no mean tail, since the branches below end at different stages."""

_STRATIFIED_CANDIDATES = 64
_SIMULATED_CANDIDATES = 256
_TABLE_CANDIDATES = 512
"""A table is made once, so it affords more draws."""
_MOST_STATES = 2000
"""In one stage of a table. Each takes a few calls of the process."""
_MOST_CELLS = 20_000_000
"""In a whole table, which is then 160 MB."""
_BATCH_CELLS = 100_000
"""The values of a stage that are averaged together."""

_Table: TypeAlias = list[tuple[dict[bytes, int], Floats]]
"""For each stage, its states' numbers, and a row for each with its mean tail."""
_tables: "weakref.WeakKeyDictionary[Process, _Table | None]" = weakref.WeakKeyDictionary()


def mean_tails(process: Process, siblings: Siblings, widths: Sequence[int]) -> Tails:
    """Each one's mean values in each later stage."""
    later = widths[siblings.stage + 1 :]
    found, rest = Tails(len(siblings), later), np.arange(len(siblings))
    if not later:
        return found
    found.length[:] = len(later)
    if process not in _tables:
        _tables[process] = _tabulate(process, len(widths))
    if (table := _tables[process]) is not None:
        numbers, means = table[siblings.stage]
        pasts = np.concatenate(siblings.histories, axis=1)
        if remembered := getattr(process, "remembered", None):
            pasts = pasts[:, remembered(siblings.stage)]
        states = np.array([numbers.get(past.tobytes(), -1) for past in pasts])
        found.table[:], rest = means[states], rest[states < 0]
    for rows in batches(rest, _STRATIFIED_CANDIDATES * max(later), _BATCH_CELLS):
        _follow(process, siblings, rows, found)
    return found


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
    later = np.zeros((1, 0))
    for stage in reversed(range(stages - 1)):
        later = np.array(
            [
                np.concatenate([mean, _mean(later[targets], chances)])
                for mean, targets, chances in steps[stage]
            ]
        )
        table.append(({key: row for row, key in enumerate(levels[stage])}, later))
    return table[::-1]


def _mean(values: Floats, weights: Floats) -> Floats:
    """Exact where all agree, so that equal data stay equal and an infinite bound stays one."""
    first, mean = values[..., 0, :], (weights[..., None, :] @ values)[..., 0, :]
    agree = first == values[..., -1, :]
    agree[agree] = (values.swapaxes(-1, -2)[agree] == first[agree, None]).all(axis=1)
    return np.where(agree, first, mean)


def _follow(process: Process, siblings: Siblings, rows: Ints, found: Tails) -> None:
    """For a process of many states: goes on from each row along one or two central histories.

    `weights` has a row for each of `rows`, and a column for each of its histories.
    """
    histories, weights = siblings[rows].histories, np.ones((len(rows), 1))
    mirrored = True
    for depth, table in enumerate(found.values):
        if 0 in (laws := Laws(process, histories)).sizes:
            ended = np.array([law.size == 0 for law in laws.noise]).reshape(weights.shape)
            going = ~ended.any(axis=1)
            found.length[rows[~going]] = np.where(ended[~going].all(axis=1), depth, UNEVEN)
            if not going.any():
                return
            histories = [past[going.repeat(weights.shape[1])] for past in histories]
            rows, weights, laws = rows[going], weights[going], Laws(process, histories)
        # Fixed points would round the chances of a discrete part in the same way at every node.
        draws = _mirrored_draws(laws) if mirrored else None
        mirrored = draws is not None
        if draws is not None:
            chances = np.full(draws.shape[:2], 1 / draws.shape[1])
        else:
            rngs = siblings[rows.repeat(weights.shape[1])].rngs()
            draws, chances = candidates_of_many(laws, rngs, _candidate_count(laws))
        mass = (weights.reshape(-1, 1) * chances).reshape(len(rows), -1)
        values = values_of_many(process, histories, draws).reshape(*mass.shape, table.shape[1])
        table[rows] = _mean(values, mass)
        if mirrored:
            histories = [*histories, (mass[:, None] @ draws)[:, 0]]
        elif depth + 1 < len(found.values):
            owner, last, weights = _central(laws, draws, values, mass)
            histories = [*(past[owner] for past in histories), last]


def _mirrored_draws(laws: Laws) -> Floats | None:
    """Draws whose mean may stand for each law. None unless all are plainly continuous."""
    if laws.sizes != {None} or laws.dimension is None:
        return None
    draws = laws.transform(_mirrored_points(laws.dimension))
    return draws if _is_smooth(draws).all() else None


def _candidate_count(laws: Laws) -> int:
    return _SIMULATED_CANDIDATES if laws.dimension is None else _STRATIFIED_CANDIDATES


def _central(
    laws: Laws, draws: Floats, values: Floats, mass: Floats
) -> tuple[Ints, Floats, Floats]:
    """The draws to go on from: the history of each, the draws, and their weights by tail.

    They are real draws, but for the mean itself in columns that are plainly continuous.
    """
    listed = all(size is not None and size <= _candidate_count(laws) for size in laws.sizes)
    chosen, weights = _nearest_mix(standardised(values, mass), pair=listed)
    first = np.arange(len(mass))[:, None] * mass.shape[1]
    history, place = np.divmod(first + chosen, draws.shape[1])
    last = draws[history, place]
    if laws.sizes == {None}:
        draws = draws.reshape(*mass.shape, draws.shape[2])
        last = np.where(_is_smooth(draws)[:, None], mass[:, None] @ draws, last)
    return history.ravel(), last.reshape(history.size, last.shape[2]), weights


def _nearest_mix(points: Floats, pair: bool) -> tuple[Ints, Floats]:
    """In each table, the row nearest 0, and for a `pair` the one whose mix with it comes closest.

    Also gives their weights.
    """
    norms, own = (points**2).sum(axis=2), np.arange(len(points))
    near = norms.argmin(axis=1)
    if pair:
        nearest = points[own, near, None]
        pull = norms[own, near, None] - (points * nearest).sum(axis=2)
        shares = np.clip(pull / np.maximum(((points - nearest) ** 2).sum(axis=2), 1e-300), 0, 1)
        # Of those that come equally close, the nearer suits a curved recursion better.
        far = (shares * pull - 1e-9 * norms).argmax(axis=1)
        if (helps := (share := shares[own, far]) >= 1e-9).any():
            far, share = np.where(helps, far, near), share * helps
            return np.column_stack([near, far]), np.column_stack([1 - share, share])
    return near[:, None], np.ones((len(points), 1))


@cache
def _mirrored_points(dimension: int) -> Floats:
    """A Latin hypercube of midpoints, in opposite pairs: exact for a symmetric law's mean."""
    rng, count = np.random.default_rng(0), _STRATIFIED_CANDIDATES
    half = (rng.random((dimension, count // 2)).argsort().T + 0.5) / count
    half = np.where(rng.random(half.shape) < 0.5, half, 1 - half)
    return np.vstack([half, 1 - half])


def _is_smooth(draws: Floats) -> Bools:
    """Which columns are plainly continuous. The last axis but one runs over the draws."""
    columns = draws.swapaxes(-1, -2).copy()
    columns.sort()
    distinct = (columns[..., 1:] != columns[..., :-1]).all(axis=-1)
    return distinct & (columns != columns.round()).any(axis=-1)
