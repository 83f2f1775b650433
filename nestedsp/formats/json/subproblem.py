"""One node's LP, with numbers that are polynomials in the named random values."""

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import TypeAlias

from nestedsp.formats.json.document import Item
from nestedsp.problem.core import Sense

Polynomial: TypeAlias = dict[tuple[str, ...], float]
"""The coefficient of each product of names. None is 0, and none is changed once it is made."""
Terms: TypeAlias = dict[tuple[int, str], Polynomial]
"""The coefficient of each column, which is given by how many stages back it lies and its name."""


def constant(value: float) -> Polynomial:
    return {(): value} if value else {}


def is_random(polynomial: Polynomial) -> bool:
    return any(polynomial)


def plus(first: Polynomial, second: Polynomial, scale: float = 1.0) -> Polynomial:
    """The first plus `scale` times the second."""
    total = dict(first)
    for names, value in second.items():
        total[names] = total.get(names, 0.0) + scale * value
        if not total[names]:
            del total[names]
    return total


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for left, a in first.items():
        for right, b in second.items():
            names = tuple(sorted(left + right))
            total[names] = total.get(names, 0.0) + a * b
    return {names: value for names, value in total.items() if value}


def unused(name: str, taken: Container[str]) -> str:
    """The name, with a number if it is taken."""
    found, count = name, 1
    while found in taken:
        count += 1
        found = f"{name}#{count}"
    return found


@dataclass(slots=True)
class Column:
    item: Item
    cost: Polynomial
    lower: Polynomial
    upper: Polynomial
    integer: bool = False


@dataclass(slots=True)
class Row:
    item: Item
    terms: Terms
    sense: Sense
    rhs: Polynomial
    range: float = math.nan


@dataclass
class Subproblem:
    """An LP: its columns and rows by name, and its objective's constant."""

    columns: dict[str, Column] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    constant: Polynomial = field(default_factory=dict)

    def add_row(self, name: str, row: Row) -> None:
        """A row without a name of its own is called by its number."""
        if not name or name in self.rows:
            name = unused(
                f"{name}#{len(self.rows) + 1}" if name else f"c{len(self.rows) + 1}", self.rows
            )
        self.rows[name] = row
