"""Solves a tree with integer columns by the method that the settings name, or that suits it."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.benders.auto import Solver, TreeSolver
from nestedsp.benders.effort import Pace, Sizes
from nestedsp.benders.proof import Proof
from nestedsp.benders.recovery.primal import faint_nodes, first_stage, node_values
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.benders.verdict import Verdict
from nestedsp.context import Context
from nestedsp.errors import SolverError
from nestedsp.events import Message
from nestedsp.integers.extensive import ExtensiveMip
from nestedsp.integers.loop import IntegerLoop
from nestedsp.integers.structure import integer_scheme, last_integer_stage
from nestedsp.lp.mip import solves_mips
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_integers, with_fixed_stages
from nestedsp.problem.recheck import breach
from nestedsp.problem.tree import Tree
from nestedsp.results.solution import NoDualsError
from nestedsp.results.summary import NodeSolution, Summary, method_name, relative_gap

_SMALL, _SMALL_NESTED = 1000, 20_000
"""Rows and columns. A smaller extensive form is seldom hard enough for Benders to gain. With
integers in three stages or more, a pass has many MIPs, and Benders gains later."""
_LARGE_ROOT = 0.2
"""Of the columns. With more, the root's many MIPs cost as much as the one of the whole."""
_WIDE = 4
"""Linking columns for each scenario. From here on, a pass brings too few cuts to describe them."""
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
    def _choose(self) -> bool:
        (core, tree), settings = self._problem, self._settings
        sizes, auto = Sizes.of(core, tree), settings.method == "auto"
        scheme = (core.stages,) if settings.risk else integer_scheme(core, tree, settings.aggregate)
        self._settings = replace(settings, aggregate=scheme)
        self._pace = IntegerPace(sizes, settings.tolerance)
        self._pace.judges = auto and not self.context.executor.remote
        # Whatever was asked for, the extensive form is the last resort.
        self._free = len(scheme) > 1 and sizes.fit_in_memory and settings.method != "extensive"
        root = int(np.diff(core.column_start)[tree.stage[tree.stage < scheme[0]]].sum())
        most = _SMALL_NESTED if last_integer_stage(core) > 1 else _SMALL
        whole = sizes.rows + sizes.columns <= most or root >= _LARGE_ROOT * sizes.columns
        whole = whole or sizes.links >= _WIDE * sizes.scenarios
        return len(scheme) == 1 or settings.method == "extensive" or (auto and self._free and whole)

    def _new(self, extensive: bool) -> Solver:
        method = ExtensiveMip if extensive else IntegerBenders
        return method(*self._problem, self._settings, self.context)

    def run(self) -> Summary:
        now, core = self._solvers[-1].summary("limit"), self._problem[0]
        text = f"Integer columns: using {method_name(core, now.method, now.aggregation)}"
        if self._settings.method == "benders" and now.method != "benders":
            exact = "no level has a binary state or is the last with integers"
            text += ", as under any nested risk" if self._settings.risk else f", since {exact}"
        if not solves_mips(self._settings.backend):
            text += ". The backend solves no MIPs, so HiGHS does"
        self.context.emit(Message(text))
        return super().run()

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
