"""The tasks that test a policy: on sampled paths, or on all of a small tree. Costs are minimised.

A path's *surprises* have mean zero whatever is decided without foresight. So the policy's cost less
their values has the policy's mean and far less variance. And the least cost of a path that is known
in advance, less the surprises in value and gradient, has a mean that no policy can beat (Brown,
Smith and Sun, 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints, State, coarse, distinct_rows, offsets
from nestedsp.execution.contract import Cache, Shared
from nestedsp.information.penalised import Foresight
from nestedsp.lp.reliable import Work
from nestedsp.problem.process import Process
from nestedsp.risk.nested import NestedRisk
from nestedsp.training.horizon import Horizon
from nestedsp.training.lattice import Lattice
from nestedsp.training.live import borrowed
from nestedsp.training.observed import Observed
from nestedsp.training.paths import GivenPaths, LatticePaths, PathSource, ProcessPaths
from nestedsp.training.pool import Pool
from nestedsp.training.simulation import StageResult, follow

BRANCHES = 128
"""Draws that stand for a true law. Foresight profits from the error of their mean."""


@dataclass(frozen=True, eq=False)
class Environment:
    """The lattice, and the true process if that is another and is to be had."""

    lattice: Lattice
    process: Process | None
    seen: list[Observed] | None = None

    def source(self, given: list[Floats] | None, each: int, rng: np.random.Generator) -> PathSource:
        if given is not None:
            return GivenPaths(given, self.lattice, self.process)
        if self.process is None:
            return LatticePaths(self.lattice)
        return ProcessPaths(self.process, self.seen or self.lattice.observed, each, rng)


@dataclass(frozen=True, eq=False)
class TestRequest:
    key: int
    paths: int
    given: list[Floats] | None
    reach: float
    slopes: list[Floats]
    stride: int = 0
    penalty: float | None = None
    """The share of the gradients' surprises that foresight pays; None for no such bound."""
    explaining: bool = False
    check: Callable[[], None] | None = None


def try_paths(
    cache: Cache,
    test: TestRequest,
    horizon: Shared[Horizon],
    pools: Shared[list[Pool]],
    environment: Shared[Environment],
) -> State:
    """Runs the policy on some paths, and gives each one's `cost` and `plain` cost.

    With a penalty it also gives `foresight`, `wait_and_see` and, by stage, `regret`.
    `plain` is the cost by the user's own objective, which differs under CVaR of the total.
    """
    rng, lattice = np.random.default_rng(test.key), environment.value.lattice
    source = environment.value.source(test.given, BRANCHES, rng)
    (cost, plain), results = np.zeros((2, test.paths)), []
    with borrowed(cache, horizon, pools.value, test.reach, Work()) as stages:
        followed = follow(stages, lattice, test.slopes, source, test.paths, rng, test.stride)
        for stage, result in enumerate(followed):
            plain[result.path] += horizon.value.plain_cost(stage, result.x, result.cost)
            controlled = result.cost - result.surprise[:, 0]
            cost[result.path] += np.where(result.failed | result.exposed, np.inf, controlled)
            results += [result] if test.penalty is not None else []
            if test.check:
                test.check()
    costs = {"cost": cost, "plain": np.where(np.isinf(cost) | horizon.value.is_plain, cost, plain)}
    if test.penalty is None:
        return costs
    length = np.bincount(np.concatenate([result.path for result in results]))
    found = {name: np.zeros(test.paths) for name in ("foresight", "wait_and_see")}
    found["regret"] = np.zeros((test.paths, len(pools.value)))
    for stages_gone in np.unique(length).tolist():
        path = np.flatnonzero(length == stages_gone)
        cut_short = [_of_paths(result, path) for result in results[:stages_gone]]
        bound, free, regret = _foresee(horizon.value, cut_short, test.penalty, test.explaining)
        found["foresight"][path], found["wait_and_see"][path] = bound, free
        found["regret"][path, :stages_gone] = regret
    return found | costs


def _of_paths(result: StageResult, path: Ints) -> StageResult:
    rows = result.path.searchsorted(path)
    return StageResult(*(table[rows] for table in vars(result).values()))


def _foresee(
    horizon: Horizon, results: list[StageResult], penalty: float, explaining: bool
) -> tuple[Floats, Floats, Floats]:
    steps = horizon.steps[: len(results)]
    values = [result.values * step.factors for result, step in zip(results, steps, strict=True)]
    data = [step.program.data for step in steps]
    paths = Foresight(data, values, horizon.backend, horizon.compiled)
    tilt, fee = np.zeros(paths.programs.cost.shape), np.zeros(len(values[0]))
    for result, step in zip(results, steps, strict=True):
        slope = penalty * result.surprise[:, 1:]
        tilt[:, step.program.state] += slope
        fee += result.surprise[:, 0] - (slope * result.state).sum(axis=1)
    value, best = paths.optima(tilt)
    # What the policy loses against foresight, in each stage's own costs and its states' prices.
    excess = np.hstack([v.x[:, : d.width] for v, d in zip(results, data, strict=True)]) - best
    regret, priced = np.zeros((len(fee), len(steps))), paths.programs.cost * excess
    for stage, (result, step) in enumerate(zip(results, steps, strict=True)):
        moved, first = excess[:, step.program.state], step.program.data.first_column
        paid = (result.linear[:, 1:] * moved).sum(axis=1)
        regret[:, stage] = priced[:, first : first + step.program.data.width].sum(axis=1) - paid
        regret[:, stage - 1] += paid - penalty * (result.surprise[:, 1:] * moved).sum(axis=1)
    return value - fee, paths.optima()[0] if explaining else value * np.nan, regret


def try_tree(
    cache: Cache,
    test: tuple[float, NestedRisk | None],
    horizon: Shared[Horizon],
    pools: Shared[list[Pool]],
) -> tuple[float, float]:
    """The policy's exact cost under the risk measure, and its mean. Infinite if it ever fails."""
    (reach, risk), tables = test, []
    node: Ints = np.zeros(1, dtype=np.int64)
    state = np.zeros((1, 0))
    with borrowed(cache, horizon, pools.value, reach, Work()) as stages:
        for stage, live in enumerate(stages):
            step, (edge, trial) = live.step, live.step.edges(node)
            outcome = step.transition.edge_outcome[edge]
            node = step.transition.next_node[outcome]
            found = live.decide(step.jobs(state, trial, outcome), skipping=True)
            if not found.feasible.all():
                return np.inf, np.inf
            going, state = node >= 0, found.x[node >= 0][:, step.program.exit_columns]
            first, source = distinct_rows(np.column_stack([node[going], coarse(state)]))
            node, state = node[going][first], state[first]
            cost = step.program.cost(step.outcomes, outcome, found.x)
            costs = cost, horizon.value.plain_cost(stage, found.x, cost)
            tables.append((costs, step.transition.edge_probability[edge], trial, going, source))

    def total(measure: NestedRisk | None, plain: bool) -> float:
        value = np.zeros(0)
        for stage, (costs, probability, trial, going, source) in reversed(list(enumerate(tables))):
            cost = costs[plain].copy()
            cost[going] += value[source]
            if measure and stage:
                value = measure.value(stage, cost, probability, offsets(np.bincount(trial)))
            else:
                value = np.bincount(trial, cost * probability).astype(float)
        return float(value[0])

    return total(risk, False), total(None, True)
