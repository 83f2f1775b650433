"""Work on many nodes at once gives what the process and the samplers give each node alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from nestedsp.modelling.builder import Model
from nestedsp.problem.problem import Problem
from nestedsp.processes.data import MarkovChain, Recursion
from nestedsp.processes.distributions import Continuous, Discrete
from nestedsp.processes.explicit import TreeProcess
from nestedsp.processes.independent import Factor, IndependentProcess
from nestedsp.processes.laws import Outcomes
from nestedsp.processes.many import Laws, stacked, values_of_many
from nestedsp.sampling.contract import Request
from nestedsp.sampling.samplers import LatinHypercube, Matched, sample_each
from nestedsp.sampling.siblings import Siblings
from nestedsp.sampling.tails import tails
from tests.support.sampling_models import sample

STAGES = 5


def curved(history, noise):
    return np.tanh(history[-1]) + 0.1 * history[0] + noise


def priced(*sources):
    model = Model(STAGES)
    data = [model.random(source, **start) for source, start in sources]
    for stage in model.stages:
        cost = sum(np.exp(own[stage]) + own[min(stage.number, 1)] for own in data)
        stage.variable("x", lower=1, upper=2, cost=cost)
    return model.problem()


def factors():
    """As from SMPS, with a factor of the second stage that feeds the fourth too."""
    die = Discrete(np.arange(1, 21) / 210, np.arange(20))
    own = [
        Factor(stage, Continuous("normal", 1, 2), np.array([stage - 1]), np.ones((1, 1)))
        for stage in range(1, STAGES)
    ]
    lasting = Factor(1, die, np.array([0, 2]), np.arange(40.0).reshape(20, 2))
    process = IndependentProcess((np.zeros(0), *np.ones((STAGES - 1, 1))), (lasting, *own))
    return Problem(priced(NORMAL).core, process)


def listed():
    problem = priced((Outcomes(np.arange(7) / 7), START))
    return Problem(problem.core, TreeProcess(problem.tree()))


class Bare:
    """A process with none of the optional methods."""

    def __init__(self, process):
        self.conditional, self.values = process.conditional, process.values
        self.scenarios = process.scenarios


START = {"start": 0.5}
NORMAL = stats.norm(), START
RECURSION = Recursion(curved, stats.norm()), START
STEPS = Recursion(curved, Outcomes(np.arange(9) / 9, np.arange(9) / 36)), START
CHAIN = MarkovChain([0.0, 1.0, 2.0], [[0.5, 0.3, 0.2], [0, 0.5, 0.5], [0, 0, 1]]), {}
SIMULATOR = (lambda history, rng, count: curved(history, rng.random(count))), START
PROBLEMS = {
    "recursion": partial(priced, RECURSION),
    "finite recursion": partial(priced, STEPS),
    "repeats": partial(priced, (stats.poisson(2), START)),
    "three sources": partial(priced, STEPS, NORMAL, RECURSION),
    "chain and recursion": partial(priced, CHAIN, RECURSION),
    "chain and steps": partial(priced, CHAIN, STEPS),
    "simulator": partial(priced, SIMULATOR, NORMAL),
    "factors": factors,
    "tree": listed,
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]()


def histories_of(process, count=40):
    rng, found = np.random.default_rng(0), [[] for _ in range(count)]
    for history in found:
        for _ in range(3):
            history.append(process.conditional(history).simulate(rng, 1)[0])
    return found


def apart(histories):
    """Each has a stream of its own."""
    rngs = list(map(np.random.default_rng, range(len(histories))))
    return Siblings(stacked(histories), np.arange(len(histories)), rngs.__getitem__)


def test_laws_and_values(problem):
    process = problem.process
    histories = histories_of(process)
    laws, alone = Laws(process, stacked(histories)), list(map(process.conditional, histories))
    assert [law.size for law in laws.noise] == [law.size for law in alone]
    noise = np.array([law.simulate(np.random.default_rng(1), 3) for law in laws.noise])
    draws = np.array([law.simulate(np.random.default_rng(1), 3) for law in alone])
    np.testing.assert_array_equal(laws.draws(noise), draws)
    values = values_of_many(process, stacked(histories), draws)
    np.testing.assert_allclose(values, list(map(process.values, histories, draws)), rtol=1e-14)


@pytest.mark.parametrize("sampler", [LatinHypercube(), Matched()], ids=["hypercube", "matched"])
def test_samples(problem, sampler):
    process = problem.process
    histories = histories_of(process)
    together = sample_each(sampler, apart(histories), process, 4)
    for seed, (history, found) in enumerate(zip(histories, together, strict=True)):
        law, values = process.conditional(history), partial(process.values, history)
        alone = sampler.sample(Request(law, 4, np.random.default_rng(seed), values))
        np.testing.assert_array_equal(found.draws, alone.draws)
        np.testing.assert_allclose(found.weights, alone.weights)


@pytest.mark.parametrize("name", ["recursion", "finite recursion", "three sources", "simulator"])
@pytest.mark.parametrize("means", [False, True])
def test_tails(name, means):
    problem = PROBLEMS[name]()
    histories = [history[:2] for history in histories_of(problem.process, 10)]
    find = partial(tails, problem.process, widths=list(map(len, problem.core.entries)), means=means)
    alone = [find(apart(histories)[np.array([row])]).table[0] for row in range(10)]
    np.testing.assert_allclose(find(apart(histories)).table, alone)


@pytest.mark.parametrize("tails", ["mean", "sampled"])
def test_a_run_needs_none_of_the_optional_methods(tails):
    problem = priced(RECURSION, NORMAL)
    full, bare = (
        sample(own, max_scenarios=30, validate=8, validation_trees=2, tails=tails)
        for own in (problem, replace(problem, process=Bare(problem.process)))
    )
    assert bare.last.objective == pytest.approx(full.last.objective)
    assert bare.validation.lower.mean == pytest.approx(full.validation.lower.mean)
    assert bare.validation.upper.mean == pytest.approx(full.validation.upper.mean)
