"""What nestedsp needs from a cut strategy."""

from dataclasses import dataclass
from typing import Protocol

from nestedsp.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Children:
    """One node's children when first solved. Each has a value and a cut's gradient."""

    probabilities: Floats
    values: Floats
    gradients: Floats
    """A row a child, a column a state variable."""
    siblings: int
    """How many nodes' future costs the parent's LP holds, this one included."""
    parent_rows: int
    child_rows: int
    """The sizes of the parent's LP and of the first child's, without cuts."""
    sharers: int = 1
    """How many nodes of the tree share these cuts, each of which may bring some in a pass."""


class CutStrategy(Protocol):
    """Splits a node's children into groups, each of which gives one cut at a time."""

    def group(self, children: Children) -> Ints:
        """An integer label for each child. Equal labels make a group."""
