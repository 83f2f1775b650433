"""A problem: a core LP split by stage, and the process that fills in its random values."""

from dataclasses import dataclass

from nestedsp.errors import TooLargeError
from nestedsp.problem.core import Core
from nestedsp.problem.process import Process
from nestedsp.problem.tree import Tree
from nestedsp.wording import format_count

MAX_NODES = 20_000_000
_SAMPLED_STAGES = 3
"""A sampled tree of more stages branches thinly, and training serves better."""
_NUMBERED_NODES = 2**31 - 1
"""No limit can be raised past this, since node numbers have 32 bits."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A multistage stochastic linear program."""

    core: Core
    process: Process
    max_nodes: int = MAX_NODES
    """`tree` refuses to list more nodes than this."""

    @property
    def scenarios(self) -> int | None:
        """The number of scenarios; None if the data are continuous."""
        return self.process.scenarios()

    def tree(self) -> Tree:
        """The full scenario tree."""
        counts, scenarios = self.process.node_counts(), self.scenarios
        hint = "Use `nestedsp sample` (in Python, `nestedsp.sample`) to solve a sampled tree"
        if self.core.stages > _SAMPLED_STAGES:
            hint = "Use `nestedsp train` (in Python, `nestedsp.train`) for a policy and an interval"
            hint += ", or `nestedsp sample` for a sampled tree"
        if counts is None or scenarios is None:
            raise TooLargeError("the problem has no finite list of scenarios", hint=f"{hint}.")
        nodes, limit = sum(counts), min(self.max_nodes, _NUMBERED_NODES)
        if nodes > limit:
            otherwise = ", or raise the limit with --max-nodes" if nodes <= _NUMBERED_NODES else ""
            raise TooLargeError(
                f"the tree has {format_count(scenarios)} scenarios and "
                f"{format_count(nodes)} nodes, over the limit of {limit:,} nodes",
                hint=f"{hint}{otherwise}.",
            )
        return self.process.tree()

    def __repr__(self) -> str:
        scenarios = "None" if self.scenarios is None else format_count(self.scenarios)
        return f"<Problem {self.core.name!r}: stages={self.core.stages}, scenarios={scenarios}>"
