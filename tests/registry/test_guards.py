from types import SimpleNamespace

import numpy as np
import pytest

from nestedsp import registry
from nestedsp.errors import ModelError, PluginError
from nestedsp.lp.highs import HighsSolver
from nestedsp.plugin import Children, LpSettings, Request, Sample
from nestedsp.testing.lps import KnownLp

FAMILY = Children(np.full(3, 1 / 3), np.zeros(3), np.zeros((3, 2)), 1, 1, 1)
REQUEST = Request(None, 2, None, None)
CALLS = {"protocol": ("direction", None), "cuts": ("group", FAMILY), "sampler": ("sample", REQUEST)}


def call(kind, behaviour):
    method, argument = CALLS[kind]
    strategy = registry.resolve(kind, SimpleNamespace(**{method: behaviour}))
    return getattr(strategy, method)(argument)


@pytest.mark.parametrize(
    ("kind", "answer", "cause"),
    [
        ("protocol", "forward", "returned 'forward', not a Direction"),
        ("cuts", None, "returned None, not 3 integers"),
        ("cuts", np.zeros(3), r"returned float64 of shape \(3,\), not 3 integers"),
        ("cuts", [0, 1], "not 3 integers"),
        ("cuts", [0, [1], 2], "not 3 integers"),
        ("sampler", (np.zeros((2, 1)), np.ones(2) / 2), "not a Sample"),
        ("sampler", Sample(np.zeros((3, 1)), np.ones(3) / 3), "not 1 to 2 draws"),
        ("sampler", Sample(np.zeros((0, 1)), np.ones(0)), "not 1 to 2 draws"),
        ("sampler", Sample(np.zeros(2), np.ones(2) / 2), "a row each"),
        ("sampler", Sample(np.full((1, 1), np.nan), np.ones(1)), "NaN"),
        ("sampler", Sample(np.zeros((2, 1)), np.ones(1)), "not 2 numbers"),
        ("sampler", Sample(np.zeros((2, 1)), np.ones(2)), "sum of 2"),
        ("sampler", Sample(np.zeros((2, 1)), np.array([2.0, -1.0])), "weights from -1"),
    ],
)
def test_a_malformed_answer_names_the_strategy(kind, answer, cause):
    with pytest.raises(PluginError, match=f"'SimpleNamespace' broke its contract: .*{cause}"):
        call(kind, lambda argument: answer)


@pytest.mark.parametrize("kind", CALLS)
def test_an_exception_names_the_strategy_and_keeps_its_cause(kind):
    with pytest.raises(PluginError, match=f"failed in {CALLS[kind][0]}..: ZeroDivision") as caught:
        call(kind, lambda argument: 1 / 0)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("error", [ModelError("the simulator failed"), KeyboardInterrupt()])
def test_what_is_not_the_plugins_fault_passes_unchanged(error):
    def fail(request):
        raise error

    with pytest.raises(type(error)):
        call("sampler", fail)


def test_labels_may_be_a_list_and_weights_are_made_to_sum_to_one():
    assert call("cuts", lambda children: [5, -1, 5]).tolist() == [5, -1, 5]
    rounded = Sample(np.zeros((2, 1)), np.array([0.5, 0.4999999]))
    assert call("sampler", lambda request: rounded).weights.sum() == pytest.approx(1, abs=1e-15)


def test_state_is_passed_on_only_where_there_is_some_and_must_be_json():
    assert not hasattr(registry.resolve("cuts", SimpleNamespace(group=len)), "get_state")
    states = [{"turns": 1}]
    inner = SimpleNamespace(group=len, get_state=lambda: states[-1], set_state=states.append)
    strategy = registry.resolve("cuts", inner)
    assert strategy.get_state() == {"turns": 1}
    for wrong in (np.zeros(2), float("nan")):
        strategy.set_state(wrong)
        with pytest.raises(PluginError, match=r"get_state\(\) is not JSON"):
            strategy.get_state()


@pytest.mark.parametrize(
    ("method", "answer"),
    [
        ("solve", "optimal"),
        ("objective", float("nan")),
        ("objective", None),
        ("primal", np.zeros(7)),
        ("primal", np.full(8, np.inf)),
        ("duals", np.zeros(8)),
        ("dual_ray", "none"),
        ("basis", np.zeros(8, dtype=int)),
        ("basis", np.full(14, 3)),
        ("pivots", -1),
    ],
)
def test_a_malformed_lp_answer_names_the_method(method, answer):
    inner = HighsSolver()
    setattr(inner, method, lambda *arguments: answer)
    solver = registry.resolve("backend", SimpleNamespace(create=lambda: inner)).create()
    solver.load(KnownLp(0, rows=6, columns=8).program())
    with pytest.raises(PluginError, match=rf"LP backend .* broke its contract: {method}\(\)"):
        getattr(solver, method)(*[LpSettings()] * (method == "solve"))


def test_a_solver_that_lacks_methods_is_refused_when_made():
    backend = registry.resolve("backend", SimpleNamespace(create=lambda: SimpleNamespace(load=len)))
    with pytest.raises(PluginError, match="a solver without set_row_bounds, set_column_bounds"):
        backend.create()
