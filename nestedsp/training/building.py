"""Gives a problem its lattice: the true one if it has one, with sampled outcomes if it must."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.errors import TooLargeError
from nestedsp.problem.lattice import build_lattice
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Distribution, History
from nestedsp.problem.unlisted import memories, merged, walk
from nestedsp.processes.explicit import TreeProcess
from nestedsp.sampling.contract import Request, Sample
from nestedsp.sampling.samplers import LatinHypercube, Matched
from nestedsp.sampling.streams import Use, stream
from nestedsp.training.lattice import EXACT, SAMPLED, Lattice
from nestedsp.training.observed import observed_data
from nestedsp.training.options import TrainingOptions

OUTCOMES = 64
"""Sampled at a node by default: as many as the default sampler matches to the law's moments."""
_MOST_LISTED = 2000
"""A law with more outcomes is sampled, as a backward pass solves them all."""
_MOST_NODES = 2000
"""In one stage. A process with more is better served by a fitted lattice."""


@dataclass(frozen=True)
class Hurried:
    """The default sampler, which is slow, up to a time on `time.monotonic`; then a quick one."""

    until: float

    def sample(self, request: Request) -> Sample:
        return (Matched() if time.monotonic() < self.until else LatinHypercube()).sample(request)


def own_lattice(problem: Problem, options: TrainingOptions) -> Lattice | None:
    """The process's own lattice; None if it remembers too much to have one."""
    process, stages, kind = problem.process, problem.core.stages, EXACT

    def choose(law: Distribution, history: History) -> tuple[Floats, Floats]:
        nonlocal kind
        if law.size is not None and law.size <= (options.outcomes or _MOST_LISTED):
            return law.outcomes()
        # Counted from the end, so that a horizon that shortens keeps its later outcomes.
        rng, kind = stream(options.seed, Use.CHILDREN, stages - len(history)), SAMPLED
        if len(history) + 1 < stages and _is_remembered(problem, law, history, rng):
            raise TooLargeError("the future depends on a draw that has no list of values")
        request = Request(law, options.outcomes or OUTCOMES, rng, partial(process.values, history))
        sample = options.sampler.sample(request)
        return sample.draws, sample.weights

    if isinstance(process, TreeProcess):
        transitions = build_lattice(process.listed, True)
        draws = [transition.tree_node[:, None].astype(float) for transition in transitions]
    else:
        try:
            transitions, draws = merged(walk(process, stages, choose, _MOST_NODES))
        except TooLargeError:
            return None
    return Lattice(kind, transitions, draws, observed_data(problem)[: len(transitions)], [])


def _is_remembered(
    problem: Problem, law: Distribution, history: History, rng: np.random.Generator
) -> bool:
    """Whether many different draws lead to about as many futures."""
    draws = law.simulate(rng, 256)
    futures = len(set(memories(problem.process, history, draws)))
    return futures > 1 and 2 * futures > len(distinct_rows(draws)[0])
