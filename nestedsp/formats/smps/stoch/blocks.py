"""BLOCKS DISCRETE sections: entries that take their values together."""

from dataclasses import dataclass, field

import numpy as np

from nestedsp.formats.smps.stoch.changes import Changes, read_changes
from nestedsp.formats.smps.stoch.factors import Factors


@dataclass
class _Block:
    name: str
    stage: int
    line: int
    lines: dict[int, int] = field(default_factory=dict)
    """The line of each place in the first outcome."""
    weights: list[float] = field(default_factory=list)
    outcomes: list[dict[int, float]] = field(default_factory=list)


class BlockReader:
    """Reads one section. The outcomes of a block need not be neighbours."""

    def __init__(self, factors: Factors) -> None:
        self._factors, self._records = factors, factors.records
        self._blocks: dict[tuple[str, int], _Block] = {}
        self._open = _Block("", 0, 0)

    def read(self, modifier: str) -> None:
        read_changes(self._factors.places, modifier, ("BL",), self._begin, self._end)
        for block in self._blocks.values():
            self._add(block)

    def _begin(self, fields: list[str]) -> None:
        if len(fields) < 3:
            raise self._records.misshapen(fields, "BL name period probability")
        weight = self._factors.probabilities.read(fields[-1])
        # Files reuse a name from one period to the next.
        key = fields[1], self._factors.places.period(fields[2:-1])
        self._open = self._blocks.setdefault(key, _Block(*key, self._records.line))
        self._open.weights.append(weight)

    def _end(self, changes: Changes) -> None:
        block, places = self._open, self._factors.places
        if not block.outcomes:
            block.lines = dict(zip(changes.values, changes.lines, strict=True))
        for place in sorted(changes.values.keys() - block.lines.keys()):
            if places.stage[place] < block.stage and changes.values[place] == places.base[place]:
                block.lines[place] = changes.line_of(place)
                block.outcomes[0][place] = places.base[place]
                continue
            raise self._records.error(
                f"{places.describe(place)} is not in the first outcome of block {block.name!r}",
                f"The first outcome, on line {block.line}, must list every entry of the block.",
                line=changes.line_of(place),
            )
        block.outcomes.append(changes.values)

    def _add(self, block: _Block) -> None:
        factors, first = self._factors, block.outcomes[0]
        probabilities = factors.probabilities.settle(
            block.weights, f"block {block.name!r}", block.line
        )
        factors.reserve(len(block.outcomes) * len(first), block.line)
        table = np.empty((len(block.outcomes), len(first)))
        for row, outcome in zip(table, block.outcomes, strict=True):
            row[:] = list((first | outcome).values())
        factors.add_outcomes(block.stage, probabilities, block.lines, table, block.line)
