"""A run of training: builds the lattice, trains on it, and can be saved at any safe point."""

import math
import time
from contextlib import closing
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.errors import InputError
from nestedsp.events import Message
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.sampling.samplers import Matched
from nestedsp.sampling.streams import Use, stream
from nestedsp.stopping import stoppable
from nestedsp.training.assessment import Environment
from nestedsp.training.building import Hurried, own_lattice
from nestedsp.training.fitting import fitted_lattice, was_fitted_to
from nestedsp.training.given import given_paths
from nestedsp.training.horizon import Horizon
from nestedsp.training.lattice import EXACT, FITTED, Lattice
from nestedsp.training.loop import Standing, Trainer
from nestedsp.training.observed import observed_data
from nestedsp.training.options import TrainingOptions
from nestedsp.training.pool import Pool
from nestedsp.training.trained import Trained

_HELD_OUT = 0.25
_LEAST_GIVEN = 8
_MATCHING = 0.25
"""Of a time limit. Matching every node of a long horizon could take all of it."""
_RELAXING = 0.2
"""Likewise for the relaxation of a problem with integers."""
_USUAL_SECONDS = 128
"""What a fitted lattice is sized for without a time limit."""


class TrainingRun:
    def __init__(
        self, problem: Problem, options: TrainingOptions, settings: Settings, context: Context
    ) -> None:
        self._problem, self._options = problem, options
        self._settings, self._context = settings, context
        self.standing = Standing()
        self._start: Trained | None = None
        self._held_out: list[Floats] | None = None
        self._trainer: Trainer | None = None

    def run(self) -> None:
        """Raises `StoppedError` on a stop."""
        if self._start is None:
            with stoppable("building the lattice"):
                start, held_out = self._begin()
            self._start, self._held_out = start, held_out
            self._context.emit(Message(f"Lattice: {start.lattice.describe()}"))
        start = self._start
        environment = Environment(
            start.lattice, None if start.lattice.kind == EXACT else start.process
        )
        how = self._options, self._settings, self._context
        pools = start.scaled_pools
        self._trainer = Trainer(
            start.horizon, environment, self._held_out, pools, self.standing, *how
        )
        if start.core.integer is not None and not any(len(pool.cuts) for pool in pools):
            self._trainer.begin_with(start.horizon.scaled(self._relaxed_cuts(start, environment)))
        self._trainer.run()

    @property
    def trained(self) -> Trained | None:
        if self._start is None or self._trainer is None:
            return self._start
        pools = self._trainer.horizon.unscaled(self._trainer.pools)
        return replace(self._start, pools=pools, reach=self.standing.reach)

    @property
    def work(self) -> Work:
        return Work() if self._trainer is None else self._trainer.work

    def close(self) -> None:
        if self._trainer is not None:
            self._trainer.close()

    def snapshot(self) -> State:
        trained = self.trained
        return {
            "standing": self.standing.snapshot(),
            "lattice": trained and trained.lattice.snapshot(),
            "pools": trained and [pool.snapshot() for pool in trained.pools],
            "held_out": self._held_out,
            "has_inputs": self._options.data is not None or self._options.start is not None,
        }

    def restore(self, state: State) -> None:
        if state["lattice"] is None and state["has_inputs"]:
            raise InputError("the run stopped before it took in its paths or policy: train anew")
        self.standing, self._held_out = Standing.restored(state["standing"]), state["held_out"]
        self._start = saved_policy(state, self._problem.core, self._problem.process, self._settings)

    def _begin(self) -> tuple[Trained, list[Floats] | None]:
        problem, options, settings = self._problem, self._options, self._settings
        old: Trained | None = options.start
        if type(options.sampler) is Matched:
            options = replace(options, sampler=Hurried(self._context.share_of_time(_MATCHING)))
        given = held_out = None
        if options.data is not None:
            given, held_out = self._split_data()
        lattice = None if given else own_lattice(problem, options)
        if lattice is None and not given and old and old.lattice.kind == FITTED:
            if not was_fitted_to(old.lattice, problem):
                raise InputError(
                    "no cut of the policy to start from holds for this problem",
                    hint="Its lattice was fitted to another process, first datum or horizon.",
                )
            lattice = old.lattice
        if lattice is None:
            how = given, settings.backend, self._context
            lattice = fitted_lattice(problem, options, self._budget(), *how)
        horizon = Horizon(problem.core, lattice.transitions, settings)
        pools = horizon.empty_pools()
        if old is not None:
            kept = old.pools_for(problem.core, lattice, settings)
            pools = [own or empty for own, empty in zip(kept, pools, strict=True)]
        cuts = horizon, pools, self.standing.reach
        return Trained(problem.core, lattice, *cuts, settings, problem.process), held_out

    def _relaxed_cuts(self, start: Trained, environment: Environment) -> list[Pool]:
        """They hold with integers too, and spare the MIPs the long way to sensible states."""
        self._context.emit(Message("Integer columns: training on the relaxation first"))
        horizon = Horizon(
            replace(start.core, integer=None), start.lattice.transitions, self._settings
        )
        how = Standing(), self._options, self._settings, self._context.quiet()
        with closing(Trainer(horizon, environment, None, horizon.empty_pools(), *how)) as trainer:
            trainer.warm_up(self._context.share_of_time(_RELAXING))
            return horizon.unscaled(trainer.pools)

    def _split_data(self) -> tuple[list[Floats], list[Floats]]:
        problem = self._problem
        tables = given_paths(self._options.data, problem.core, observed_data(problem))[0]
        if (count := len(tables[0])) < _LEAST_GIVEN:
            raise InputError(f"a lattice needs at least {_LEAST_GIVEN} paths, not {count}")
        order = stream(self._options.seed, Use.LATTICE, 1).permutation(count)
        held, used = np.split(order, [round(_HELD_OUT * count)])
        return [table[used] for table in tables], [table[held] for table in tables]

    def _budget(self) -> float:
        """The seconds to size a lattice for: a power of two, so that small delays seldom matter."""
        left = max(self._context.deadline - time.monotonic(), 1.0)
        return _USUAL_SECONDS if math.isinf(left) else 2 ** math.floor(math.log2(left / 1.4))


def saved_policy(
    state: State, core: Core, process: Process | None, settings: Settings
) -> Trained | None:
    """The policy in a run's snapshot; None before it had a lattice."""
    if state["lattice"] is None:
        return None
    lattice, pools = Lattice.restored(state["lattice"]), list(map(Pool.restored, state["pools"]))
    horizon = Horizon(core, lattice.transitions, settings)
    return Trained(core, lattice, horizon, pools, state["standing"]["reach"], settings, process)
