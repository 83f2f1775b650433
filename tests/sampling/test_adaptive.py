"""The moves and stopping rules of EVPI-S."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.events import Message, SamplingIteration
from nestedsp.modelling.builder import Model
from nestedsp.processes.laws import Outcomes
from nestedsp.sampling import samplers
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.run import SamplingRun, saved_summary
from tests.support.random_problems import random_problem
from tests.support.reference import extensive
from tests.support.sampling_models import (
    BEST_ORDER,
    NORMAL,
    assert_probabilities,
    gambler,
    newsvendor,
    newsvendor_cost,
    sample,
)

DEMANDS = Outcomes([60, 90, 100, 130], [0.1, 0.3, 0.4, 0.2])
EXACT = {"stochasticity": 0, "max_scenarios": None}


def solved_trees(problem, **options):
    solved = []

    def record(event):
        if isinstance(event, SamplingIteration):
            solved.append(saved_summary(problem.core, run.snapshot()).last)

    run = SamplingRun(problem, SamplingOptions(**options), Settings(), Context(emit=record))
    assert run.run().status == "sampled"
    return solved


def forks(tree):
    """How many nodes of each stage but the last branch."""
    return np.bincount(tree.stage[tree.child_count > 1], minlength=tree.stages - 1).tolist()


@pytest.mark.parametrize("strategy", ["evpi", "uniform"])
def test_the_newsvendor_meets_its_closed_form(strategy):
    last = sample(newsvendor(), strategy=strategy).last
    assert last.objective == pytest.approx(newsvendor_cost(), rel=1e-3)
    assert last.solution.primal[0][0, 0] == pytest.approx(BEST_ORDER, rel=5e-3)
    assert last.evpi.root_evpi == pytest.approx(newsvendor_cost() + 200, rel=1e-2)


@pytest.mark.parametrize("seed", range(30))
def test_without_tolerance_or_budget_it_ends_at_the_exact_optimum(seed):
    problem = random_problem(seed)
    truth, outcome = extensive(problem), sample(problem, seed=seed, **EXACT)
    if truth.status == "optimal":
        assert (outcome.status, outcome.stopped_by) == ("sampled", "complete")
        assert outcome.last.objective == pytest.approx(truth.objective, rel=1e-5, abs=1e-6)
    else:
        assert outcome.status == truth.status


@pytest.mark.parametrize("sampler", [samplers.Matched(), samplers.WithReplacement()], ids=str)
def test_partial_families_of_a_skewed_law_grow_to_the_whole_tree(sampler):
    mass = 0.6 ** np.arange(12)
    problem = newsvendor(2, Outcomes(np.arange(12.0), mass / mass.sum()))
    solved = solved_trees(problem, sampler=sampler, **EXACT)
    for each in solved:
        assert_probabilities(each.tree)
    assert solved[-1].tree.scenarios == 144
    assert solved[-1].objective == pytest.approx(extensive(problem).objective, rel=1e-6)


@pytest.mark.parametrize("strategy", ["evpi", "uniform"])
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 40, 101])
def test_no_tree_exceeds_the_budget(strategy, budget):
    for problem in (newsvendor(3), newsvendor(4, DEMANDS, late=(3,)), gambler(6)):
        for each in solved_trees(problem, strategy=strategy, max_scenarios=budget, seed=budget):
            assert each.tree.scenarios <= budget
            assert_probabilities(each.tree)


def test_an_implicit_process_is_never_listed():
    problem = replace(newsvendor(40, DEMANDS), max_nodes=1)
    problem.process.tree = None
    outcome = sample(problem, max_scenarios=20)
    assert outcome.stopped_by == "scenarios"
    assert 17 <= outcome.last.tree.scenarios <= 20


def test_expansion_goes_where_evpi_is():
    """The order matters a hundred times more in the large market."""
    model = Model(3)
    size = model.random([Outcomes([1e-2, 1.0]), Outcomes([0])])
    demand = model.random([Outcomes([0]), stats.norm(100, 20)])
    model.stages[0].variable("nothing")
    order = model.stages[1].variable("order", cost=1)
    sold = model.stages[2].variable("sold", lower=-np.inf, upper=size[1] * demand[2], cost=-3)
    model.stages[2].constrain(sold <= order)
    last = sample(model.problem(), max_scenarios=150, sampler=samplers.LatinHypercube()).last
    small, large = last.tree.child_count[1:3]
    assert large >= 4 * small


@pytest.mark.parametrize("depth", [1, 2])
def test_branching_goes_no_deeper_than_chosen_in_one_iteration(depth):
    problem = newsvendor(6, Outcomes([50, 150], [0.4, 0.6]))
    solved = solved_trees(problem, depth=depth, **EXACT)
    reach = [np.count_nonzero(forks(each.tree)) for each in solved]
    assert np.diff(reach).max() == depth


def test_quiet_subtrees_are_resampled_and_probed_then_collapsed():
    problem = newsvendor(4, [Outcomes([80, 120]), *[NORMAL] * 3], late=(2, 3, 4))
    solved = solved_trees(problem, depth=1, branching=2, collapse_from=2, collapse_after=2)
    opened, resampled, collapsed = (each.tree.subtree(1)[0] for each in solved[1:4])
    assert forks(opened) == [0, 1, 0, 0]
    assert not set(values(opened, 2)) & set(values(resampled, 2))
    assert all(forks(resampled)[1:])
    assert collapsed.scenarios == 1


def values(tree, stage):
    return tree.values[stage][tree.outcome[tree.nodes(stage)], 0]


@pytest.mark.parametrize("stage", [2, 3, 4])
def test_nothing_collapses_before_the_chosen_stage(stage):
    problem = newsvendor(4, DEMANDS, late=(2, 3, 4))
    last = solved_trees(problem, collapse_from=stage)[-1]
    collapsed = last.sampled.drawn[last.sampled.marks["collapsed"] > 0]
    assert last.tree.stage[collapsed].min() == stage - 1


def test_probing_finds_evpi_that_lies_below_stages_without_any():
    problem = newsvendor(5, Outcomes([60, 100, 130], [0.2, 0.6, 0.2]), late=(1, 2, 3, 4))
    solved = solved_trees(problem)
    assert solved[0].evpi.root_evpi == pytest.approx(0, abs=1e-6)
    # Ordering 100 wastes 40 one time in five, and misses a margin of 2 on 30 as often.
    assert solved[-1].evpi.root_evpi == pytest.approx(0.2 * 40 + 0.2 * 60)


def test_mean_tails_give_no_foresight_to_exploit():
    def error(tails):
        return sample(gambler(8), max_scenarios=20, tails=tails).last.objective / 1.05**7 - 1

    assert error("auto") == pytest.approx(0, abs=1e-5)
    assert error("sampled") > 0.2


def test_tails_are_sampled_if_their_means_are_infeasible():
    model = Model(3)
    sign = model.random(Outcomes([-1.0, 1.0]))
    model.stages[0].variable("nothing")
    x = model.stages[2].variable("x", lower=-5, upper=5, cost=sign[2])
    model.stages[2].constrain(sign[2] * x == 1)
    events = []
    outcome = sample(model.problem(), Context(emit=events.append))
    assert outcome.last.objective == pytest.approx(1)
    assert any(isinstance(e, Message) and "sampling the tails" in e.text for e in events)


def test_a_tree_that_is_unbounded_for_want_of_branching_grows_on():
    model = Model(3)
    gain = model.random(Outcomes([-1.0, 1.0]))
    model.stages[0].variable("nothing")
    bet = model.stages[1].variable("bet", lower=-np.inf)
    model.stages[2].add_objective(gain[2] * bet + 1)
    assert sample(model.problem(), tails="sampled").last.objective == pytest.approx(1)
    outcome = sample(model.problem(), tails="sampled", max_scenarios=2)
    assert (outcome.status, outcome.last) == ("unbounded", None)
    assert "may yet bound" in outcome.message


def test_each_stopping_rule():
    short = sample(newsvendor(2), iterations=2)
    assert (len(short.history), short.stopped_by) == (2, "iterations")
    assert sample(newsvendor(2), max_scenarios=50).stopped_by == "scenarios"
    assert sample(newsvendor(), max_scenarios=None, stochasticity=0.01).stopped_by == "evpi"
    assert sample(newsvendor(), Context(deadline=time.monotonic())).status == "limit"


def test_a_seed_fixes_the_run():
    first, again, other = (sample(newsvendor(2), max_scenarios=30, seed=s) for s in (1, 1, 2))
    assert first.last.objective == again.last.objective != other.last.objective


def test_mixed_tails_offset_the_bias_of_means():
    """Reacting to a known price has a value that mean tails miss."""
    model = Model(7)
    price = model.random(Outcomes([0.7, 1.3]))
    stock = 0.0
    for stage in model.stages[1:]:
        bought = stage.variable("buy", upper=2, cost=price[stage])
        left = stage.variable("stock", upper=2, cost=0.05)
        stage.constrain(left == stock + bought - 1)
        stock = left
    model.stages[0].variable("nothing")
    problem = model.problem()
    truth = extensive(problem).objective

    def bias(tails):
        runs = [sample(problem, max_scenarios=16, tails=tails, seed=seed) for seed in range(4)]
        return np.mean([run.last.objective for run in runs]) - truth

    assert abs(bias("auto")) < 0.4 * bias("mean")
