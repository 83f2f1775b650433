"""The algebra of single expressions, in plain Python: numpy's overhead would dwarf the work.

A scalar's terms lie flat in a list, as column, feature, coefficient, column, and so on, in any
order and with repeats. The scalar owns only the first `length` items, so a sum may extend the
same list in place. That makes a long sum linear in time.
"""

from array import array
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from nestedsp.modelling.terms import NO_COLUMN, ONE, Terms

Flat: TypeAlias = list[Any]
Scalar: TypeAlias = tuple[Flat, int, int, int]
"""The list, the length, the length past which repeats are merged, and a stage that knows all."""

_SHORT = 96
"""Repeats in a list this short cost less than looking for them."""


def number(value: float) -> Scalar:
    return ([NO_COLUMN, ONE, value], 3, _SHORT, 0) if value else ([], 0, _SHORT, 0)


def of_flat(flat: Flat, stage: int) -> Scalar:
    return flat, len(flat), 2 * len(flat) + _SHORT, stage


def flattened(terms: Terms) -> Flat:
    flat: Flat = [0] * (3 * len(terms))
    flat[0::3], flat[1::3] = terms.column.tolist(), terms.feature.tolist()
    flat[2::3] = terms.coefficient.tolist()
    return flat


def added(left: Scalar, right: Scalar) -> Scalar:
    if left[1] < right[1]:
        left, right = right, left
    flat, length, limit, stage = left
    if len(flat) != length:
        flat = flat[:length]
    flat += right[0][: right[1]]
    if right[3] > stage:
        stage = right[3]
    # Without merging, `e = e + e` in a loop would double the list each time.
    return (flat, len(flat), limit, stage) if len(flat) <= limit else of_flat(_merged(flat), stage)


def scaled(scalar: Scalar, factor: float) -> Scalar:
    flat, length, limit, stage = scalar
    if not factor:
        return number(0.0)
    flat = flat[:length]
    for place in range(2, length, 3):
        flat[place] *= factor
    return flat, length, limit, stage


def product(left: Scalar, right: Scalar) -> Scalar | None:
    """The product of two scalars; None if both have columns, or both have features."""
    ours, theirs = left[0][: left[1]], right[0][: right[1]]
    if (has_columns(ours) and has_columns(theirs)) or (any(ours[1::3]) and any(theirs[1::3])):
        return None
    flat: Flat = []
    others = _triples(_merged(theirs) if len(theirs) > 3 else theirs)
    for column, feature, value in _triples(_merged(ours) if len(ours) > 3 else ours):
        for its_column, its_feature, factor in others:
            flat += max(column, its_column), feature + its_feature, value * factor
    return of_flat(flat, max(left[3], right[3]))


def has_columns(flat: Flat) -> bool:
    return flat[0::3].count(NO_COLUMN) * 3 < len(flat)


class Growing:
    """A flat array of expressions that grows by a scalar or by a whole array at a time."""

    def __init__(self) -> None:
        self.size = 0
        self._arrays: list[Terms] = []
        # The garbage collector would walk long lists again and again, but skips these.
        self._flat = array("d")
        self._runs = array("q")
        """Each scalar's element, and its length in `_flat`."""

    def add(self, terms: Flat | Terms, size: int) -> None:
        if type(terms) is list:
            self._flat.fromlist(terms)
            self._runs.fromlist([self.size, len(terms)])
        elif isinstance(terms, Terms):
            self._arrays.append(terms.moved(terms.element + self.size))
        self.size += size

    def terms(self) -> Terms:
        element, length = np.array(self._runs, dtype=np.int64).reshape(-1, 2).T
        return Terms.total(
            [*self._arrays, _unsorted(self._flat).moved(element.repeat(length // 3))]
        )


def terms_of(scalar: Scalar) -> Terms:
    terms = _unsorted(scalar[0][: scalar[1]])
    return terms if len(terms) == 1 and terms.coefficient[0] else Terms.total([terms])


def _unsorted(flat: Sequence[float]) -> Terms:
    column, feature, coefficient = np.array(flat, dtype=float).reshape(-1, 3).T
    element = np.zeros(len(column), dtype=np.int64)
    return Terms(element, column.astype(np.int64), feature.astype(np.int64), coefficient)


def _triples(flat: Flat) -> list[tuple[int, int, float]]:
    items = iter(flat)
    return list(zip(items, items, items, strict=True))


def _merged(flat: Flat) -> Flat:
    sums: dict[tuple[int, int], float] = {}
    for column, feature, value in _triples(flat):
        sums[column, feature] = sums.get((column, feature), 0.0) + value
    return [item for key, value in sums.items() if value for item in (*key, value)]
