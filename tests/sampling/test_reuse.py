"""From one tree to the next, cuts survive only where nothing below them has changed."""

import pytest

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess
from nestedsp.sampling.children import Grower
from nestedsp.sampling.samplers import MonteCarlo
from tests.support.reference import extensive
from tests.support.sampling_models import newsvendor

PROBLEM = newsvendor(2)
GROWER = Grower(PROBLEM, MonteCarlo())
SETTINGS = Settings(aggregate="none")


def expand(node):
    GROWER.add(node, 2)


def resample(node):
    GROWER.draw(node, 3)


def collapse(node):
    node.tail, node.children = [node.children[0].values], []


def reweigh(node):
    for child, probability in zip(node.children, (0.8, 0.1, 0.1), strict=True):
        child.probability = probability


def after(move, changed):
    """How many cuts the next tree starts with, once some of the root's children have changed."""
    root = GROWER.root(0)
    GROWER.draw(root, 3)
    for child in root.children:
        GROWER.draw(child, 3)
    old = NestedBenders(PROBLEM.core, GROWER.finish(root).tree, SETTINGS, Context())
    old.run()
    for place in changed:
        move(root.children[place])
    tree, events = GROWER.finish(root).tree, []
    new = NestedBenders(PROBLEM.core, tree, SETTINGS, Context(emit=events.append))
    new.inherit(old)
    truth = extensive(Problem(PROBLEM.core, TreeProcess(tree))).objective
    assert new.run().objective == pytest.approx(truth, rel=1e-6)
    assert all(event.lower_bound <= truth + 1e-6 for event in events)
    return events[0].cuts


@pytest.mark.parametrize("move", [expand, resample, collapse, reweigh])
def test_no_cut_of_a_changed_subtree_survives(move):
    assert after(move, [0, 1, 2]) == 0
    own = [after(move, {0, 1, 2} - {kept}) for kept in range(3)]
    assert min(own) > 0
    assert after(move, [0]) == own[1] + own[2]
    assert after(move, []) > sum(own)
