"""The results that users get: the plain records, with ways to show and export them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from nestedsp.api.plan import Plan
from nestedsp.benders.settings import Settings
from nestedsp.errors import NestedspError
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess
from nestedsp.report.frames import across_stages, frame, labelled
from nestedsp.results.named import Named
from nestedsp.results.records import EvpiRecord, Record, SampleRecord, TrainRecord
from nestedsp.results.solution import Key

if TYPE_CHECKING:
    import pandas

    from nestedsp.api.policy import Policy


class Result(Record):
    """The end of a run, whether or not it reached an optimum."""

    @cached_property
    def policy(self) -> "Policy":
        """The rule that decides every stage. After `solve`, it is made when first asked for."""
        if self._policy is None:
            hint = "`train` gives one, and so does an optimal `solve`"
            raise NestedspError(f"there is no policy: the run ended as '{self.status}'; {hint}")
        policy: Policy = self._policy()
        return policy

    def __post_init__(self) -> None:
        super().__post_init__()
        # The plain records know nothing of pandas.
        if self.first_stage:
            named = Named(self.first_stage.values(), self.core.variables(), 0, labelled)
            object.__setattr__(self, "first_stage", named)
        if self._solution is not None:
            self._solution._present = labelled
            total = self.cvar is not None or isinstance(self, SampleRecord)
            self._solution._nested_risk = bool(self.risk) and not total

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        from nestedsp.report.json import result_json

        return result_json(self)

    def to_pandas(self, table: str = "variables") -> "pandas.DataFrame":
        """One of the tables variables, constraints, reduced_costs, nodes, bounds and history."""
        return frame(self, table)

    def table(self, name: Key, of: str | None = None) -> "pandas.DataFrame":
        """One variable or constraint at all stages, with a row a node and a column a label.

        `of` is value, dual or reduced_cost: by default a variable's value, or a constraint's dual.
        """
        return across_stages(self, name, of)

    def __str__(self) -> str:
        from nestedsp.report.tables import tables

        return "\n\n".join(table.text() for table in tables(self))

    def _repr_html_(self) -> str:
        from nestedsp.report.tables import tables

        return "\n".join(table.html() for table in tables(self))


class EvpiResult(Result, EvpiRecord):
    """A solve, and what information and a stochastic model are worth."""


class SampleResult(Result, SampleRecord):
    """The last sampled tree. Its objective is an estimate, and no bound on the optimum."""

    def sampled_problem(self) -> Problem:
        """The last tree as a problem of its own, to solve again or to write as SMPS."""
        if self.tree is None:
            raise NestedspError(f"there is no sampled tree: the run ended as '{self.status}'")
        return Problem(self.core, TreeProcess(self.tree))


class TrainResult(Result, TrainRecord):
    """A policy, and an interval round the optimum."""


@dataclass(frozen=True)
class _PolicyOfTree:
    """Makes the policy of a solved tree. A pickle of it has no model, which may be a closure."""

    listed: Problem
    settings: Callable[[], Settings]
    model: Problem | None = None

    def __call__(self) -> "Policy":
        from nestedsp.api.policy import policy_of

        return policy_of(self.model or self.listed, self.settings())

    def __reduce__(self) -> tuple[Any, ...]:
        plain = partial(replace, Plan.of("solve", {}).settings, risk=self.settings().risk)
        return _PolicyOfTree, (self.listed, plain)


def with_policy(
    result: Result, settings: Callable[[], Settings], model: Problem | None = None
) -> Result:
    """Gives an optimal solve the means to make its policy."""
    if result.status != "optimal" or result.tree is None:
        return result
    listed = Problem(result.core, TreeProcess(result.tree), len(result.tree))
    return replace(result, _policy=_PolicyOfTree(listed, settings, model))


RESULTS: dict[str, type[Result]] = {
    "solve": Result,
    "evpi": EvpiResult,
    "sample": SampleResult,
    "train": TrainResult,
}
"""By command."""
