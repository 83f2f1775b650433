"""Tests a policy, in tasks, and says what the tests show. Costs are minimised and scaled."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.context import Context, StoppedError
from nestedsp.events import Progress
from nestedsp.execution.contract import Shared, Task
from nestedsp.results.intervals import Interval
from nestedsp.risk.nested import NestedRisk
from nestedsp.sampling.streams import Use, derive
from nestedsp.training.assessment import BRANCHES, Environment, TestRequest, try_paths, try_tree
from nestedsp.training.horizon import Horizon
from nestedsp.training.inner import inner_bound
from nestedsp.training.lattice import EXACT
from nestedsp.training.pool import Pool
from nestedsp.training.schedule import paths_at_once
from nestedsp.training.slopes import future_slopes

_LARGEST_TREE = 1e7
"""In `Horizon.path_work`'s units: a tree that takes under a second is tested whole."""
_PENALTIES = (1.0, 0.9, 0.7, 0.4, 0.0)
"""Tried in turn while some path's penalised LP is unbounded."""
_FIRST_TRIALS, _MOST_TRIALS = 16, 1024
"""Of a stage, for the inner approximation. Its time grows with their square."""
_INTERIM_SHARE, _FINAL_SHARE = 0.2, 0.5
"""Of the trials that are kept. With all, it would take longer than the training did."""
_UNKNOWN = Interval(math.inf, math.nan)


@dataclass(frozen=True)
class Assessment:
    lower: Interval
    upper: Interval
    mean: Interval
    """The policy's expected cost. It is `upper` too, but under a risk measure."""
    paths: int
    infeasible: int
    proved: bool = False
    """Whether every path was tried."""
    regret: tuple[float, ...] = ()
    wait_and_see: Interval | None = None
    inner: bool = False
    """Whether `upper` is proved by an inner approximation, and not by the policy."""

    def gap(self, widths: float = 1.0) -> float:
        """The distance between the two sides, each moved out by so many half `widths`."""
        gap = self.upper.mean - self.lower.mean
        gap += widths * (self.upper.half_width + self.lower.half_width)
        return math.inf if math.isnan(gap) else max(gap, 0.0)


