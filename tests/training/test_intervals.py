"""Bounds and intervals on long horizons, against dynamic programmes."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import nestedsp
from nestedsp.errors import InputError
from nestedsp.training import fitting, judge
from tests.support import stores

RUNS = int(os.environ.get("NESTEDSP_COVERAGE_RUNS", "20"))


def holds(result, optimum, slack=0.0):
    low, high = result.interval
    return low - slack <= optimum <= high + slack


def test_a_store_of_52_stages():
    result = nestedsp.train(stores.independent_store(52), gap=1e-7, threads=1)
    assert result.upper_bound == pytest.approx(stores.independent_optimum(52), rel=1e-7)
    assert (result.lower_bound, result.validation.upper.half_width) == (-np.inf, 0)
    assert result.stopped_by == "gap"
    assert holds(result, stores.independent_optimum(52), 1e-6)


def test_a_markov_chain_has_a_node_for_each_state():
    result = nestedsp.train(stores.markov_store(30), gap=1e-7, threads=1)
    optimum = stores.store_values(30, stores.PRICES, stores.CHAIN)[1, 1]
    assert result.upper_bound == pytest.approx(optimum, rel=1e-7)
    assert "4 nodes" in result.lattice


def test_a_chain_with_equal_rows_is_found_to_be_independent():
    chain = nestedsp.MarkovChain(stores.PRICES, np.tile(stores.CHANCES, (4, 1)), initial=1)
    result = nestedsp.train(stores.store(20, chain), gap=1e-7, threads=1)
    assert "1 node" in result.lattice
    assert result.upper_bound == pytest.approx(stores.independent_optimum(20), rel=1e-7)


def test_many_outcomes_are_thinned_at_first_and_still_give_the_optimum():
    model = nestedsp.Model(4)
    demand = model.random(nestedsp.Outcomes(np.linspace(0, 10, 32) ** 1.5), start=5.0)
    held = 0.0
    for stage in model.stages:
        made = stage.variable("made", 3, upper=6, cost=[1, 2, 5])
        stock, short = stage.variable("stock", cost=0.2), stage.variable("short", cost=30)
        stage.constrain(stock == held + made.sum() + short - demand[stage])
        held = stock
    optimum = nestedsp.solve(model, tol=1e-9).objective
    result = nestedsp.train(model, gap=1e-6, threads=1)
    assert max(row.bound for row in result.history) <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_sampled_outcomes_give_an_interval_but_no_proved_bound():
    prices = stats.norm(40, 8)
    result = nestedsp.train(stores.store(6, prices, start=40.0), validate=200, threads=1)
    values = np.linspace(0, 80, 801)
    chances = np.tile(prices.pdf(values) / prices.pdf(values).sum(), (801, 1))
    assert (result.lower_bound, result.upper_bound) == (-np.inf, np.inf)
    assert holds(result, stores.store_values(6, values, chances)[400, 1], 0.05)
    assert result.gap < 0.02
    assert "no bound" in str(result)


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (stores.autoregressive_store, stores.autoregressive_optimum),
        (stores.reservoir, stores.reservoir_optimum),
    ],
)
def test_autoregressive_data(model, optimum):
    result = nestedsp.train(model(5), gap=0.02, threads=1)
    assert holds(result, optimum(5), 1e-3 * optimum(5))
    assert result.gap <= 0.02
    sides = result.validation.upper.mean - result.validation.lower.mean
    assert sum(result.gap_by_stage) == pytest.approx(sides, abs=1e-6)
    assert result.evpi > 3 * sides


def test_the_policys_interval_covers_as_often_as_it_claims(monkeypatch):
    """A poor policy, whose exact result is known from the whole tree."""
    problem, hits = stores.markov_store(7).problem(), 0
    for seed in range(RUNS):
        exact = nestedsp.train(problem, iterations=1, seed=seed, threads=1).expected.mean
        with monkeypatch.context() as patch:
            patch.setattr(judge, "_LARGEST_TREE", 0)
            found = nestedsp.train(problem, iterations=1, seed=seed, threads=1).expected
        hits += abs(found.mean - exact) <= found.half_width + 1e-9
    print(f"covered {hits} of {RUNS}")
    assert hits >= stats.binom.ppf(0.005, RUNS, 0.95)


@pytest.mark.parametrize("nodes", [1, 12])
def test_the_interval_covers_the_optimum_whatever_the_lattice(nodes, monkeypatch):
    monkeypatch.setattr(fitting, "_ENOUGH_PATHS", 300)
    problem, optimum = stores.autoregressive_store(4).problem(), stores.autoregressive_optimum(4)
    options = {"lattice": nodes, "outcomes": 16, "iterations": 4, "validate": 40, "threads": 1}
    hits = sum(holds(nestedsp.train(problem, seed=n, **options), optimum) for n in range(RUNS))
    print(f"covered {hits} of {RUNS}")
    assert hits >= stats.binom.ppf(0.005, RUNS, 0.95)


def test_independence_and_delayed_effects_are_found_in_a_simulator():
    def independent(history, rng, count):
        return rng.normal(40, 8, count)

    def delayed(history, rng, count):
        return rng.normal(history[-2] if len(history) > 1 else 40, 3, count)

    options = {"iterations": 12, "validate": 100, "threads": 1}
    assert "1 node" in nestedsp.train(stores.store(4, independent, start=40.0), **options).lattice
    model = stores.store(6, delayed, start=40.0)
    options |= {"iterations": 25, "gap": 0}
    fitted, blind = (nestedsp.train(model, lattice=n, **options).gap_by_stage for n in (30, 1))
    assert sum(fitted) < sum(blind) / 2


def test_predictors_may_be_named():
    options = {"lattice": 5, "iterations": 2, "validate": 4, "threads": 1}
    model = stores.autoregressive_store(3)
    assert "5 nodes" in nestedsp.train(model, predictors="price", **options).lattice
    with pytest.raises(InputError, match="'prize' is none of the problem's data"):
        nestedsp.train(model, predictors="prize", **options)


def test_given_paths_are_held_out_and_bound_nothing():
    rng, paths = np.random.default_rng(0), np.full((800, 5), stores.MEAN)
    for stage in range(1, 5):
        paths[:, stage] += stores.PERSISTENCE * (paths[:, stage - 1] - stores.MEAN)
        paths[:, stage] += rng.normal(0, stores.SHOCK, len(paths))
    model = stores.store(5, stats.norm(0, 1), start=stores.MEAN)
    result = nestedsp.train(model, data=paths[:, 1:], threads=1)
    assert (result.validation.paths, result.interval[1]) == (200, np.inf)
    optimum = stores.autoregressive_optimum(5)
    assert result.expected.mean == pytest.approx(optimum, abs=2 * result.expected.half_width)


def test_unbounded_foresight_weakens_the_penalty():
    model = nestedsp.Model(3)
    price, held = model.random(stats.uniform(5, 10), start=10.0), 0.0
    for stage in model.stages:
        bought = stage.variable("bought", cost=price[stage])
        stock = stage.variable("stock", cost=0.01)
        stage.constrain(stock == held + bought - 1)
        held = stock
    result = nestedsp.train(model, iterations=10, validate=400, threads=1)
    later = np.linspace(5, 15, 10001)
    second = np.minimum(later + 0.01, 10).mean()
    optimum = 10 + min(10 + second, 10.01 + second, 20.03)
    assert np.isfinite(result.interval).all()
    assert holds(result, optimum, 0.1)


@pytest.mark.skipif("NESTEDSP_PROBLEMS" not in os.environ, reason="needs NESTEDSP_PROBLEMS")
@pytest.mark.parametrize(
    ("name", "gap", "optimum"),
    [
        ("hydro/brazil3", 1e-6, 782_309.06),
        ("hydro/4ree_3stage", 1e-8, 2_725.547013),
        ("json/4ree.sof.json.gz", 5e-4, 60_893),
        ("json/news_vendor.sof.json", 1e-8, 5),
        ("json/electric.sof.json", 1e-8, 381.8533333),
        ("json/electric.problem.json", 1e-8, 381.8533333),
        ("json/hydro_thermal.problem.json", 1e-8, 8_333.333333),
    ],
)
def test_public_problems(name, gap, optimum):
    result = nestedsp.train(Path(os.environ["NESTEDSP_PROBLEMS"], name), gap=gap, threads=1)
    assert result.is_bound
    assert result.objective == pytest.approx(optimum, rel=gap)
