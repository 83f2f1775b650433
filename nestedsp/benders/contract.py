"""What nestedsp needs from a sequencing protocol.

A *level* is a run of stages solved together. Level 0 holds the root.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol


class Direction(Enum):
    FORWARD = "forward"
    BACK = "back"


@dataclass(frozen=True)
class Position:
    """Where the algorithm stands, having solved a level that is neither the first nor the last."""

    level: int
    levels: int
    iteration: int
    arrived: Direction
    """FORWARD if the level has just been given new states, BACK if new cuts."""
    new_cuts: int
    """How many cuts going back would give the level above."""
    cut_gain: float
    """By how much those cuts would raise the expected future cost of the level above."""
    local_gap: float
    """The expected cost still unexplained below this level, as of the last full forward pass."""
    gap: float
    """Upper bound less lower bound, in the units of the two above; infinite while unknown."""


class SequencingProtocol(Protocol):
    """Chooses between going deeper and going back.

    Any choice converges, since a move that cannot make progress is overruled.
    """

    def direction(self, position: Position) -> Direction: ...
