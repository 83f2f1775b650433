"""Ways to look at a Python model that do not go through the solver."""

import sys

import numpy as np
import pytest

from nestedsp.errors import ModelError


def paths(process, history=(), probability=1.0):
    """(probability, values of each stage) for every scenario, by asking node after node."""
    law = process.conditional(history)
    if law.size == 0:
        yield probability, []
        return
    draws, masses = law.outcomes()
    assert len(draws) == law.size
    assert law.probability(draws) == pytest.approx(masses)
    for draw, mass, values in zip(draws, masses, process.values(history, draws), strict=True):
        for total, later in paths(process, (*history, draw), probability * mass):
            yield total, [values, *later]


def tree_paths(tree):
    """The same from a listed tree."""
    lines = sorted(tree.ancestry(leaf) for leaf in np.flatnonzero(tree.child_count == 0))
    for line in lines:
        yield tree.weight[line[-1]], [tree.values[tree.stage[n]][tree.outcome[n]] for n in line]


def refused(action, message):
    """Assert that a one-line function is refused, at its own line."""
    with pytest.raises(ModelError, match=message) as caught:
        action()
    assert caught.value.file == sys._getframe(1).f_code.co_filename
    assert caught.value.line == action.__code__.co_firstlineno
    return caught.value
