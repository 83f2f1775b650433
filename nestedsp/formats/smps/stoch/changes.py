"""Reads the `entry value` lines under an SC, CP or BL line: nearly all of a large stoch file."""

from collections.abc import Callable
from dataclasses import dataclass, field

from nestedsp.formats.smps.fields import INFINITY
from nestedsp.formats.smps.stoch.places import Places


@dataclass
class Changes:
    """The values listed under one opening line, by place, and the line that each is on."""

    values: dict[int, float] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)

    def line_of(self, place: int) -> int:
        return self.lines[list(self.values).index(place)]


def read_changes(
    places: Places,
    modifier: str,
    codes: tuple[str, ...],
    begin: Callable[[list[str]], None],
    end: Callable[[Changes], None],
) -> None:
    """Reads a section: `begin` gets each line with one of `codes`, and `end` the values below."""
    records, named, replace = places.records, places.named, modifier == "REPLACE"
    changes, opened = Changes(), False
    values, lines = changes.values, changes.lines
    for fields in records:
        if replace and opened and len(fields) in (3, 5):
            # The common case, at a third of the cost: names met before, and plain numbers.
            while len(fields) > 1 and (known := named.get((fields[0], fields[1]))) is not None:
                try:
                    value = float(fields[2])
                except ValueError:
                    break
                if not -INFINITY < value < INFINITY or known in values or "_" in fields[2]:
                    break
                values[known] = value
                lines.append(records.line)
                del fields[1:3]
            if len(fields) == 1:
                continue
        if fields[0].upper() in codes and places.code(fields):
            if opened:
                end(changes)
            begin(fields)
            changes, opened = Changes(), True
            values, lines = changes.values, changes.lines
            continue
        if not opened:
            raise records.error(f"expected a line that starts with {codes[0]}")
        for place, value in places.pairs(fields):
            if place in values:
                cause = f"duplicate value for {places.describe(place)}"
                raise records.error(cause, f"The first is on line {changes.line_of(place)}.")
            values[place] = value if replace else places.modified(place, value, modifier)
            lines.append(records.line)
    if opened:
        end(changes)
