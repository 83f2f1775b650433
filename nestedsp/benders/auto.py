"""Solves a tree by the method that the settings name, or by the one that suits it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.effort import Pace, Sizes
from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.history import iterations_of
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context, StoppedError
from nestedsp.errors import SolverError
from nestedsp.events import Message
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_stages
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import NodeSolution, Summary, relative_gap

Solver: TypeAlias = NestedBenders | ExtensiveForm

_SLOW = "slow"


class TreeSolver:
    """Has the methods of `NestedBenders`.

    Under `auto`, a method that is too slow or cannot prove its answer hands over to the other,
    once. What it found stands until the other has found better.
    """

    def __init__(
        self,
        core: Core,
        tree: Tree,
        settings: Settings,
        context: Context,
        fixed: Sequence[Floats] = (),
    ) -> None:
        self._problem = with_fixed_stages(core, tree, fixed)
        self._settings, self.context = settings, context
        self._solvers = [self._new(self._choose())]

    def _choose(self) -> bool:
        """Settles whether the method may change. Returns whether the extensive form starts."""
        settings, sizes = self._settings, Sizes.of(*self._problem)
        self._pace = Pace(sizes, settings.tolerance)
        # Only Benders can use a cluster. But a reproducible result must not depend on having one.
        on_cluster = self.context.executor.remote and not settings.reproducible
        self._free = settings.method == "auto" and sizes.fit_in_memory and not on_cluster
        return settings.method == "extensive" or (self._free and sizes.favour_extensive)

    def _new(self, extensive: bool) -> Solver:
        method = ExtensiveForm if extensive else NestedBenders
        return method(*self._problem, self._settings, self.context)

    def run(self) -> Summary:
        while True:
            solver, may_switch = self._solvers[-1], self._free and len(self._solvers) == 1
            try:
                found = self._run(solver)
            except SolverError:
                if not may_switch:
                    raise
                # Nothing that it found can be trusted.
                self._solvers, self._free = [self._successor(solver, "has failed")], False
                continue
            slow = found.status == _SLOW
            if not (
                may_switch and (slow or (found.status == "limit" and found.message is not None))
            ):
                return self.summary("limit" if slow else found.status)
            reason = "is converging slowly" if slow else "cannot prove an optimum"
            self._solvers.append(self._successor(solver, reason))

    def _run(self, solver: Solver) -> Summary:
        def judge_pace() -> None:
            if self._pace.is_too_slow(solver.summary(_SLOW)):
                raise StoppedError(_SLOW)
            self.context.on_safe_point()

        if isinstance(solver, NestedBenders):
            watched = replace(self.context, on_safe_point=judge_pace)
            solver.context = watched if self._free else self.context
            return solver.run()
        solver.context, before = self.context, solver.summary(_SLOW).iterations
        found = solver.run()
        if found.iterations > before:
            self.context.emit(iterations_of(self.summary(found.status).history)[-1])
        return found

    def _successor(self, solver: Solver, reason: str) -> Solver:
        solver.close()
        extensive = isinstance(solver, NestedBenders)
        old, new = ("Benders", "the extensive form")[:: 1 if extensive else -1]
        self.context.emit(Message(f"Changing to {new}, since {old} {reason}"))
        return self._new(extensive)

    def summary(self, status: str) -> Summary:
        """What is known now, under this status. The history and work are those of both methods."""
        parts = [solver.summary(status) for solver in self._solvers]
        if len(parts) == 1:
            return parts[0]
        first, second = parts
        later = second.history.copy()
        later[:, [0, 3, 4]] += first.history[-1, [0, 3, 4]] if first.iterations else 0
        history, work = np.vstack([first.history, later]), Work()
        for part in parts:
            work.add(part.work)
        best = second if status in ("infeasible", "unbounded") else parts[self._best()]
        message = best.message or (second.message if status == "limit" else None)
        return replace(best, iterations=len(history), history=history, work=work, message=message)

    def _best(self) -> int:
        """The last solver, unless it is short of the optimum and the first has done better."""
        first, last = (self._solvers[index].summary(_SLOW) for index in (0, -1))
        old, new = (relative_gap(part.lower_bound, part.upper_bound) for part in (first, last))
        return 0 if last.objective is None or new > max(old, self._settings.tolerance) else -1

    def _answering(self) -> Solver:
        solver = self._solvers[self._best()]
        solver.context = self.context
        return solver

    def solution(self, exact: bool = False) -> NodeSolution:
        return self._answering().solution(exact)

    def duals(self) -> list[Floats]:
        return self._answering().duals()

    def start_from(self, first_stage: Floats | None) -> None:
        if isinstance(solver := self._solvers[0], NestedBenders):
            solver.start_from(first_stage)

    def inherit(self, previous: "TreeSolver") -> None:
        new, old = self._solvers[0], previous._solvers[0]
        if isinstance(new, NestedBenders) and isinstance(old, NestedBenders):
            new.inherit(old)
        self.start_from(previous.summary("limit").first_stage)

    def snapshot(self) -> State:
        """The first method's own, with the successor's within it."""
        first, *others = (solver.snapshot() for solver in self._solvers)
        if self._free:
            first["efforts"] = np.array(self._pace.efforts)
        return first | {"successor": others[0]} if others else first

    def restore(self, state: State) -> None:
        """The saved methods go on, whatever would be chosen now."""
        unused, self._solvers = self._solvers[0], []
        for saved in filter(None, (state, state.get("successor"))):
            extensive = "sweep" not in saved
            fits = isinstance(unused, ExtensiveForm) == extensive
            self._solvers.append(unused if fits else self._new(extensive))
            self._solvers[-1].restore(saved)
        if "efforts" in state:
            self._pace.efforts = state["efforts"].tolist()

    def close(self) -> None:
        for solver in self._solvers:
            solver.context = self.context
            solver.close()
            solver.context = Context()  # It must not keep a cluster alive.
