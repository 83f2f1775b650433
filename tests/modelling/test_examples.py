"""The examples that ship with the package."""

import numpy as np
import pytest

import nestedsp
from nestedsp.examples import forest, hydro, pension
from nestedsp.modelling.loader import load_model
from tests.support.reference import extensive

EXAMPLES = pytest.mark.parametrize("example", [pension, hydro, forest])


@EXAMPLES
@pytest.mark.parametrize(("stages", "branching"), [(1, 3), (2, 12), (4, 3), (12, 1)])
def test_an_example_scales_and_solves(example, stages, branching):
    problem = example.model(stages, branching).problem()
    assert problem.scenarios == branching ** (stages - 1)
    result = nestedsp.solve(problem, threads=1, progress=False)
    assert result.objective == pytest.approx(extensive(problem).objective, rel=2e-6)


@EXAMPLES
def test_foresight_is_worth_something(example):
    assert nestedsp.evpi(example.model(4, 4), threads=1, progress=False).stochasticity > 1e-3


@EXAMPLES
def test_an_example_reads_back_from_smps(example, tmp_path):
    problem = example.model(3, 3).problem()
    copy = nestedsp.read_smps(*nestedsp.write_smps(problem, tmp_path / "copy"))
    assert copy.core.column_names == problem.core.column_names
    assert extensive(copy).objective == pytest.approx(extensive(problem).objective, rel=1e-9)


@EXAMPLES
def test_an_examples_file_is_a_problem(example):
    assert load_model(example.__file__).scenarios == example.model().problem().scenarios


def test_the_pension_fund_has_ten_stages_of_continuous_autocorrelated_returns():
    problem = pension.model().problem()
    assert (problem.core.stages, problem.scenarios) == (10, None)
    root = problem.process.conditional([]).outcomes()[0][0]
    equity = []
    for level in (0.1, 0.9):
        (draw,) = problem.process.conditional([root]).transform(np.full((1, 3), level))
        (median,) = problem.process.conditional([root, draw]).transform(np.full((1, 3), 0.5))
        equity.append([draw[2], median[2]])
    this_year, next_year = np.diff(equity, axis=0)[0]
    assert next_year / this_year == pytest.approx(pension.PERSISTENCE[2])


def test_the_forest_neither_gains_nor_loses_land():
    solution = nestedsp.solve(forest.model(4, 3), threads=1, progress=False).solution
    land = sum(solution.primal(f"{use}[{age}]@3") for use in ("cut", "left") for age in range(6))
    assert land == pytest.approx(forest.OPENING_AREA.sum())
