"""A sequencing protocol for nestedsp that visits the costly last stages less often."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from nestedsp.plugin import Direction, Position, SequencingProtocol, hookimpl

__all__ = ["Bounce"]


@dataclass
class Bounce:
    """Turns back above the leaves while the upper levels still learn from their own cuts."""

    depth: int = 1
    """How many levels lie below the turning point."""
    rounds: int = 4
    """The most turns between two visits to the leaves."""
    share: float = 0.05
    """A turn must raise the level above by this share of the gap."""
    _turns: int = field(default=0, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.depth < 1:
            raise ValueError("depth must be at least 1")
        if self.rounds < 0 or self.share < 0:
            raise ValueError("rounds and share cannot be negative")

    def direction(self, position: Position) -> Direction:
        turning_point = max(1, position.levels - 1 - self.depth)
        if position.level != turning_point or position.arrived is Direction.BACK:
            return position.arrived
        if self._turns < self.rounds and self._worth_turning(position):
            self._turns += 1
            return Direction.BACK
        self._turns = 0
        return Direction.FORWARD

    def _worth_turning(self, position: Position) -> bool:
        if position.new_cuts == 0 or math.isinf(position.gap):
            return False
        return position.cut_gain > self.share * position.gap

    def get_state(self) -> int:
        return self._turns

    def set_state(self, state: int) -> None:
        self._turns = state


@hookimpl
def nestedsp_protocols() -> dict[str, Callable[..., SequencingProtocol]]:
    return {"bounce": Bounce}
