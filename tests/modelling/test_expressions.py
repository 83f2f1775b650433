"""Expressions must compute what numpy computes from the same numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from nestedsp.modelling.builder import Model
from nestedsp.modelling.expression import derive
from nestedsp.problem.stages import StageData
from nestedsp.processes.laws import Outcomes
from tests.support.modelling import refused

RNG = np.random.default_rng(0)
A, B = RNG.uniform(1, 2, (2, 3)), RNG.uniform(1, 2, (3, 2))
FIRST, SECOND = RNG.uniform(1, 2, (2, 3)), RNG.uniform(1, 2, (2, 2, 3))

# x is a vector, m a matrix and s a scalar variable; u is an earlier vector and v a matrix of data.
FORMULAS = [
    "x + 2 * s - 3",
    "5 - x / [1, 2, 4]",
    "A @ x + x @ B",
    "A @ m.sum(0) - (m @ B).sum(axis=1)",
    "B @ m",
    "csr_array(A) @ x + x @ csr_array(B)",
    "v @ x - u @ x",
    "(u * x) * v + u",
    "(u + v) * (x - u) / (1 + v)",
    "np.exp(u) * m + np.maximum(v, 1.5) - np.clip(u, 1.2, 1.6)",
    "u**2 * s + 2**v + abs(1.5 - v) + 1 / u",
    "m[1, ::-1] + m[:, 0].sum() * u[[2, 0, 0]]",
    "m[A > 1.5] * v[A > 1.5]",
    "sum(x) + np.sum(m * v) + np.dot(u, x)",
    "np.concatenate([x, [s, 4.0], u])",
    "np.stack([x, u], axis=1) * B",
    "x * [u[0], 1, v[0, 0] * v[1, 1]]",
    "np.array([s, x[0]]) * v[:, 0]",
    "np.float64(2) * x - A",
    "x - x + 0 * u * s + u - u",
    "x[:0].sum() + s",
    "m.T * B + (u * v).T",
    "pd.Series([1, 2, 3]) * x",
    "m.reshape(3, -1) * B + np.reshape(v, [3, 2]).mean(axis=0)",
    "m[np.ix_([1, 0], [2, 0])] + m[None, 1, ..., :2] + x[np.array(1)]",
    "m[-1][2] * v[1, 0] - np.float64(3) * x[np.int64(1)] + u[0] / 2",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_constraint_holds_what_numpy_computes(formula):
    model = Model(3)
    data = model.random([Outcomes(FIRST), Outcomes(SECOND)])
    first, second, last = model.stages
    names = {"np": np, "pd": pd, "A": A, "B": B, "csr_array": csr_array}
    symbols = {"m": last.variable("m", (2, 3)), "x": first.variable("x", 3)}
    symbols |= {"s": second.variable("s"), "u": data[1], "v": data[2]}
    written = eval(formula, names | symbols)
    last.constrain(written == 0)
    problem = model.problem()
    tree, stage = problem.tree(), StageData(problem.core, 2)
    values = tree.values[2][tree.outcome[tree.nodes(2)]]
    point = np.random.default_rng(1).normal(size=10)
    numbers = {"x": point[:3], "s": point[3], "m": point[4:].reshape(2, 3)}
    for leaf, (matrix, rhs) in enumerate(
        zip(stage.matrix.fill(values), stage.row_bounds(values)[0], strict=True)
    ):
        expected = eval(formula, names | numbers | {"u": FIRST[leaf // 2], "v": SECOND[leaf % 2]})
        assert written.shape == np.shape(expected)
        found = np.bincount(stage.row, matrix * point[stage.column], stage.height) - rhs
        assert found == pytest.approx(np.ravel(expected))


def test_derive_passes_arrays_with_a_first_axis_of_draws():
    model = Model(2)
    data = model.random(Outcomes([[1, 5], [4, 2]]), start=[9, 8])
    for stage in model.stages:
        top = derive(lambda d, k: d.max(axis=1) * k, data[stage], 10, shape=[])
        stage.variable("x", upper=top)
    problem = model.problem()
    assert problem.core.upper[0] == 90
    assert problem.tree().values[1].tolist() == [[50], [40]]


def test_compounding_over_many_stages_does_not_blow_up():
    model = Model(60)
    rate, index = model.random(Outcomes([0.01])), 1.0
    for stage in model.stages[1:]:
        index = index * (1 + rate[stage])
        index = (index + index) / 2
    stage.variable("x", upper=index)
    assert model.problem().tree().values[-1] == pytest.approx(1.01**59)


def test_a_draws_values_do_not_depend_on_its_batch():
    model = Model(2)
    data = model.random(Outcomes(RNG.normal(size=(50, 20))))
    model.stages[1].variable("x", 7, cost=np.exp(RNG.normal(size=(7, 20)) @ data[1]))
    process, root = model.problem().process, [np.zeros(0)]
    draws = process.conditional(root).outcomes()[0]
    singly = [process.values(root, draw[None])[0] for draw in draws]
    assert np.array_equal(process.values(root, draws), singly)


def test_what_is_not_linear_or_does_not_fit_is_refused_where_it_is_written():
    model = Model(2)
    x, data = model.stages[0].variable("x", ["a", "b"]), model.random(Outcomes([1, 2]))[1]
    foreign = Model(1).stages[0].variable("y")
    refused(lambda: x * x, "not linear")
    refused(lambda: x**2, "not linear")
    refused(lambda: 1 / x, "not linear")
    refused(lambda: np.exp(x), "exp of a variable")
    refused(lambda: x / [1, 0], "division by zero")
    refused(lambda: x + np.ones(3), r"shapes \(2,\) and \(3,\)")
    refused(lambda: x @ np.ones(3), "matrix product")
    refused(lambda: x + foreign, "two models")
    refused(lambda: x["c"], "labels are")
    refused(lambda: x < 1, "<=, >= or ==")
    refused(lambda: 0 <= x <= 1, "two constraints")
    refused(lambda: max(data, 0), "ufuncs or `derive`")
    refused(lambda: float(data), "no value")
    refused(lambda: np.median(data), "takes no expressions")
    refused(lambda: x + np.nan, "NaN")
    refused(lambda: x + None, "not NoneType")
    refused(lambda: x + Outcomes([1]), "model.random")
    refused(lambda: x - [[1], [1, 2]], "cannot be joined")
