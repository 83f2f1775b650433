"""Training on models at the edges of what it takes, and runs that are cut short."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestedsp
from nestedsp.context import StoppedError
from nestedsp.errors import InputError
from nestedsp.examples import hydro
from nestedsp.training import judge, run

QUICK = {"lattice": 3, "outcomes": 8, "iterations": 4, "validate": 4, "threads": 1}


def river(memory=0.6):
    noise = nestedsp.Outcomes(np.linspace(-15, 15, 50))
    return nestedsp.Recursion(lambda past, noise: 40 + memory * (past[-1] - 40) + noise, noise)


def reservoir(stages, process, *, opening=50, start=40, carried=lambda volumes: volumes[-1]):
    model = nestedsp.Model(stages)
    inflow, volumes = model.random(process, start=start, name="inflow"), [opening, opening]
    for stage in model.stages:
        volume, release = stage.variable("volume", upper=100), stage.variable("release")
        thermal = stage.variable("thermal", 2, upper=[20, 60], cost=[30, 90])
        stage.constrain(volume + release == carried(volumes) + inflow[stage])
        stage.constrain(release + thermal.sum() >= 60)
        volumes.append(volume)
    return model


@pytest.fixture(scope="module", autouse=True)
def small_pilots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "_USUAL_SECONDS", 0.1)
        yield


@pytest.fixture(scope="module")
def fitted():
    result = nestedsp.train(reservoir(3, river()), **QUICK)
    assert "fitted" in result.lattice
    return result


def test_a_fitted_lattice_needs_no_state():
    result = nestedsp.train(reservoir(3, river(), carried=lambda volumes: 5), **QUICK)
    assert "3 nodes" in result.lattice
    assert result.policy.decide(1, [], 50).cost == pytest.approx(5 * 30)


def test_a_result_with_a_local_function_can_be_pickled(fitted):
    copy = pickle.loads(pickle.dumps(fitted))
    assert copy.policy.simulate(5).mean == fitted.policy.simulate(5).mean


def test_a_fitted_policy_starts_a_run_from_another_opening_state(fitted, tmp_path):
    warm = nestedsp.train(
        reservoir(3, river(), opening=20), start=fitted, checkpoint=tmp_path / "run.h5", **QUICK
    )
    again = nestedsp.train(reservoir(3, river()), start=tmp_path / "run.h5", **QUICK)
    assert warm.objective > again.objective >= fitted.objective - 1e-6


@pytest.mark.parametrize(("memory", "start"), [(0.2, 40), (0.6, 5)])
def test_a_fitted_policy_does_not_start_a_run_on_another_process(fitted, memory, start):
    with pytest.raises(InputError, match="fitted to another process"):
        nestedsp.train(reservoir(3, river(memory), start=start), start=fitted, **QUICK)


def test_a_run_stalls_even_if_thinning_loses_nothing():
    paths = np.random.default_rng(0).uniform(10, 70, (60, 3))[:, :1]
    result = nestedsp.train(reservoir(2, river()), data=paths, iterations=30, threads=1)
    assert result.stopped_by == "stall"


def test_unbounded_sampled_outcomes_are_not_blamed_on_the_problem():
    model = nestedsp.Model(2, maximize=True)
    price, bought = model.random(stats.uniform(0, 2)), model.stages[0].variable("bought", cost=-1)
    model.stages[1].add_objective(price[1] * bought)
    results = [
        nestedsp.train(model, outcomes=1, sampler="monte-carlo", seed=n, validate=2)
        for n in (0, 1, 2)
    ]
    messages = [result.message for result in results if result.status == "unbounded"]
    assert messages
    assert all("on the sampled outcomes" in message for message in messages)


def test_the_paths_tested_before_the_time_limit_are_kept(monkeypatch):
    try_paths, done = judge.try_paths, []

    def two_tasks(*arguments):
        if len(done) == 2:
            raise StoppedError("limit")
        done.append(try_paths(*arguments))
        return done[-1]

    monkeypatch.setattr(judge, "try_paths", two_tasks)
    model = reservoir(3, stats.uniform(10, 60))
    result = nestedsp.train(model, **QUICK | {"validate": 16})
    assert (result.status, result.validation.paths) == ("trained", 4)


def test_a_lattice_is_built_in_a_hurry_once_its_time_is_used(monkeypatch):
    monkeypatch.setattr(run, "_MATCHING", 0.0)
    model = reservoir(3, stats.uniform(10, 60))
    hurried = nestedsp.train(model, time_limit=600, **QUICK)
    assert hurried.objective == nestedsp.train(model, sampler="latin-hypercube", **QUICK).objective


def test_a_state_may_hold_a_variable_of_the_first_stage_and_of_the_next():
    inflow = nestedsp.Outcomes([10, 40, 70])
    model = reservoir(3, inflow, carried=lambda volumes: (volumes[-1] + volumes[-2]) / 2)
    policy = nestedsp.train(model, gap=0, threads=1).policy
    second = policy.decide(1, policy.decide(), 40)
    assert list(second.state) == ["volume", "volume@1"]
    assert policy.decide(2, second, 10).cost == pytest.approx(
        policy.simulate(data=[40, 10]).costs[0, 2]
    )


def test_a_lattice_is_not_fitted_to_paths_that_end_early():
    model = reservoir(3, river())
    model.random(nestedsp.ExplicitTree([-1, 0, 0, 1], [1, 0.5, 0.5, 1], [0, 1, 2, 3]))
    with pytest.raises(nestedsp.UnsupportedError, match="some paths end before stage 2"):
        nestedsp.train(model, **QUICK)


def test_a_decision_takes_labelled_values_by_label_and_the_past_as_an_array():
    policy = nestedsp.train(hydro.model(4, 3), **QUICK).policy
    past, data = np.zeros((2, 2)), [0.5, -0.5]
    expected = policy.decide(3, [150, 20], data, past=past.tolist()).values
    volumes = {"lower": 20, "upper": 150}
    for given in (volumes, pd.Series(volumes), pd.Series([150, 20])):
        assert policy.decide(3, {"volume": given}, data, past=past).values == expected
    assert policy.decide(3, pd.Series(volumes), data, past=past).values == expected
    with pytest.raises(nestedsp.InputError, match=r"volume\[upper\]@2 is missing"):
        policy.decide(3, {"volume": pd.Series({"lower": 20, "top": 150})}, data)
