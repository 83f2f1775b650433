"""Trees whose branching is fixed in advance, as evenly over the stages as the process allows."""

from nestedsp.problem.problem import Problem
from nestedsp.sampling.children import Grower
from nestedsp.sampling.contract import Sampler
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.streams import Use, stream

_SCOUTS = 8
"""Paths that are followed to see how far each stage can branch."""


def balanced_tree(problem: Problem, sampler: Sampler, budget: int, key: int) -> SampledTree:
    """A tree of at most `budget` scenarios."""
    listed = problem.scenarios
    if listed is not None and listed <= budget:
        shape = [budget] * (problem.core.stages - 1)
    else:
        shape = even_branching(outcomes_by_stage(problem, budget, key), budget)
    return shaped_tree(problem, sampler, shape, key)


def shaped_tree(problem: Problem, sampler: Sampler, shape: list[int], key: int) -> SampledTree:
    """`shape` says how many children are drawn for a node of each stage."""
    grower = Grower(problem, sampler)
    root = grower.root(key)
    nodes = [root]
    for count in shape:
        grower.add_to_each([node for node in nodes if node.is_tip], count)
        nodes = [child for node in nodes for child in node.children]
    return grower.finish(root)


def even_branching(most: list[int], budget: int) -> list[int]:
    """Factors within `most` whose product fits the budget; earlier stages get the odd ones."""
    shape = [1] * len(most)
    product = 1
    growing = list(range(len(most)))
    while growing:
        candidates, growing = growing, []
        for stage in candidates:
            larger = product // shape[stage] * (shape[stage] + 1)
            if shape[stage] < most[stage] and larger <= budget:
                shape[stage] += 1
                product = larger
                growing.append(stage)
    return shape


def outcomes_by_stage(problem: Problem, budget: int, key: int) -> list[int]:
    """The most children that a few paths meet in each stage."""
    process = problem.process
    rng = stream(key, Use.SHAPE)
    most = [1] * (problem.core.stages - 1)
    for _ in range(_SCOUTS):
        history = [process.conditional(()).outcomes()[0][0]]
        for stage in range(len(most)):
            law = process.conditional(history)
            if law.size == 0:
                break
            most[stage] = max(most[stage], budget if law.size is None else law.size)
            history = [*history, law.simulate(rng, 1)[0]]
    return most
