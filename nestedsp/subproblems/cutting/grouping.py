"""The built-in cut strategies."""

import math
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Ints, distinct_numbers
from nestedsp.subproblems.cutting.contract import Children, CutStrategy

_MOST_GROUPS = 256
"""Of one node. On two large two-stage problems, 512 saved 9 to 15% of the iterations, but made the
root, beside which nothing runs, 1.7 to 5 times as slow."""


class SingleCut:
    """One cut for all of a node's children."""

    def group(self, children: Children) -> Ints:
        return _runs(len(children.probabilities), 1)


class MultiCut:
    """One cut for each child."""

    def group(self, children: Children) -> Ints:
        return np.arange(len(children.probabilities))


@dataclass(frozen=True)
class GroupedCuts:
    """At most `groups` cuts a node, each for a run of neighbouring children."""

    groups: int = 16

    def __post_init__(self) -> None:
        if not isinstance(self.groups, int) or self.groups < 1:
            raise ValueError("groups must be a whole number, at least 1")

    def group(self, children: Children) -> Ints:
        return _runs(len(children.probabilities), self.groups)


class AutoCuts:
    """As many groups as keep the parent's LP cheap beside solving its children."""

    def group(self, children: Children) -> Ints:
        count, gradients = len(children.probabilities), children.gradients
        # The parent's work grows with the square of its groups, and with their cuts' length.
        length = 1 + np.count_nonzero(gradients.any(axis=0))
        affordable = min(
            3 * np.sqrt(count * children.child_rows / length / children.siblings),
            512 / children.siblings,
            _MOST_GROUPS,
        )
        # Many states describe the future as well as many groups do, and all their cuts pile up.
        return _runs(count, math.ceil(max(int(affordable), 8) / math.sqrt(children.sharers)))


def groups_of(strategy: CutStrategy, children: Children) -> Ints:
    """Each child's group, counting from 0."""
    labels, probability = np.asarray(strategy.group(children)), children.probabilities
    # A child that costs nothing needs no group of its own.
    labels = np.where(probability > 0, labels, labels[probability.argmax()])
    if (labels[1:] >= labels[:-1]).all():
        return distinct_numbers(labels)[1]
    return np.unique(labels, return_inverse=True)[1]


def _runs(count: int, groups: int) -> Ints:
    return np.arange(count) * min(groups, count) // count
