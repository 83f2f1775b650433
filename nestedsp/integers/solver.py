"""Solves a tree with integer columns by the method that the settings name, or that suits it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import Solver, TreeSolver
from nestedsp.benders.effort import Pace, Sizes
from nestedsp.benders.history import iterations_of
from nestedsp.benders.proof import Proof
from nestedsp.benders.recovery.primal import faint_nodes, first_stage, node_values
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.benders.verdict import Verdict
from nestedsp.context import Context, StoppedError
from nestedsp.errors import SolverError
from nestedsp.events import BendersIteration, Event, Message
from nestedsp.integers.extensive import ExtensiveMip
from nestedsp.integers.loop import IntegerLoop
from nestedsp.integers.race import Race, cheapest, combined
from nestedsp.integers.structure import favours_extensive, integer_scheme, last_integer_stage
from nestedsp.lp.mip import solves_mips
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_integers, with_fixed_stages
from nestedsp.problem.recheck import breach
from nestedsp.problem.tree import Tree
from nestedsp.results.solution import NoDualsError
from nestedsp.results.summary import NodeSolution, Summary, method_name, relative_gap

_HEAD_START, _RELAXATIONS = 0.1, 2
"""Seconds before the other method joins a race, so that a quick solve repeats exactly. Benders
also gets the likely time of so many relaxations of the extensive form, which is no match sooner."""
_PATIENCE = 100
"""Times the effort of the extensive form's relaxation, before Benders can be found too slow."""
_SLOW_GAIN = 0.8
"""The share of its gap that a slow run leaves in doubling its length. A search through binary
states closes the gap at a steady pace, not at a steady ratio."""


def tree_solver(
    core: Core, tree: Tree, settings: Settings, context: Context, fixed: Sequence[Floats] = ()
) -> TreeSolver:
    """The solver for any tree. `fixed` holds given decisions for the first stages."""
    core, tree = with_fixed_stages(core, tree, fixed)
    return (TreeSolver if core.integer is None else IntegerSolver)(core, tree, settings, context)


