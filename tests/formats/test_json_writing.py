"""Written StochOptFormat has the problem's optimum, by the reader and by independent code."""

import json
from dataclasses import replace

import pytest

import nestedsp
from nestedsp.examples import hydro
from tests.support import json_samples as samples
from tests.support.practitioner import practitioner_problem
from tests.support.random_problems import random_problem
from tests.support.reference import extensive


def written(problem, folder):
    nestedsp.write_sof(problem, folder / "copy.sof.json")
    return json.loads((folder / "copy.sof.json").read_text())


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_keep_their_optima(seed, tmp_path):
    problem = random_problem(seed, solvable=seed % 4 > 0)
    if problem.tree().possible.all():
        document = written(problem, tmp_path)
        expected = extensive(problem).objective
    else:
        with pytest.warns(nestedsp.NestedspWarning, match="probability 0 are left out"):
            document = written(problem, tmp_path)
        expected = extensive(problem).objective if seed % 4 else samples.sof_optimum(document)
    expected = expected and pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert samples.sof_optimum(document) == expected
    assert extensive(nestedsp.read_sof(tmp_path / "copy.sof.json")).objective == expected
    states = document["root"]["state_variables"].keys()
    assert all(x["state_variables"].keys() == states for x in document["subproblems"].values())


@pytest.mark.parametrize("seed", range(15))
def test_policy_graphs_keep_their_optima_and_integers(seed, tmp_path):
    document = samples.random_sof(seed)
    copy = written(samples.read_quietly(tmp_path, document), tmp_path)
    expected = samples.sof_optimum(document, relax=False)
    assert samples.sof_optimum(copy, relax=False) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_models_in_real_units(seed, tmp_path):
    problem = practitioner_problem(seed)
    written(problem, tmp_path)
    expected = pytest.approx(nestedsp.solve(problem).objective, rel=2e-6)
    assert nestedsp.solve(tmp_path / "copy.sof.json").objective == expected


def test_a_long_horizon_is_written_without_its_tree(tmp_path):
    model = nestedsp.Model(100)
    demand, stock = model.random(nestedsp.Outcomes([1, 2, 3]), start=0), 0
    for stage in model.stages:
        kept, bought = stage.variable("stock"), stage.variable("bought", cost=1)
        stage.constrain(kept == stock + bought - demand[stage])
        stock = kept
    document = written(model, tmp_path)
    assert (len(document["nodes"]), document["root"]["state_variables"]) == (100, {"stock": 0})
    assert nestedsp.read_sof(tmp_path / "copy.sof.json").scenarios == 3**99


def test_continuous_data_are_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(nestedsp.InputError, match="finite"):
        written(hydro.model(3, None), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_huge_law_is_refused(tmp_path):
    problem = replace(hydro.model(3, 4).problem(), max_nodes=3)
    with pytest.raises(nestedsp.TooLargeError, match="random values to list"):
        written(problem, tmp_path)
