"""A fingerprint of a data process, taken by running it along fixed paths."""

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.checkpoint.problem import tree_state
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Distribution

_PROBED_NODES = 400
_DRAWS = 256
_LISTED_NODES = 20_000
"""A tree of no more nodes is its own fingerprint."""


def fingerprint(problem: Problem) -> State:
    """Either `tree`, or `probe` with an array a stage and a row a visited node. Its columns are
    the number of outcomes (-1 if not finite), then digests of probabilities and of each value."""
    counts = problem.process.node_counts()
    if counts is not None and sum(counts) <= _LISTED_NODES:
        return {"tree": tree_state(problem.process.tree()), "probe": None}
    stages = problem.core.stages
    rows: list[list[Floats]] = [[] for _ in range(stages)]
    for path in range(max(_PROBED_NODES // stages, 2)):
        history: list[Floats] = []
        for stage in range(stages):
            distribution = problem.process.conditional(history)
            if distribution.size == 0:
                break
            rng = np.random.Generator(np.random.PCG64([path, stage]))
            draws, probabilities = _test_draws(distribution, rng)
            # Uneven weights, so that changes do not cancel out.
            weights = rng.random(len(draws))
            values = np.clip(problem.process.values(history, draws), -1e30, 1e30)
            size = -1.0 if distribution.size is None else float(min(distribution.size, 2**53))
            rows[stage].append(np.hstack([size, weights @ probabilities, weights @ values]))
            # Regardless of probability, so that rare branches are visited too.
            history.append(draws[int(rng.random() * len(draws))])
    widths = [2 + len(entries) for entries in problem.core.entries]
    probe = [np.reshape(seen, (-1, width)) for seen, width in zip(rows, widths, strict=True)]
    return {"tree": None, "probe": probe}


def _test_draws(distribution: Distribution, rng: np.random.Generator) -> tuple[Floats, Floats]:
    if distribution.size is not None and distribution.size <= _DRAWS:
        return distribution.outcomes()
    if distribution.dimension is None:
        draws = distribution.simulate(rng, _DRAWS)
    else:
        draws = distribution.transform(rng.random((_DRAWS, distribution.dimension)))
    finite = distribution.size is not None
    return draws, distribution.probability(draws) if finite else np.zeros(len(draws))