class IntegerSolver(TreeSolver):
    """Under `auto`, with two threads or more, the method that was not chosen joins in a race."""

    _leader: str | None = None
    """While there is a race, the method that starts it."""

    def _choose(self) -> bool:
        (core, tree), settings = self._problem, self._settings
        sizes, auto = Sizes.of(core, tree), settings.method == "auto"
        scheme = integer_scheme(core, tree, settings.aggregate, lifts=settings.risk is None)
        self._settings = replace(settings, aggregate=scheme)
        self._pace = IntegerPace(sizes, settings.tolerance)
        self._pace.judges = auto and not self.context.executor.remote
        # Whatever was asked for, the extensive form is the last resort.
        self._free = len(scheme) > 1 and sizes.fit_in_memory and settings.method != "extensive"
        self._may_race = auto and self._free and not settings.reproducible
        self._head_start = max(_HEAD_START, _RELAXATIONS * sizes.effort / 1e9)
        is_chosen = auto and self._free and favours_extensive(core, tree, sizes, scheme)
        return len(scheme) == 1 or settings.method == "extensive" or is_chosen

    def _new(self, extensive: bool) -> Solver:
        method = ExtensiveMip if extensive else IntegerBenders
        return method(*self._problem, self._settings, self.context)

    def run(self) -> Summary:
        solvers, executor = self._solvers, self.context.executor
        first = solvers[0 if self._leader == "benders" else -1].summary("limit")
        has_room = executor.workers > 1 and not executor.remote
        if has_room and self._may_race and len(solvers) == 1:
            self._leader, mip_joins = first.method, first.method == "benders"
            solvers.insert(int(mip_joins), self._new(mip_joins))
        self._announce(first, has_room and self._leader is not None)
        if self._leader is None:
            return super().run()
        head_start = self._head_start if self._leader == "benders" else _HEAD_START
        try:
            return self._race(head_start if has_room else math.inf)
        except StoppedError as stop:
            return self.summary(stop.status)

    def _announce(self, first: Summary, races: bool) -> None:
        name = method_name(self._problem[0], first.method, first.aggregation)
        text = f"Integer columns: using {name}"
        if self._settings.method == "benders" and first.method != "benders":
            text += ", since no split into levels has exact cuts"
        if races:
            other = "the extensive form" if first.method == "benders" else "Benders"
            text += f", with {other} beside it if that takes long"
        if not solves_mips(self._settings.backend):
            text += ". The backend solves no MIPs, so HiGHS does"
        self.context.emit(Message(text))

    def _race(self, head_start: float) -> Summary:
        def emit(event: Event) -> None:
            if isinstance(event, BendersIteration):
                own, event = event, iterations_of(self.summary("limit").history[-1:])[0]
                if event.gap <= self._settings.tolerance < own.gap:
                    race.end()
            self.context.emit(event)

        solvers = self._solvers
        race = Race(solvers, (0.0, head_start) if self._leader == "benders" else (head_start, 0.0))
        try:
            found = race.run(replace(self.context, emit=emit))
        finally:
            if len(solvers) == 1:
                self._leader, self._free = None, False
        if found is None:  # One method's solution has met the other's bound.
            broken = breach(*self._problem, self.solution().primal)
            message = broken and f"the bounds met, but {broken}"
            return replace(self.summary("limit" if broken else "optimal"), message=message)
        if found.method == "extensive" and found.iterations:
            self.context.emit(iterations_of(found.history)[-1])
        return found

    def summary(self, status: str) -> Summary:
        if not self._leader:
            return super().summary(status)
        return combined([s.summary(status) for s in self._solvers.copy()], self._problem[0])

    def _best(self) -> int:
        if not self._leader:
            return super()._best()
        return cheapest([solver.summary("limit") for solver in self._solvers], self._problem[0])

    def snapshot(self) -> State:
        return super().snapshot() | {"leader": self._leader}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._leader = state["leader"] if len(self._solvers) > 1 else None

    def _successor(self, solver: Solver, reason: str) -> Solver:
        successor, found = super()._successor(solver, reason), solver.summary("limit")
        if isinstance(successor, ExtensiveMip) and found.message is None and "slow" in reason:
            with suppress(SolverError):
                primal = None if found.objective is None else solver.solution().primal
                successor.adopt(found.lower_bound, found.upper_bound, primal)
        return successor

    def solution(self, exact: bool = False) -> NodeSolution:
        """The best decisions. If `exact`, also where a node weighed too little to steer them."""
        (core, tree), risk, found = self._problem, self._settings.risk, super().solution()
        if not exact:
            return found
        if risk and not last_integer_stage(core):
            rest, same = with_fixed_stages(core, tree, [found.primal[0][0]])
            with self._aside(replace(rest, integer=None), same) as (solver, summary):
                return found if summary.objective is None else solver.solution(exact=True)
        primal, unbounded = [stage.copy() for stage in found.primal], []
        for node in faint_nodes(tree, (core.stages,), risk):
            subtree, old = tree.subtree(node)
            stage, place = int(tree.stage[node]), old - tree.stage_start[subtree.stage]
            given = [primal[earlier][place[earlier]] for earlier in range(stage)]
            with self._aside(*with_fixed_stages(core, subtree, given)) as (solver, summary):
                if summary.objective is None:
                    unbounded.append(old[stage:])
                    continue
                for later, own in list(enumerate(solver.solution(exact=True).primal))[stage:]:
                    primal[later][place[subtree.nodes(later)]] = own
        value = node_values(core, tree, primal, risk)
        for nodes in unbounded:
            value[nodes], value[nodes[0]] = np.nan, np.inf if core.maximize else -np.inf
        return NodeSolution(primal, value)

    def duals(self) -> list[Floats]:
        """Those of the LP in which every integer is fixed at its value."""
        fixed = with_fixed_integers(*self._problem, self.solution().primal)
        with self._aside(*fixed) as (solver, found):
            if found.status != "optimal":
                raise NoDualsError(f"there are no duals: with the integers fixed, {found.message}")
            return solver.duals()

    @contextmanager
    def _aside(self, core: Core, tree: Tree) -> Iterator[tuple[TreeSolver, Summary]]:
        """The solver of another problem, with what it found."""
        settings = replace(self._settings, method="auto", aggregate="auto", max_iterations=None)
        with closing(tree_solver(core, tree, settings, self.context.quiet())) as solver:
            found = solver.run()
            self.context.check()
            yield solver, found


class IntegerPace(Pace):
    """A MIP's effort cannot be foreseen, so Benders goes on for as long as it gains ground."""

    judges = True

    def is_too_slow(self, run: Summary) -> bool:
        self._count(run.work)
        if (
            not self.judges
            or run.iterations < 4
            or sum(self.efforts) < _PATIENCE * self._sizes.effort
        ):
            return False
        before, now = (relative_gap(*run.history[row, 1:3]) for row in (run.iterations // 2, -1))
        return now > _SLOW_GAIN * before > 0


class IntegerProof(Proof):
    """No duals can confirm a bound from a search. What fails here goes to the extensive form."""

    def settle(self) -> None:
        loop, setup = self._loop, self._loop.setup
        if loop.bounds.best is not None and loop.bounds.gap <= setup.settings.tolerance:
            primal = [first_stage(setup, loop.bounds.best)[None]]
            if broken := breach(setup.core, setup.tree, primal):
                loop.verdict = Verdict("unproved", f"the bounds met, but {broken}")

    def take_whole(self) -> bool:
        return False


class IntegerBenders(NestedBenders):
    _LOOP, _PROOF = IntegerLoop, IntegerProof