class Judge:
    """Tests a policy in the way that suits its lattice. `held_out` paths replace a true law."""

    def __init__(
        self,
        horizon: Shared[Horizon],
        environment: Shared[Environment],
        held_out: list[Floats] | None,
        risk: NestedRisk | None,
        context: Context,
    ) -> None:
        self._horizon, self._environment, self._held_out = horizon, environment, held_out
        self._risk, self._context = risk, context
        lattice = environment.value.lattice
        self.exact = lattice.kind == EXACT
        edges = sum(float(step.transition.edge_count.mean()) for step in horizon.value.steps)
        nodes, self._leaves = lattice.tree_size()
        self.tree_paths = nodes / edges
        """The whole tree's LPs, in backward passes."""
        self.tries_all = self.exact and self.tree_paths * horizon.value.path_work() <= _LARGEST_TREE
        self.has_gap = self.tries_all or (risk is None and held_out is None)
        convex = not any(step.program.integer.any() for step in horizon.value.steps)
        self.has_inner = self.exact and convex and risk is not None and not self.tries_all
        self.has_tests = self.has_gap or self.has_inner
        self.effort = 1.0 if self.exact else 1 + BRANCHES * len(lattice.transitions) / edges
        """Of one path, likewise."""
        if not convex:
            # MIPs take nearly all the time, and a test has one a stage.
            self.effort = len(lattice.transitions) / edges
        self.penalty = _PENALTIES[0]
        self.stride = 1
        """As `follow` takes it."""
        self.seconds_each: float | None = None
        self.guessed_seconds = 0.0
        """Of one path, until that is measured."""
        self._inner = math.inf
        """The least that an inner approximation has given. It holds for good."""
        self.inner_suffices = False

    def test(
        self, pools: list[Pool], bound: float, reach: float, key: int, paths: int, final: bool
    ) -> Assessment:
        """Assesses the policy of these cuts on so many `paths`, or fewer if the time runs out."""
        if self.has_inner and not final:
            upper = Interval(self._inner_bound(pools, reach, _INTERIM_SHARE), 0.0)
            return Assessment(Interval(bound, 0.0), upper, _UNKNOWN, 0, 0, inner=True)
        shared = Shared(pools)
        try:
            if self.tries_all:
                return self._on_tree(shared, bound, reach)
            found = self._on_paths(shared, reach, key, paths, final)
            with _until_limit():
                while np.isneginf(found.get("foresight", 0.0)).any() and self.penalty:
                    self.penalty = next(share for share in _PENALTIES if share < self.penalty)
                    found = self._on_paths(shared, reach, key := key + 1, paths, final)
        finally:
            self._context.executor.release(shared)
        cost, lower = found["cost"], Interval(bound, 0.0) if self.exact else -_UNKNOWN
        mean, failed = _interval(found["plain"]), int(np.isinf(cost).sum())
        upper = _UNKNOWN if self._risk else _interval(cost)
        if self.has_inner and math.isfinite(inner := self._inner_bound(pools, reach, _FINAL_SHARE)):
            lower, upper = Interval(min(bound, inner), 0.0), Interval(inner, 0.0)
            return Assessment(lower, upper, mean, len(cost), failed, inner=True)
        if "foresight" not in found:
            return Assessment(lower, upper, mean, len(cost), failed)
        lower = _interval(found["foresight"])
        regret = found["regret"].mean(axis=0) if math.isfinite(mean.mean - lower.mean) else cost[:0]
        free = _interval(found["wait_and_see"]) if final else None
        return Assessment(
            lower, upper, mean, len(cost), failed, False, tuple(regret.tolist()), free
        )

    def _inner_bound(self, pools: list[Pool], reach: float, share: float) -> float:
        """The inner approximation's bound. Under a time limit its states grow while they fit."""
        context = self._context
        assert self._risk is not None
        if self.inner_suffices and self._inner < math.inf:
            return self._inner
        kept = max(len(pool.trial_node) for pool in pools)
        most = min(max(int(share * kept), 4 * _FIRST_TRIALS), _MOST_TRIALS)
        trials = most if math.isinf(context.deadline) else min(most, _FIRST_TRIALS)
        while True:
            began = time.monotonic()
            with _until_limit():
                found = inner_bound(self._horizon, pools, self._risk, trials, reach, context)
                self._inner = min(self._inner, found)
            now = time.monotonic()
            # Twice the states make twice the LPs, each up to twice as wide.
            if trials == most or now + 5 * (now - began) + 0.1 > context.deadline:
                return self._inner
            trials = min(2 * trials, most)

    def _on_tree(self, pools: Shared[list[Pool]], bound: float, reach: float) -> Assessment:
        task = Task(try_tree, (reach, self._risk), (self._horizon, pools))
        costs = dict(self._context.map([task]))[0]
        failed = math.isinf(costs[0])
        upper, mean = (_UNKNOWN if failed else Interval(cost, 0.0) for cost in costs)
        lower = Interval(min(bound, upper.mean), 0.0)
        return Assessment(lower, upper, mean, int(self._leaves), int(failed), True)

    def _on_paths(
        self, pools: Shared[list[Pool]], reach: float, key: int, paths: int, final: bool
    ) -> State:
        context, held_out = self._context, self._held_out
        paths = len(held_out[0]) if held_out else paths
        began = time.monotonic()
        # Only the final test may take all the time, and a task that overruns it is lost.
        left = (context.deadline - began) / (1 if final else 2)
        in_time = left / 8 / max(self.seconds_each or self.guessed_seconds, 1e-9)
        size = paths_at_once(self._horizon.value) * self.stride
        size = int(max(min(size, paths // 8, in_time), 2))
        penalty = self.penalty if self.has_gap and not self.exact else None
        stride = 0 if held_out else self.stride
        tasks, slopes = [], future_slopes(self._environment.value.lattice, pools.value)
        for first in range(0, paths, size):
            given = held_out and [table[first : first + size] for table in held_out]
            how = min(size, paths - first), given, reach, slopes, stride, penalty, final
            test = TestRequest(derive(key, Use.PATHS, first), *how, context.check_in_task)
            tasks.append(Task(try_paths, test, (self._horizon, pools, self._environment)))
        found: list[State] = []
        wave = len(tasks) if math.isinf(context.deadline) else context.executor.workers
        while len(found) < len(tasks):
            results, asked = {}, tasks[len(found) : len(found) + wave]
            with _until_limit():
                for index, result in context.map(asked):
                    results[index] = result
                    if final:
                        done = min((len(found) + len(results)) * size, paths)
                        context.emit(Progress("validation paths", done, paths))
            found += [results[index] for index in sorted(results)]
            if sum(len(part["cost"]) for part in found) < 2:
                raise StoppedError("limit")
            self.seconds_each = (time.monotonic() - began) / (len(found) * size)
            # Half of what fits, since tasks vary, and the run must still be saved.
            fitting = (began + left - time.monotonic() - 0.1) / (2 * self.seconds_each * size)
            if fitting < context.executor.workers or len(results) < len(asked):
                break
            wave = int(min(fitting, len(tasks))) // context.executor.workers
            wave = max(wave, 1) * context.executor.workers
        return {name: np.concatenate([part[name] for part in found]) for name in found[0]}


@contextmanager
def _until_limit() -> Iterator[None]:
    """Ends the block at the time limit, so that what was found before it is kept."""
    try:
        yield
    except StoppedError as stop:
        if stop.status != "limit":
            raise


def _interval(values: Floats) -> Interval:
    return Interval.of(values, np.ones(len(values)))
