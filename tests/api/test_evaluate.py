"""`evaluate`, against an extensive form whose first columns are fixed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nestedsp
from nestedsp import InputError, Model
from nestedsp.examples import hydro
from tests.support.command_line import BREWERY, invoke, write_newsvendor
from tests.support.integers import depots, extensive_mip
from tests.support.reference import extensive
from tests.support.shop import cost, shop

QUIET = {"threads": 1, "progress": False}
TURBINES = {"turbine[upper]": 20.5, "turbine[lower]": 70.0}


def fixed(problem, values):
    core = problem.core
    lower, upper = core.lower.copy(), core.upper.copy()
    for name, value in values.items():
        lower[core.column_names.index(name)] = upper[core.column_names.index(name)] = value
    return replace(problem, core=replace(core, lower=lower, upper=upper))


@pytest.fixture(scope="module")
def problem():
    return hydro.model(3, 3).problem()


@pytest.mark.parametrize(
    "decision",
    [
        TURBINES,
        {"turbine": [20.5, 70]},
        {"turbine": {"lower": 70, "upper": 20.5}},
        {"turbine": pd.Series({"lower": 70, "upper": 20.5})},
        {"turbine": pd.Series([20.5, 70])},
        pd.Series(TURBINES),
        pd.DataFrame({"value": TURBINES.values(), "name": list(TURBINES)}),
        pd.DataFrame([TURBINES]),
        "name,value\nturbine[upper],20.5\nturbine[lower],70\n",
        "turbine[upper],20.5\nturbine[lower],70\n",
        "Plan for May\n\nVariable;Value;Unit\nturbine[lower];70;GWh\n;;\nturbine[upper];20,5;GWh\n",
        "turbine[lower],turbine[upper]\n70,20.5\n",
    ],
)
def test_a_partial_decision_in_any_form(problem, tmp_path, decision):
    if isinstance(decision, str):
        (tmp_path / "decision.csv").write_text(decision, "utf-16")
        decision = tmp_path / "decision.csv"
    result, expected = nestedsp.evaluate(problem, decision, **QUIET), fixed(problem, TURBINES)
    assert result.objective == pytest.approx(extensive(expected).objective)
    assert result.objective > extensive(problem).objective + 1


def test_a_table_of_labels_is_a_variable_of_two_axes():
    model = Model(2)
    flow = model.stages[0].variable("flow", (["a", "b"], [2030, 2031]))
    model.stages[0].add_objective((flow * np.array([[1, 10], [100, 1000]])).sum())
    model.stages[1].variable("idle")
    table = pd.DataFrame({2031: {"b": 4, "a": 2}, 2030: {"b": 3, "a": 1}})
    assert nestedsp.evaluate(model, {"flow": table}, **QUIET).objective == pytest.approx(4321)


def test_a_solution_file_and_numbers_in_order_give_the_optimum_back(tmp_path):
    best = invoke("solve", BREWERY, "--solution", tmp_path / "best.csv", "--json").json
    found = invoke("evaluate", BREWERY, "--decision", tmp_path / "best.csv", "--json").json
    assert found["objective"] == pytest.approx(extensive(nestedsp.read_smps(BREWERY)).objective)
    assert found["first_stage"] == pytest.approx(best["first_stage"])
    in_order = nestedsp.evaluate(BREWERY, list(best["first_stage"].values()), **QUIET)
    assert in_order.objective == pytest.approx(found["objective"])


def test_integers_stay_whole_in_later_stages():
    problem = depots(sites=3, customers=4, outcomes=2, whole_orders=True, room=9e3)
    decision = {"open[0]": 1, "open[1]": 0, "open[2]": 1}
    expected = extensive_mip(fixed(problem, decision)).objective
    assert expected > 1.001 * extensive(fixed(problem, decision)).objective
    for values in ([1, 0, 1], [1 - 1e-12, 1e-12, 1]):
        found = nestedsp.evaluate(problem, {"open": values}, **QUIET)
        assert found.objective == pytest.approx(expected)
    with pytest.raises(InputError, match=r"open\[1\] is an integer, and cannot be 0\.5"):
        nestedsp.evaluate(problem, {"open": [1, 0.5, 1]}, **QUIET)


@pytest.mark.parametrize("value", [-1, 60.1])
def test_a_decision_out_of_bounds_is_infeasible(problem, value):
    result = nestedsp.evaluate(problem, {"turbine[upper]": value}, **QUIET)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "turbine[upper]" in result.message


def test_rounding_past_a_bound_is_forgiven(problem):
    result = nestedsp.evaluate(problem, {"turbine[upper]": 60 + 1e-8}, **QUIET)
    assert result.first_stage["turbine[upper]"] == 60


def test_a_decision_that_a_later_outcome_rules_out_is_infeasible(tmp_path):
    (tmp_path / "d.csv").write_text("ORDER,4\n")
    news = write_newsvendor(tmp_path, least=5)
    ending = invoke("evaluate", news, "--decision", tmp_path / "d.csv", "--json")
    assert (ending.status, ending.json["status"]) == (1, "infeasible")


def test_a_tree_too_large_to_list_is_trained():
    model = shop(5, np.linspace([1, 2], [3, 5], 200))
    result = nestedsp.evaluate(model, {"bought": [1, 0]}, gap=1e-3, **QUIET)
    # The early unit costs 2 and 10 for holding, and saves 4.
    assert result.status == "trained"
    assert result.lower_bound == pytest.approx(cost([[[2, 3.5]] * 4])[0] + 8)
    assert nestedsp.evaluate(model, {"bought": [-1, 0]}, **QUIET).status == "infeasible"


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("name,value\nORDER,1\nODER,2\n", 3, "no variable 'ODER'"),
        ("name,value\nSALES,2\n", 2, "the first stage has no variable 'SALES'"),
        ("name,value\nORDER,1\n\nORDER,2\n", 4, "ORDER is given twice"),
        ("name,value\nORDER,inf\n", 2, "ORDER needs 1 finite value"),
        ("name,value\nORDER,1\nORDER,many\n", 3, "'many' is not a number"),
        ("name,value\nORDER,\nx,1\ny,1\n", 2, "ORDER needs 1 finite value"),
        ("name,value\nORDER,about 5\nx,1\n", 2, "'about 5' is not a number"),
        ("what,much\nORDER,#DIV/0!\nx,1\n", 2, "'#DIV/0!' is not a number"),
        ("ORDER,many\nx,1\n", None, "ORDER needs a number, not 'many'"),
        ("a,b,c\nORDER,1,2\n", None, "two columns `name` and `value`"),
        ("node,name,value\n1,ORDER,2\n", None, "gives no value"),
        ("", None, "no row of numbers"),
    ],
)
def test_an_error_names_file_line_and_cause(tmp_path, text, line, cause):
    (tmp_path / "d.csv").write_text(text)
    ending = invoke("evaluate", write_newsvendor(tmp_path), "--decision", tmp_path / "d.csv")
    assert ending.status == 2
    assert f"d.csv:{line or ''}" in ending.err
    assert cause in ending.err


@pytest.mark.parametrize("decision", [[1, 2], {"turbine": 1}, {"turbine": "ab"}, {}, None])
def test_a_decision_of_the_wrong_shape_is_refused(problem, decision):
    with pytest.raises(InputError, match=r"decision|needs 2 finite values"):
        nestedsp.evaluate(problem, decision)
