import numpy as np
import pytest

import nestedsp
from nestedsp.registry.strategy import Strategy
from nestedsp.testing import check_risk
from tests.support.risk import Entropic

COSTS, CHANCES = np.array([10.0, 40.0, 20.0, 99.0]), np.array([0.5, 0.1, 0.4, 0.0])


def nested(given):
    return Strategy.of("risk", given).instance


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("expectation", 17),
        ("worst-case", 40),
        ("cvar:tail=0.2", 30),
        ("cvar:tail=0.2,weight=0.5", 23.5),
        ("cvar:tail=1", 17),
        ("cvar:tail=1e-12", 40),
        (Entropic(0.1), 10 * np.log(CHANCES @ np.exp(COSTS / 10))),
    ],
)
def test_a_measure_keeps_the_contract_and_has_its_value_in_any_units(measure, value):
    check_risk(measure)
    assert nested(measure).value(1, COSTS, CHANCES) == pytest.approx([value])
    assert nested(measure).in_units(8).value(1, COSTS / 8, CHANCES) == pytest.approx([value / 8])


def test_nodes_may_differ_in_their_children_and_stages_in_their_measure():
    costs, chances = np.array([1, 3, 7, np.nan, 2, 4, 6]), np.array([1, 1, 2, 1, 1, 1, 1]) / 2
    start = np.array([0, 2, 3, 5, 7])
    for risk in map(nested, (["expectation", "worst-case"], "expectation; worst-case")):
        np.testing.assert_equal(risk.value(1, costs, chances, start), [2, 7, np.nan, 5])
        np.testing.assert_equal(risk.value(2, costs, chances, start), [3, 7, np.nan, 6])


class Unpenalised:
    def weights(self, costs, probabilities):
        return Entropic(1.0).weights(costs, probabilities)


class Doubled:
    def weights(self, costs, probabilities):
        return 2 * probabilities


class Uniform:
    def weights(self, costs, probabilities):
        return np.full(costs.shape, 1 / costs.shape[1])


@pytest.mark.parametrize(
    ("measure", "complaint"),
    [(Unpenalised(), "too high"), (Doubled(), "not 1"), (Uniform(), "probability 0")],
)
def test_the_suite_finds_a_wrong_measure(measure, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_risk(measure)


@pytest.mark.parametrize(
    ("risk", "complaint"),
    [
        ("cvar:tail=0", "tail must be above 0"),
        ("cvar:tail=95", "0.05 is the worst 5%"),
        ("cvar:weight=2", "weight must be"),
        ("cvar:alpha=0.1", "Its options are: tail, weight"),
        ("worstcase", "worst-case"),
        ([], "empty list"),
        (0.5, "no risk measure"),
        (["expectation"] * 9, "9 measures"),
    ],
)
def test_a_bad_measure_is_refused(risk, complaint):
    with pytest.raises(nestedsp.InputError, match=complaint):
        nestedsp.solve("examples/brewery", risk=risk)


@pytest.mark.parametrize("command", [nestedsp.evpi, nestedsp.sample])
def test_commands_that_take_means_over_paths_refuse_a_nested_measure(command):
    with pytest.raises(nestedsp.UnsupportedError, match="means over paths"):
        command("examples/brewery", risk="cvar")
