"""Models against optima that are known without nestedsp."""

import numpy as np
import pytest

from nestedsp.modelling.builder import Model
from nestedsp.processes.data import ExplicitTree
from nestedsp.processes.laws import Outcomes
from tests.support.modelling import refused
from tests.support.reference import extensive


def optimum(model):
    return extensive(model.problem()).objective


def test_three_stage_hydro():
    model = Model(3)
    inflow = model.random(Outcomes([0, 50, 100]), start=50)
    stored = 200
    for stage, fuel in zip(model.stages, [50, 100, 150], strict=True):
        volume = stage.variable("volume", upper=200)
        hydro, spill = stage.variable("hydro"), stage.variable("spill")
        stage.constrain(volume == stored + inflow[stage] - hydro - spill)
        stage.constrain(hydro + stage.variable("thermal", cost=fuel) == 150)
        stored = volume
    # Keep the reservoir full at first (100 of fuel), then burn only what the last stage may lack.
    by_second_inflow = [100 * 100 + 150 * 50 / 3, 100 * 50 + 150 * 50 / 3, 150 * 50 / 3]
    by_waiting = [150 * (100 + 50) / 3, 150 * 50 / 3, 0]
    assert optimum(model) == pytest.approx(5000 + np.minimum(by_second_inflow, by_waiting).mean())


def test_the_farmer_of_birge_and_louveaux():
    model = Model(["plant", "harvest"], maximize=True)
    plant, harvest = model.stages
    crop = model.random(Outcomes([0.8, 1.0, 1.2]))[harvest] * [2.5, 3, 20]
    # The later stage comes first, to show that the order of writing does not matter.
    sold = harvest.variable("sold", 3, upper=[np.inf, np.inf, 6000], cost=[170, 150, 36])
    acres = plant.variable("acres", ["wheat", "corn", "beets"], cost=[-150, -230, -260])
    bought = harvest.variable("bought", 2, cost=[-238, -210])
    excess = harvest.variable("excess", cost=10)
    plant.constrain(acres.sum() <= 500, "land")
    harvest.constrain((crop * acres - sold)[:2] + bought >= [200, 240], "feed")
    harvest.constrain(sold[2] + excess <= crop[2] * acres["beets"])
    assert optimum(model) == pytest.approx(108_390)
    core = model.problem().core
    assert core.column_names[2:5] == ("acres[beets]", "sold[0]@1", "sold[1]@1")
    assert core.row_names == ("land", "feed[wheat]@1", "feed[corn]@1", "row1@1")


def test_random_bounds_costs_and_constants():
    model = Model(2)
    low, high, price = model.random(Outcomes([[-1, 2, 3], [4, 5, -6]], [0.25, 0.75]))[1]
    model.stages[1].variable("x", lower=low, upper=high, cost=price)
    model.stages[1].add_objective(low * high + 1)
    model.stages[0].add_objective(100)
    assert optimum(model) == pytest.approx(100 + 0.25 * (-3 - 2 + 1) + 0.75 * (-30 + 20 + 1))


def test_a_later_price_of_an_earlier_decision_counts_only_where_a_branch_gets_there():
    model = Model(3, maximize=True)
    price = model.random(ExplicitTree([-1, 0, 0, 1, 1], [1, 0.4, 0.6, 0.5, 0.5], [0, 0, 0, 10, -4]))
    stock = model.stages[0].variable("stock", upper=5, cost=-1)
    model.stages[2].add_objective(price[2] * stock + 7)
    assert optimum(model) == pytest.approx(-5 + 0.4 * (3 * 5 + 7))


def test_a_problem_is_a_snapshot_of_its_model():
    model = Model(2)
    x = model.stages[0].variable("x", lower=1, cost=1)
    model.stages[1].add_objective(x)
    before = model.problem()
    model.stages[1].constrain(x >= model.random(Outcomes([2, 3]))[1])
    assert (extensive(before).objective, before.scenarios) == (pytest.approx(2), 1)
    assert optimum(model) == pytest.approx(6)


def test_mistakes_are_reported_where_they_are_made():
    model = Model(3)
    first, second, last = model.stages
    data = model.random(Outcomes([1, 2]))
    x, y = second.variable("x"), last.variable("y", 2)
    second.constrain(x <= 1, "cap")
    foreign = Model(1).stages[0].variable("z")
    error = refused(lambda: second.constrain(x <= y), r"'y\[0\]@2', which is not decided until")
    assert "second.constrain(x <= y)" in str(error)
    refused(lambda: second.constrain(np.exp(data[2]) * x <= 1), "not known until stage 2")
    refused(lambda: first.variable("v", upper=data[1]), "upper bound of 'v' of stage 0 uses data")
    refused(lambda: second.variable("v", cost=data[2]), "cost of 'v'")
    refused(lambda: first.add_objective(x), "not decided until stage 1")
    refused(lambda: last.variable("v", upper=x), "uses a variable")
    refused(lambda: last.variable("v", 2, cost=[1, 2, 3]), r"shape \(3,\) where \(2,\)")
    refused(lambda: last.variable("v", upper=-1), "lower bound is 0 unless")
    refused(lambda: last.variable("v", lower=np.inf), "no value")
    refused(lambda: last.variable("v", cost=np.inf), "infinite")
    refused(lambda: last.variable("y"), "named 'y' already")
    refused(lambda: last.variable("a@1"), "no name")
    refused(lambda: last.variable("v", "ab"), "a shape is")
    refused(lambda: last.variable("v", -1), "a shape is")
    refused(lambda: last.variable("v", ["a", "a"]), "label named 'a' already")
    refused(lambda: second.constrain(x >= 0, "cap"), "named 'cap' already")
    refused(lambda: last.constrain(True), "not bool")
    refused(lambda: last.constrain(x + 1), "expected a comparison")
    refused(lambda: last.constrain(x <= np.inf), "infinite")
    refused(lambda: last.constrain(foreign <= 1), "another model")
    refused(lambda: last.add_objective(y), r"\.sum\(\)")
    refused(lambda: Model(0), "from 1 up")
    refused(lambda: Model(["a", "a"]), "distinct")
    assert model.problem().core.column_names == ("x@1", "y[0]@2", "y[1]@2")


def test_none_is_no_bound_within_a_list_or_a_dict():
    model = Model(1)
    stage = model.stages[0]
    stage.variable("x", 2, lower=[None, 1], upper=[40, None])
    stage.variable("y", ["a", "b"], upper={"b": None, "a": 3})
    stage.variable("z", (1, 2), binary=True, upper=[[None, 0]])
    core = model.problem().core
    assert core.lower.tolist() == [-np.inf, 1, 0, 0, 0, 0]
    assert core.upper.tolist() == [40, np.inf, 3, np.inf, 1, 0]
