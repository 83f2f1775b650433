"""Moves up and down the levels below the root, solving what has changed and passing cuts up."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State, sum_by
from nestedsp.benders.contract import Direction, Position
from nestedsp.benders.cuts import Cuts
from nestedsp.benders.dispatch import Dispatcher
from nestedsp.benders.layer import Layer, Solved
from nestedsp.benders.messages import Fault, JobStatus
from nestedsp.benders.recovery.diagnosis import Blame
from nestedsp.benders.separation import Separator
from nestedsp.benders.settings import Settings
from nestedsp.benders.structure.levels import Decomposition
from nestedsp.context import Context
from nestedsp.model.tree import Tree


class UnboundedLeafError(Exception):
    """A subproblem with no future is unbounded, so the problem is unbounded or infeasible."""


class Sweep:
    """A step changes nothing until its LPs are all solved, so one that is stopped can be redone."""

    def __init__(self, problem: Decomposition, tree: Tree, settings: Settings) -> None:
        self.levels = problem.levels
        self.dispatcher = Dispatcher(problem)
        stores = [store.value for store in self.dispatcher.stores]
        self.blame = [
            Blame(tree, len(level.tiers), store)
            for level, store in zip(self.levels, stores, strict=True)
        ]
        self.separators = [
            Separator(above, level, store, settings.cuts, blame)
            for above, level, store, blame in zip(
                self.levels, self.levels[1:], stores, self.blame[1:], strict=False
            )
        ]
        """For each level but the last, the maker of its cuts."""
        self._protocol = settings.protocol
        self.layers: list[Layer | None] = [Layer.top(self.levels[0])] + [None] * len(
            self.separators
        )
        self.level = 0
        self.arrived = Direction.FORWARD
        self._gains = np.full(len(self.levels), np.inf)

    def layer(self, level: int) -> Layer:
        layer = self.layers[level]
        assert layer is not None
        return layer

    def current(self) -> list[Layer]:
        return [self.layer(level) for level in range(len(self.levels))]

    @property
    def cuts(self) -> int:
        return sum(len(store.value) for store in self.dispatcher.stores)

    def descend(self) -> None:
        above, self.level = self.layer(self.level), self.level + 1
        last = self.level == len(self.separators)
        self.layers[self.level] = above.below(
            self.levels[self.level], last, self.layers[self.level]
        )
        self.arrived = Direction.FORWARD

    def step(
        self, context: Context, threshold: float, iteration: int, gap: float, floor: int = 0
    ) -> bool:
        """Solve the current level and move on. Returns whether the layers are a full solution.

        Levels down to `floor` go back only when all below them is settled.
        """
        if self.level == len(self.separators):
            return self._step_last(context, threshold)
        solved_any, faults = self._solve_stale(context)
        layer = self.layer(self.level)
        proposal = self.separators[self.level - 1].propose(
            layer, self._sums(layer), faults, threshold
        )
        settled_below = self.arrived is Direction.BACK and not solved_any
        back = settled_below or not layer.results.feasible
        if not back and len(proposal.cuts) and self.level > floor:
            below = float(self._gains[self.level + 1 :].sum())
            where = (self.level, len(self.levels), iteration, self.arrived)
            position = Position(*where, len(proposal.cuts), proposal.gain, below, gap)
            back = self._protocol.direction(position) is Direction.BACK
        if back:
            self._ascend(proposal.cuts, proposal.gain)
        else:
            self.descend()
        return False

    def _solve_stale(self, context: Context) -> tuple[bool, list[Fault]]:
        layer, store = self.layer(self.level), self.dispatcher.stores[self.level].value
        jobs, results = layer.jobs, layer.results
        stale = (results.status == JobStatus.UNSOLVED) | (results.status == JobStatus.INFEASIBLE)
        outdated = store.newest[jobs.exit_pool] >= results.cuts_seen[jobs.exit_job]
        stale[jobs.exit_job[outdated]] = True
        order = jobs.by_family[stale[jobs.by_family]]
        if not len(order):
            return False, []
        answers = self.dispatcher.solve(context, self.level, layer, order)
        if (answers.status == JobStatus.UNBOUNDED).any():
            raise UnboundedLeafError
        solved = results.updated(jobs, order, Solved.of(answers, len(store)))
        self.layers[self.level] = replace(layer, solved=solved)
        return True, answers.faults

    def _sums(self, layer: Layer) -> Floats:
        results = layer.results
        table = results.linear * layer.jobs.probability[:, None]
        table[results.status != JobStatus.OPTIMAL] = np.nan
        return sum_by(self.separators[self.level - 1].slots(layer.jobs).of_job, table)[1]

    def _step_last(self, context: Context, threshold: float) -> bool:
        layer = self.layer(self.level)
        jobs, new = layer.jobs, np.isnan(layer.value)
        if not new.any():
            self._ascend(Cuts.none(layer.state.shape[1]), 0.0)
            return True
        slots = self.separators[-1].slots(jobs)
        order = jobs.by_family if new.all() else jobs.by_family[new[jobs.visit[jobs.by_family]]]
        answers = self.dispatcher.solve(context, self.level, layer, order, slots.of_job)
        if (answers.status == JobStatus.UNBOUNDED).any():
            raise UnboundedLeafError
        assert answers.slot is not None
        sums = np.full((len(slots.visit), answers.linear.shape[1]), np.nan)
        filled, totals = sum_by(answers.slot, answers.linear)
        sums[filled] = totals
        value = np.where(new, np.add.reduceat(sums[:, 0], slots.start[:-1]), layer.value)
        proposal = self.separators[-1].propose(layer, sums, answers.faults, threshold)
        self.layers[self.level] = replace(layer, value=value, lacking=proposal.lacking)
        self._ascend(proposal.cuts, proposal.gain)
        return not np.isnan(value).any()

    def _ascend(self, cuts: Cuts, gain: float) -> None:
        self._gains[self.level] = gain
        self.level -= 1
        self.arrived = Direction.BACK
        self.dispatcher.stores[self.level].value.extend(cuts)
        self.dispatcher.work.cuts += len(cuts)

    def deepest_boxed(self) -> int | None:
        """Levels above it get no cuts, so widening their boxes would not help."""
        for level in range(len(self.layers) - 1, -1, -1):
            layer = self.layers[level]
            if layer and layer.solved and (layer.solved.status == JobStatus.BOXED).any():
                return level
        return None

    def forget_results(self) -> None:
        """Have every job below the root solved again."""
        self.layers[1:] = [None] * len(self.separators)
        self.arrived = Direction.FORWARD

    def snapshot(self) -> State:
        dispatcher = self.dispatcher
        levels = [
            {
                "layer": None if layer is None else layer.snapshot(),
                "bases": bases.snapshot(),
                "cuts": dict(vars(store.value.cuts)),
            }
            for layer, bases, store in zip(
                self.layers, dispatcher.bases, dispatcher.stores, strict=True
            )
        ]
        return {
            "levels": levels,
            "edge_group": [separator.edge_group.copy() for separator in self.separators],
            "level": self.level,
            "arrived": self.arrived.value,
            "gains": self._gains.copy(),
            "lp_tolerance": dispatcher.tolerance,
            "farthest": dispatcher.farthest,
            "reach": dispatcher.reach.copy(),
        }

    def restore(self, state: State) -> None:
        dispatcher = self.dispatcher
        for index, (level, saved) in enumerate(zip(self.levels, state["levels"], strict=True)):
            layer = saved["layer"]
            self.layers[index] = None if layer is None else Layer.restored(level, layer)
            dispatcher.bases[index].restore(saved["bases"])
            dispatcher.stores[index].value.extend(Cuts(**saved["cuts"]))
        for separator, groups in zip(self.separators, state["edge_group"], strict=True):
            separator.edge_group = np.array(groups)
        self.level, self.arrived = state["level"], Direction(state["arrived"])
        self._gains, dispatcher.farthest = np.array(state["gains"]), state["farthest"]
        dispatcher.tolerance, dispatcher.reach = state["lp_tolerance"], np.array(state["reach"])
