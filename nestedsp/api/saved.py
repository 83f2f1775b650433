"""A run as its checkpoint holds it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from nestedsp.api.job import Afterwards, Job
from nestedsp.api.plan import Plan, Strategy
from nestedsp.api.records import result_from
from nestedsp.api.results import Result
from nestedsp.api.solution import Solution
from nestedsp.api.solving import Details, duals_afresh
from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.benders.summary import NodeSolution
from nestedsp.checkpoint.file import blaming, read_checkpoint
from nestedsp.checkpoint.problem import core_from, tree_from
from nestedsp.context import Context
from nestedsp.errors import CheckpointError
from nestedsp.files import PathLike
from nestedsp.problem.tree import Tree


class SavedRun:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._stamp = _stamp(self.path)
        self.contents = contents = read_checkpoint(self.path)
        with blaming(self.path):
            self.command: str = contents["command"]
            self.finished: bool = contents["finished"]
            self.every: float | None = contents["checkpoint_every"]
            self.options: State = contents["options"]
            self.plugins: State = contents["plugins"]
            self.process: State = contents["problem"]["process"]
            self.core = core_from(contents["problem"]["core"])
            self.tree = None if contents["tree"] is None else tree_from(contents["tree"])
            self.seconds = {
                phase: contents["result"].get(f"{phase}_seconds", 0.0)
                for phase in ("read", "solve", "evpi")
            }

    def is_stale(self) -> bool:
        return self._stamp != _stamp(self.path)

    def strategy(self, kind: str, given: object = None) -> Strategy:
        with blaming(self.path):
            return Strategy.restored(kind, self.plugins[kind], given, str(self.path))

    def plan(self, changes: Mapping[str, Any]) -> Plan:
        strategies = {kind: self.strategy(kind, changes.get(kind)) for kind in self.plugins}
        with blaming(self.path):
            return Plan.of(self.command, changes, self.options | dict(changes) | strategies)

    def restore(self, job: Job) -> None:
        with blaming(self.path):
            job.restore(self.contents["state"])

    def result(self, afterwards: Afterwards) -> Result:
        """Solves nothing, and needs neither plugins nor the model."""
        with blaming(self.path):
            # Early files have the method only among their options.
            record, solution = {"method": self.options["method"]} | self.contents["result"], None
            if self.tree is not None and record["first_stage"] is not None:
                details = _SavedDetails(self, self.tree, afterwards)
                solution = Solution(self.core, self.tree, details.primal, details.duals)
            return result_from(
                self.command, record, core=self.core, tree=self.tree, _solution=solution
            )


class _SavedDetails:
    """Node values and duals from the file, or else from a solver restored from it."""

    def __init__(self, saved: SavedRun, tree: Tree, afterwards: Afterwards) -> None:
        self._saved = saved
        self._tree = tree
        self._afterwards = afterwards

    def primal(self) -> NodeSolution:
        saved = self._saved
        with blaming(saved.path):
            if (stored := saved.contents["solution"]) is not None:
                return NodeSolution(stored["primal"], stored["value"])
            if saved.command == "sample":
                from nestedsp.sampling.run import saved_summary

                last = saved_summary(saved.core, saved.contents["state"]["sampling"]).last
                assert last is not None
                return last.solution
        return self._restored.primal()

    def duals(self) -> list[Floats]:
        if self._saved.command == "sample":
            return duals_afresh(self._saved.core, self._tree, self._settings, self._afterwards)
        return self._restored.duals()

    @cached_property
    def _settings(self) -> Settings:
        """The run's own, but with the built-in strategy for any that is not to be had here."""
        saved, strategies = self._saved, {}
        for kind in saved.plugins:
            with suppress(CheckpointError):
                strategies[kind] = saved.strategy(kind)
        return Plan.of(saved.command, {}, saved.options | strategies).settings

    @cached_property
    def _restored(self) -> Details:
        saved = self._saved
        with blaming(saved.path):
            solver = TreeSolver(saved.core, self._tree, self._settings, Context())
            solver.restore(saved.contents["state"]["solver"])
            return Details(
                solver, saved.contents["result"]["status"] == "optimal", self._afterwards
            )


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
