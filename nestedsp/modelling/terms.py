"""The sparse algebra behind expressions: sums of coefficient x random feature x column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, ranges

NO_COLUMN = -1
ONE = 0
"""The feature that is always 1."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Nonzero terms of a flat array's elements, sorted by element, column and feature."""

    element: Ints
    column: Ints
    feature: Ints
    coefficient: Floats

    @classmethod
    def numbers(cls, values: Floats) -> "Terms":
        where = np.flatnonzero(values)
        return cls(where, np.full_like(where, NO_COLUMN), np.full_like(where, ONE), values[where])

    @classmethod
    def columns(cls, first: int, count: int) -> "Terms":
        element = np.arange(count)
        return cls(element, first + element, np.full(count, ONE), np.ones(count))

    @classmethod
    def features(cls, first: int, count: int) -> "Terms":
        element = np.arange(count)
        return cls(element, np.full(count, NO_COLUMN), first + element, np.ones(count))

    @classmethod
    def total(cls, parts: Sequence["Terms"]) -> "Terms":
        """The sum of terms, which may be in any order."""
        if not parts:
            return cls.numbers(np.zeros(0))
        joined = cls(*map(np.concatenate, zip(*(part._fields() for part in parts), strict=True)))
        ordered = joined.select(np.lexsort((joined.feature, joined.column, joined.element)))
        first = np.flatnonzero(_changes(ordered.element, ordered.column, ordered.feature))
        if len(first) < len(ordered):
            sums = np.add.reduceat(ordered.coefficient, first)
            ordered = replace(ordered.select(first), coefficient=sums)
        return ordered if ordered.coefficient.all() else ordered.select(ordered.coefficient != 0)

    def __len__(self) -> int:
        return len(self.element)

    def _fields(self) -> tuple[Ints, Ints, Ints, Floats]:
        return self.element, self.column, self.feature, self.coefficient

    @property
    def has_columns(self) -> bool:
        return bool((self.column != NO_COLUMN).any())

    @property
    def is_random(self) -> bool:
        return bool(self.feature.any())

    def select(self, kept: Ints | Bools) -> "Terms":
        return Terms(
            self.element[kept], self.column[kept], self.feature[kept], self.coefficient[kept]
        )

    def take(self, elements: Ints) -> "Terms":
        """The array whose element i is `elements[i]` of this one."""
        begin = self.element.searchsorted(elements)
        counts = self.element.searchsorted(elements, side="right") - begin
        return self.select(ranges(begin, counts)).moved(np.arange(len(elements)).repeat(counts))

    def moved(self, element: Ints) -> "Terms":
        """Each term in another element. Pass it through `total` unless the order is kept."""
        return Terms(element, self.column, self.feature, self.coefficient)

    def scaled(self, factor: float) -> "Terms":
        return Terms(self.element, self.column, self.feature, self.coefficient * factor)

    def times(self, other: "Terms") -> "Terms":
        """The elementwise product, where at most one side has columns, and one has features."""
        paired = other.take(self.element)
        own = self.select(paired.element)
        column = np.maximum(own.column, paired.column)
        coefficient = own.coefficient * paired.coefficient
        return Terms.total([Terms(own.element, column, own.feature + paired.feature, coefficient)])

    def by_column(self) -> tuple[Ints, Ints, "Terms"]:
        """The distinct pairs of element and column, and the array of their coefficients."""
        new = _changes(self.element, self.column)
        columns = np.full(len(self), NO_COLUMN)
        coefficients = Terms(np.cumsum(new) - 1, columns, self.feature, self.coefficient)
        return self.element[new], self.column[new], coefficients

    def fixed_part(self, size: int) -> Floats:
        """What the feature `ONE` gives to each element."""
        fixed = self.feature == ONE
        return np.bincount(self.element[fixed], self.coefficient[fixed], size).astype(float)

    def random_elements(self) -> Ints:
        return np.unique(self.element[self.feature != ONE])


def concatenate(arrays: Sequence[tuple[Terms, int]]) -> Terms:
    """Flat arrays, each with its size, end to end."""
    parts, start = [], 0
    for terms, size in arrays:
        parts.append(terms.moved(terms.element + start))
        start += size
    return Terms.total(parts)


def _changes(*keys: Ints) -> Bools:
    new = np.zeros(len(keys[0]), dtype=bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[1:] != key[:-1]
    return new
