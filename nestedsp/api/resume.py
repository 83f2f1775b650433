"""Turns a checkpoint, and what the user asks of it, into a result or into more work."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, cast

from nestedsp.api.commands import command_named
from nestedsp.api.commands.contract import Afterwards, Command, TreeCommand
from nestedsp.api.plan import Plan
from nestedsp.api.results import RESULTS, Result, with_policy
from nestedsp.api.risk import RiskChoice
from nestedsp.benders.settings import Settings
from nestedsp.checkpoint.models import check_model, saved_problem
from nestedsp.checkpoint.saved import SavedRun
from nestedsp.errors import CheckpointError, InputError
from nestedsp.files import PathLike
from nestedsp.problem.problem import Problem
from nestedsp.results.records import NO_TREE

Changes: TypeAlias = Mapping[str, Any]
_FAILED = ("infeasible", "unbounded")


class Resumption:
    def __init__(
        self, path: PathLike, changes: Changes, model: Problem | None, needs_tree: bool = False
    ) -> None:
        self.saved = SavedRun(path)
        if needs_tree and self.saved.command == "train":
            raise InputError(NO_TREE, str(path))
        self._changes = self._checked(dict(changes))
        self._model = model
        if model is not None:
            if "risk" in self.saved.plugins:
                risk = RiskChoice.of(self.saved.strategy("risk", changes.get("risk")))
                self._model = model = risk.applied(model)
            check_model(self.saved, model)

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

    def work(self) -> tuple[Plan, Problem]:
        saved, changes = self.saved, self._changes
        strategies = {kind: saved.strategy(kind, changes.get(kind)) for kind in saved.plugins}
        with saved.blamed():
            plan = Plan.of(saved.command, changes, saved.options | dict(changes) | strategies)
        problem = saved_problem(saved) or self._model
        if problem is None:
            raise CheckpointError(
                "the run samples a Python model, which no checkpoint holds",
                str(saved.path),
                hint="Name the model again with --model FILE.py (in Python, `model=`).",
            )
        return plan, problem

    def restore(self, command: Command) -> None:
        with self.saved.blamed():
            command.restore(self.saved.contents["state"])

    def _checked(self, changes: dict[str, Any]) -> Changes:
        saved = self.saved
        samples = saved.command in ("sample", "train")
        if not samples and "iterations" in changes:
            if "max_iterations" in changes:
                raise InputError("give iterations or max_iterations, not both")
            changes["max_iterations"] = changes.pop("iterations")
        if samples and "max_iterations" in changes:
            cause = f"max_iterations is not for a run of `{saved.command}`"
            raise InputError(cause, hint="Use iterations.")
        if "risk" in changes and "risk" not in saved.plugins:
            raise InputError("the run has no risk measure, and its cuts hold for none")
        for key in sorted(changes.keys() - saved.options.keys() - saved.plugins.keys()):
            owner = "train" if key == "gap" else "sample"
            raise InputError(
                f"{key} is for a run of `{owner}`, and this is one of `{saved.command}`"
            )
        before, budget = saved.options.get("max_scenarios"), changes.get("max_scenarios")
        if isinstance(budget, int) and (before is None or budget < before):
            raise InputError(f"max_scenarios was {before or 'unlimited'}, and can only be raised")
        return changes


def saved_result(saved: SavedRun, afterwards: Afterwards) -> Result:
    """The result in a checkpoint. It solves nothing, and needs neither plugins nor the model."""
    fields, settings = saved.result_fields(), partial(_settings, saved)
    if saved.tree is not None and fields["objective"] is not None:
        command = cast(TreeCommand, command_named(saved.command))
        fields["_solution"] = command.saved_solution(saved, saved.tree, settings, afterwards)
    if saved.command == "train" and fields["iterations"] and fields["status"] not in _FAILED:
        from nestedsp.api.commands.train import Train

        fields["_policy"] = partial(Train.saved_policy, saved, settings)
    result = RESULTS[saved.command](**fields)
    return with_policy(result, settings)


def _settings(saved: SavedRun) -> Settings:
    """The run's own, but with the built-in strategy for any that is not to be had here."""
    # No other measure would give the same answers.
    strategies = {"risk": saved.strategy("risk")} if "risk" in saved.plugins else {}
    for kind in saved.plugins.keys() - strategies.keys():
        with suppress(CheckpointError):
            strategies[kind] = saved.strategy(kind)
    return Plan.of(saved.command, {}, saved.options | strategies).settings
