"""Checks what the user asks of a saved run, and works out what is left to do."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from nestedsp.api.plan import Plan
from nestedsp.api.saved import SavedRun
from nestedsp.checkpoint import compare
from nestedsp.checkpoint.file import blaming
from nestedsp.checkpoint.probe import fingerprint
from nestedsp.checkpoint.problem import process_from
from nestedsp.errors import CheckpointError, InputError, TooLargeError
from nestedsp.files import PathLike
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.explicit import TreeProcess

Changes: TypeAlias = Mapping[str, Any]

_DIFFERENCES_SHOWN = 5


class Resumption:
    def __init__(self, path: PathLike, changes: Changes, model: Problem | None) -> None:
        self.saved = SavedRun(path)
        self._changes = self._checked(dict(changes))
        self._model = model
        if model is not None:
            self._check_model(model)

    def has_nothing_to_do(self) -> bool:
        saved = self.saved
        limits = saved.options.keys() & self._changes.keys()
        if not saved.finished or any(saved.options[key] != self._changes[key] for key in limits):
            return False
        # Say so now if this installation could not take the run further.
        for kind, plugin in saved.plugins.items():
            if plugin["name"] is not None:
                saved.strategy(kind, self._changes.get(kind))
        return True

    def work(self) -> tuple[Plan, Problem, Tree | None]:
        """The plan and problem, and the whole tree unless the run samples."""
        saved = self.saved
        plan, problem = saved.plan(self._changes), self._saved_problem() or self._model
        if problem is None:
            raise CheckpointError(
                "the run samples a Python model, which no checkpoint holds",
                str(saved.path),
                hint="Name the model again with --model FILE.py (in Python, `model=`).",
            )
        return plan, problem, None if saved.command == "sample" else saved.tree

    def _saved_problem(self) -> Problem | None:
        saved = self.saved
        with blaming(saved.path):
            if saved.command != "sample" and saved.tree is not None:
                return Problem(saved.core, TreeProcess(saved.tree))
            process = process_from(saved.process)
        return None if process is None else Problem(saved.core, process)

    def _checked(self, changes: dict[str, Any]) -> Changes:
        saved = self.saved
        if saved.command != "sample" and "iterations" in changes:
            if "max_iterations" in changes:
                raise InputError("give iterations or max_iterations, not both")
            changes["max_iterations"] = changes.pop("iterations")
        if saved.command == "sample" and "max_iterations" in changes:
            raise InputError("max_iterations is not for a run of `sample`", hint="Use iterations.")
        for key in sorted(changes.keys() - saved.options.keys() - saved.plugins.keys()):
            raise InputError(
                f"{key} is for a run of `sample`, and this is one of `{saved.command}`"
            )
        before, budget = saved.options.get("max_scenarios"), changes.get("max_scenarios")
        if isinstance(budget, int) and (before is None or budget < before):
            raise InputError(f"max_scenarios was {before or 'unlimited'}, and can only be raised")
        return changes

    def _check_model(self, model: Problem) -> None:
        differences = compare.core_differences(self.saved.core, model.core)
        differences = differences or self._data_differences(model)
        if differences:
            lines = "".join(f"\n  - {line}" for line in differences[:_DIFFERENCES_SHOWN])
            raise CheckpointError(
                f"the model differs from the saved one:{lines}",
                str(self.saved.path),
                hint="Resume with the model as it was, or start a new run.",
            )

    def _data_differences(self, model: Problem) -> list[str]:
        saved = self.saved
        if saved.command != "sample" and saved.tree is not None:
            try:
                return list(compare.tree_differences(saved.core, saved.tree, model.tree()))
            except TooLargeError:
                return ["it has more scenarios than it had"]
        problem, given = self._saved_problem(), fingerprint(model)
        with blaming(saved.path):
            before = saved.process["fingerprint"] if problem is None else fingerprint(problem)
            return list(compare.process_differences(saved.core, before, given))
