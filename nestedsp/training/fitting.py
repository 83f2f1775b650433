"""Fits a lattice to paths. Its nodes are clusters of histories that foretell like futures.

A node's outcomes are real draws that follow its members, each led to its own nearest cluster.
So the data keep the variance and the conditional means that cluster centres would lose.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows, offsets, sum_by
from nestedsp.context import Context
from nestedsp.errors import InputError, UnsupportedError
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.core import Core
from nestedsp.problem.lattice import Transition
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import History
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.sampling.contract import Request
from nestedsp.sampling.streams import Use, stream
from nestedsp.training import predictor
from nestedsp.training.lattice import FITTED, GIVEN, Lattice
from nestedsp.training.observed import Observed, observed_data
from nestedsp.training.options import TrainingOptions
from nestedsp.training.paths import Branches, GivenPaths, PathSource, ProcessPaths, extend, pick
from nestedsp.training.sensitivity import sensitivities
from nestedsp.wording import listed

OUTCOMES = 64
"""Of a node, by default. They are matched to the moments of `_MEMBERS` * `_DRAWS` candidates."""
_MEMBERS = _DRAWS = 16
_PATHS_PER_NODE = 25
_NODE_SECONDS = 6e-4
"""To train a node, for each unit of its LP's size as `Horizon.path_work` counts it."""
_PILOT_SECONDS = 5e-4
"""Of the budget, for each stage of a pilot path. Drawing that takes about a sixth as long."""
_MOST_NODES = 400
_RESOLUTION = 32
"""Nodes along the strongest feature. The policy interpolates, so more add work and little else."""
_FEWEST_PATHS, _ENOUGH_PATHS = 300, 4000
"""The second shows a correlation of 0.1."""
_PROBE_PATHS = 4
_SENSITIVITY_SHARE = 1 / 20
"""Of the time that is left. Each path takes an LP as long as the horizon."""
_LOOK_AHEAD = 12
"""The stages whose data are foretold. What matters later shows in these, or is remembered."""


class _Pilot(NamedTuple):
    """One stage of the paths that the lattice is fitted to, with a row a path."""

    values: Floats
    data: Floats
    draws: Floats


