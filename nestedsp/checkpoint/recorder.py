"""Puts a run into its checkpoint."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

from nestedsp.arrays import State
from nestedsp.checkpoint.lock import locked
from nestedsp.checkpoint.probe import fingerprint
from nestedsp.checkpoint.problem import core_state, process_state, tree_state
from nestedsp.checkpoint.results import result_state
from nestedsp.checkpoint.saved import SavedRun
from nestedsp.checkpoint.saver import Saver
from nestedsp.checkpoint.strategies import strategy_state
from nestedsp.context import StoppedError
from nestedsp.errors import CheckpointError, NestedspError
from nestedsp.events import Event
from nestedsp.files import PathLike, check_writable
from nestedsp.problem.problem import Problem
from nestedsp.registry.strategy import Strategy
from nestedsp.results.records import Record
from nestedsp.watch import Watch

_SAVING = "saving the checkpoint"


class Plan(Protocol):
    """What decides a run's answer."""

    @property
    def command(self) -> str: ...
    @property
    def lists_tree(self) -> bool: ...
    @property
    def strategies(self) -> Mapping[str, Strategy]: ...
    def options(self) -> State: ...


class Running(Protocol):
    def interim(self) -> Record: ...
    def snapshot(self) -> State: ...


class Recorder:
    """Saves a run. In order: claim the file, `describe`, `begin`, safe points, `end`."""

    _plan: Plan
    _problem: State
    _running: Running

    def __init__(
        self,
        path: PathLike,
        every: float | None,
        emit: Callable[[Event], None],
        resources: ExitStack,
        watch: Watch,
    ) -> None:
        check_writable(path)
        self._path = Path(path)
        if self._path.exists() and not self._path.is_file():
            raise CheckpointError("a checkpoint must be an ordinary file", str(path))
        resources.enter_context(locked(self._path))
        self._every = None if every is None else float(every)
        self._watch = watch
        self._saver = Saver(self._path, every, emit)
        self.request = self._saver.request

    def claim_new(self, overwrite: bool) -> None:
        if self._path.exists() and not overwrite:
            raise CheckpointError(
                "the checkpoint exists already",
                str(self._path),
                hint=f"Go on with `nestedsp resume {self._path}`, or replace it with --overwrite.",
            )

    def claim_for(self, saved: SavedRun, overwrite: bool) -> None:
        if not (self._path.exists() and os.path.samefile(self._path, saved.path)):
            self.claim_new(overwrite)
        elif saved.is_stale():
            cause = "another run saved this checkpoint while it was being read"
            raise CheckpointError(cause, str(self._path), hint="Resume again.")

    def describe(self, problem: Problem, plan: Plan) -> None:
        self._plan = plan
        process: State | None = {"kind": "tree"}
        if not plan.lists_tree:
            process = process_state(problem.process)
            process = process or {"kind": "python", "fingerprint": fingerprint(problem)}
        self._problem = {"core": core_state(problem.core), "process": process}

    def carry_on(self, saved: SavedRun, plan: Plan) -> None:
        self._plan, self._problem = plan, saved.contents["problem"]

    def begin(self, running: Running) -> None:
        self._running = running
        with self._watch.shielded(_SAVING):
            self._watch.call(_SAVING, lambda: self._saver.save(self._interim))

    def safe_point(self) -> None:
        """Saves if that is due. It alone is called on the command's thread."""
        with self._watch.shielded(_SAVING):
            self._saver.save_if_due(self._interim)

    def end(self, result: Record, finished: bool) -> None:
        solution, found = None, result._solution
        if found is not None and (finished or not self._plan.lists_tree):
            # Without it the file is still good: loading then finds the solution anew.
            with suppress(StoppedError, NestedspError, MemoryError):
                nodes = self._watch.call("finding all decisions", lambda: found._primal, hasty=True)
                solution = {"primal": nodes.primal, "value": nodes.value}

        def contents() -> State:
            return self._contents(result) | {"finished": finished, "solution": solution}

        with self._watch.shielded(_SAVING):
            self._watch.call(_SAVING, lambda: self._saver.save(contents, announce=not finished))

    def _interim(self) -> State:
        return self._contents(self._running.interim()) | {"finished": False, "solution": None}

    def _contents(self, result: Record) -> State:
        plan = self._plan
        return {
            "command": plan.command,
            "checkpoint_every": self._every,
            "options": plan.options(),
            "plugins": {
                kind: strategy_state(strategy) for kind, strategy in plan.strategies.items()
            },
            "problem": self._problem,
            "tree": None if result.tree is None else tree_state(result.tree),
            "result": result_state(plan.command, result),
            "state": self._running.snapshot(),
        }
