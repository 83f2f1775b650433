"""The published optima of the quick public problems. benchmarks/optima.py runs them all."""

import pytest

from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from tests.support import instances

SLOW = {"4node-32768", "stormG2-1000", "saphir-50", "rand0-2000"}


def known(column):
    return [
        (name, float(row[column]))
        for name, row in instances.rows().items()
        if row[column] and name not in SLOW
    ]


def assert_optimum(problem, expected, method=NestedBenders):
    outcome = method(problem.core, problem.tree(), Settings(), Context()).run()
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("name", "expected"), known("objective"))
def test_known_optimum(name, expected):
    assert_optimum(instances.read(name), expected)


@pytest.mark.parametrize(("name", "expected"), known("objective_as_written"))
def test_known_optimum_with_probabilities_as_written(name, expected):
    assert_optimum(instances.read(name, probabilities="as-written"), expected)


def test_extensive_form_is_not_misled_by_tiny_probabilities():
    assert_optimum(instances.read("sgpf5y6"), -6484.465358, ExtensiveForm)
