"""Random data on an MPS file that another tool wrote."""

import highspy
import numpy as np
import pytest

from nestedsp.formats.smps import read_core
from nestedsp.modelling.attach import CoreModel
from nestedsp.modelling.builder import Model
from nestedsp.processes.laws import Outcomes
from tests.support.modelling import refused
from tests.support.reference import extensive


@pytest.fixture
def model(tmp_path):
    """A newsvendor, with the later stage listed first."""
    lp = highspy.Highs()
    lp.silent()
    sell = lp.addVariable(obj=-3, name="sell")
    order = lp.addVariable(obj=1, ub=100, name="order")
    lp.addConstr(sell - order <= 0, name="stock")
    lp.addConstr(sell <= 50, name="demand")
    lp.addConstr(order <= 90, name="budget")
    lp.writeModel(str(tmp_path / "news.mps"))
    return CoreModel(read_core(tmp_path / "news.mps", {"order": 0, "sell": 1}))


@pytest.mark.parametrize(
    ("attach", "expected"),
    [
        (lambda m, d: None, 50 - 150),
        (lambda m, d: m.set_rhs("demand", d), 40 - 3 * 30),
        (lambda m, d: m.set_upper("sell", d), 40 - 3 * 30),
        (lambda m, d: m.set_rhs(["stock", "demand"], [5, d]), 35 - 3 * 30),
        (lambda m, d: m.set_cost("sell", 30 - d), 50 - 0.5 * 10 * 50),
        (lambda m, d: m.set_coefficient("stock", "order", -d / 40), 50 - 1.5 * (25 + 50)),
        (lambda m, d: m.set_coefficient("demand", ["sell", "order"], [d / 20, -1]), 90 - 240),
        (lambda m, d: (m.set_cost("sell", 1), m.set_lower("sell", d)), 40 + 30),
        (lambda m, d: (m.set_cost("sell", 1), m.set_range("demand", d)), 30 + 20),
        (lambda m, d: (m.set_upper("order", np.inf), m.set_rhs("budget", 10)), 10 - 30),
    ],
)
def test_each_kind_of_place_takes_data(model, attach, expected):
    attach(model, model.random(Outcomes([20, 40]))[1])
    assert extensive(model.problem()).objective == pytest.approx(expected)


def test_mistakes_are_reported_where_they_are_made(model):
    data = model.random(Outcomes([20, 40]))[1]
    objective = model.problem().core.objective_name
    model.set_rhs("demand", data)
    refused(lambda: model.set_rhs("stok", data), "no row 'stok'\n.*\n.*'stock'")
    refused(lambda: model.set_cost("demand", data), "no column")
    refused(lambda: model.set_rhs("demand", data), "set twice")
    refused(lambda: model.set_rhs("budget", data), "not known until stage 1")
    refused(lambda: model.set_cost("order", data), "cost of column 'order' belongs to stage 0")
    refused(lambda: model.set_coefficient("budget", "sell", 1), "use a column of stage 1")
    refused(lambda: model.set_coefficient(objective, "sell", 1), "set_cost")
    refused(lambda: model.set_rhs("stock", [1, 2]), "shape")
    refused(lambda: model.set_lower("sell", np.inf), "infinite")
    refused(lambda: CoreModel("news.mps"), "read_core")
    assert [len(entries) for entries in model.problem().core.entries] == [0, 1]


def test_values_that_are_labelled_with_the_cores_names_line_up():
    built = Model(1)
    built.stages[0].variable("x", ["a", "b"])
    model = CoreModel(built.problem().core)
    model.set_cost(["x[a]", "x[b]"], {"x[b]": 2, "x[a]": 1})
    model.set_lower("x[a]", None)
    core = model.problem().core
    assert (core.cost.tolist(), core.lower.tolist()) == ([1, 2], [-float("inf"), 0])