def fitted_lattice(
    problem: Problem,
    options: TrainingOptions,
    seconds: float,
    given: list[Floats] | None,
    backend: LpBackend,
    context: Context,
) -> Lattice:
    """Fits a lattice to `given` paths or the process's own, sized to train in about `seconds`."""
    nodes = options.lattice or _affordable_nodes(problem.core, seconds, given)
    rng, process, check = stream(options.seed, Use.LATTICE), problem.process, context.check
    observed = observed_data(problem)
    began, probe, now = time.monotonic(), _probe(problem, observed), time.monotonic()
    # On a long horizon even the fewest paths could take all of a short time limit.
    fitting = _PROBE_PATHS * (context.deadline - now) / 4 / max(now - began, 1e-9)
    wanted_paths = seconds / _PILOT_SECONDS / problem.core.stages
    paths = int(np.clip(wanted_paths, min(_FEWEST_PATHS, fitting), _ENOUGH_PATHS))
    paths = max(paths, _PATHS_PER_NODE * nodes if nodes > 1 else _PROBE_PATHS)
    source: PathSource = ProcessPaths(process, observed, 1, rng)
    pilots, histories = _pilot(source, len(observed), 1 if given else paths, rng, check)
    if given:
        source = GivenPaths(given, _path_lattice(pilots, observed), process)
        pilots, histories = _pilot(source, len(pilots), len(given[0]), rng, check)
    until = context.share_of_time(_SENSITIVITY_SHARE)
    weights = sensitivities(problem.core, [pilot.values for pilot in pilots], backend, until)
    transitions, draws, predictors = [], [], list[predictor.Predictor]()
    memory = np.zeros((len(histories), 0))
    node: Ints = np.zeros(len(histories), dtype=np.int64)
    for stage, pilot in enumerate(pilots):
        check()
        if given:
            each = np.arange(len(node))
            branches = Branches(each, np.ones(len(node)), each, *pilot)
        else:
            members = _members(node, rng)
            if stage:
                # A node stands for the members whose draws it takes, so its centre is theirs.
                total = sum_by(node[members], memory[members])[1]
                centres = total / np.bincount(node[members])[:, None]
                predictors[-1] = replace(predictors[-1], centres=centres)
            pasts = [history[:stage] for history in histories]
            source = ProcessPaths(process, observed, _DRAWS * _MEMBERS // _share(node), rng)
            branches = source.branch(stage, members, node[members], pasts)
        origin, row, probability = _outcomes(branches, node[branches.path], options, rng)
        values = branches.values[row]
        next_node: Ints = np.full(len(row), -1)
        if stage + 1 < len(pilots):
            table = np.hstack([memory, pilot.data, pilot.values])
            allowed = _allowed(table, memory.shape[1], observed[stage], options.predictors)
            found = predictor.fit(table, allowed, _targets(pilots, weights, stage + 1))
            reached = found.features(memory[branches.path[row]], branches.data[row], values)
            memory = found.features(memory, pilot.data, pilot.values)
            wanted = options.lattice or min(nodes, _useful_nodes(memory))
            centres = _visited(predictor.clusters(memory, wanted, rng), memory, reached)
            node, next_node = (predictor.nearest_centre(f, centres) for f in (memory, reached))
            predictors.append(replace(found, centres=centres))
        first, same = distinct_rows(np.column_stack([origin, values, next_node]))
        edges = np.bincount(origin[first]), np.bincount(same, probability).astype(float)
        transitions.append(_transition(values[first], next_node[first], *edges))
        draws.append(branches.draws[row[first]])
    _check_named(options.predictors, observed)
    return Lattice(GIVEN if given else FITTED, transitions, draws, observed, predictors, probe)


def was_fitted_to(lattice: Lattice, problem: Problem) -> bool:
    """Whether the problem's process is still the one that the lattice stands for."""
    old, new = lattice.probe, _probe(problem, observed_data(problem))
    return old is not None and old.shape == new.shape and np.allclose(old, new, 1e-9, 0.0)


def _probe(problem: Problem, observed: list[Observed]) -> Floats:
    """The values and data along a few paths of a fixed seed."""
    rng = stream(0, Use.LATTICE, 2)
    source = ProcessPaths(problem.process, observed, 1, rng)
    pilots = _pilot(source, len(observed), _PROBE_PATHS, rng, lambda: None)[0]
    return np.concatenate([np.hstack([pilot.values, pilot.data]).ravel() for pilot in pilots])


def _affordable_nodes(core: Core, seconds: float, given: list[Floats] | None) -> int:
    each = _NODE_SECONDS * (len(core.cost) + 4 * len(core.rhs) + 100 * core.stages)
    filled = len(given[0]) / _PATHS_PER_NODE if given else np.inf
    return max(int(min(seconds / each, _MOST_NODES, filled)), 1)


def _useful_nodes(features: Floats) -> int:
    """How many nodes make a grid over the features that is equally fine in every direction."""
    spread = features.std(axis=0)
    return int(np.maximum(_RESOLUTION * spread / spread.max(initial=1e-300), 1).prod())


def _pilot(
    source: PathSource, stages: int, count: int, rng: np.random.Generator, check: Callable[[], None]
) -> tuple[list[_Pilot], list[History]]:
    """Draws `count` whole paths, and gives them by stage and as histories."""
    histories: list[History] = [()] * count
    path: Ints = np.arange(count)
    pilots = []
    for stage in range(stages):
        check()
        branches = source.branch(stage, path, 0 * path, histories)
        if len(np.unique(branches.path)) < count:
            raise UnsupportedError(
                f"some paths end before stage {stage}, but on a fitted lattice all go to the end",
                hint="Use `sample`, or let such paths go on with data that cost nothing.",
            )
        extend(histories, branches, chosen := pick(branches.weight, branches.path, rng))
        row = branches.row[chosen]
        pilots.append(_Pilot(branches.values[row], branches.data[row], branches.draws[row]))
    return pilots, histories


def _path_lattice(pilots: list[_Pilot], observed: list[Observed]) -> Lattice:
    """A lattice of one path, which lends given data the parts of a draw that they lack."""
    one = np.ones(1, dtype=np.int64)
    transitions = [_transition(pilot.values, one - 1, one, np.ones(1)) for pilot in pilots]
    return Lattice(GIVEN, transitions, [pilot.draws for pilot in pilots], observed, [])


def _transition(values: Floats, next_node: Ints, count: Ints, probability: Floats) -> Transition:
    each = np.arange(len(values))
    return Transition(values, each, each, each >= 0, next_node, offsets(count), each, probability)


def _share(node: Ints) -> int:
    """How many members a typical node gives."""
    return min(_MEMBERS, int(np.median(np.bincount(node))))


def _members(node: Ints, rng: np.random.Generator) -> Ints:
    """Some of each node's paths, ascending."""
    order = np.lexsort((rng.random(len(node)), node))
    place = np.arange(len(node)) - offsets(np.bincount(node))[node[order]]
    return np.sort(order[place < _MEMBERS])


def _outcomes(
    branches: Branches, origin: Ints, options: TrainingOptions, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """For each outcome, node by node: its node, which branch it is, and its probability."""
    rows, weights, wanted = [], [], options.outcomes or OUTCOMES

    def values(draws: Floats) -> Floats:
        row = draws[:, 0].astype(np.int64)
        return np.hstack([branches.values[row], branches.data[row]])

    for own in np.split(np.argsort(origin, kind="stable"), offsets(np.bincount(origin))[1:-1]):
        weight = branches.weight[own] / branches.weight[own].sum()
        if len(own) > wanted:
            law = FiniteDistribution(own[:, None].astype(float), weight)
            sample = options.sampler.sample(Request(law, wanted, rng, values))
            own, weight = sample.draws[:, 0].astype(np.int64), sample.weights
        rows.append(own)
        weights.append(weight)
    row = np.concatenate(rows)
    return origin[row], row, np.concatenate(weights)


def _targets(pilots: list[_Pilot], weights: list[Floats], first: int) -> Floats:
    """The later values by what they are worth, and the sizes of the next ones' swings."""
    parts = []
    for pilot, weight in zip(pilots[first : first + _LOOK_AHEAD], weights[first:], strict=False):
        values = np.where(np.isfinite(pilot.values).all(axis=0), pilot.values, 0.0)
        parts.append((values - values.mean(axis=0)) * weight)
    return np.hstack([*parts, np.abs(parts[0]) / 2])


def _allowed(table: Floats, start: int, observed: Observed, named: list[str] | None) -> Ints:
    if named is None:
        return np.arange(table.shape[1])
    return start + np.flatnonzero([_is_named(name, named) for name in observed.names])


def _is_named(name: str, named: list[str]) -> bool:
    return name in named or name.partition("[")[0] in named


def _check_named(named: list[str] | None, observed: list[Observed]) -> None:
    names = list(dict.fromkeys(name for stage in observed for name in stage.names))
    for wanted in named or ():
        if not any(_is_named(name, [wanted]) for name in names):
            hint = f"The data are {listed(names, 12)}."
            raise InputError(f"the predictor {wanted!r} is none of the problem's data", hint=hint)


def _visited(centres: Floats, *points: Floats) -> Floats:
    """The centres that have some of each set of points, and so have outcomes and can be reached."""
    while True:
        hit = [
            np.bincount(predictor.nearest_centre(p, centres), None, len(centres)) for p in points
        ]
        if (kept := np.all(hit, axis=0)).all():
            return centres
        centres = centres[kept] if kept.any() else centres[:1]
