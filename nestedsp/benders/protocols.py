"""The built-in sequencing protocols."""

from dataclasses import dataclass

from nestedsp.benders.contract import Direction, Position


class FastForwardFastBack:
    """Keep going the same way until the root or the leaves."""

    def direction(self, position: Position) -> Direction:
        return position.arrived


class FastForward:
    """Go back only once everything below is solved."""

    def direction(self, position: Position) -> Direction:
        return Direction.FORWARD


class FastBack:
    """Go deeper only once the levels above have no cut to gain."""

    def direction(self, position: Position) -> Direction:
        return Direction.BACK


@dataclass(frozen=True)
class LocalGap:
    """Go where the gap is: back if the cuts in hand outweigh what lies below by `ratio`."""

    ratio: float = 1.0

    def __post_init__(self) -> None:
        if not self.ratio > 0:
            raise ValueError("ratio must be positive")

    def direction(self, position: Position) -> Direction:
        if position.arrived is Direction.BACK:
            return Direction.BACK
        worth_it = position.cut_gain > self.ratio * position.local_gap
        return Direction.BACK if worth_it else Direction.FORWARD
