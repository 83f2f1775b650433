"""A problem: a core LP split by stage, and the process that fills in its random values."""

from dataclasses import dataclass
from decimal import Decimal

from nestedsp.errors import TooLargeError
from nestedsp.model.core import Core
from nestedsp.model.process import Process
from nestedsp.model.tree import Tree

MAX_NODES = 20_000_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A multistage stochastic linear program."""

    core: Core
    process: Process
    max_nodes: int = MAX_NODES
    """`tree` refuses to list more nodes than this."""

    @property
    def scenarios(self) -> int | None:
        """None if the data are continuous."""
        return self.process.scenarios()

    def tree(self) -> Tree:
        """The full scenario tree."""
        counts, scenarios = self.process.node_counts(), self.scenarios
        hint = "Use `nestedsp sample` (in Python, `nestedsp.sample`) to solve a sampled tree"
        if counts is None or scenarios is None:
            raise TooLargeError("the problem has no finite list of scenarios", hint=f"{hint}.")
        if sum(counts) > self.max_nodes:
            raise TooLargeError(
                f"the tree has {format_count(scenarios)} scenarios and "
                f"{format_count(sum(counts))} nodes, over the limit of {self.max_nodes:,} nodes",
                hint=f"{hint}, or raise the limit with --max-nodes.",
            )
        return self.process.tree()


def format_count(count: int) -> str:
    """A count of any size, readably."""
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}"
