"""Scalars take a quick way round numpy, which must give what the arithmetic says."""

import random

import numpy as np
import pytest

from nestedsp import Model, Outcomes
from nestedsp.problem.stages import StageData
from tests.support.modelling import refused


@pytest.mark.parametrize("seed", range(10))
def test_shared_and_repeated_sums_keep_their_values(seed):
    """Each step combines any earlier results, so lists are extended in place and then reused."""
    rng, model = random.Random(seed), Model(2)
    stage, drawn = model.stages[1], [1.5, -0.5]
    data, point = model.random(Outcomes([drawn]))[1], np.random.default_rng(seed).normal(size=40)
    variables = [*model.stages[0].variable("v", 20), *(stage.variable(f"x{i}") for i in range(20))]
    made = list(zip(variables, point, strict=True))
    steps = [
        lambda a, b, d: (a + b) / 2,
        lambda a, b, d: a + b,
        lambda a, b, d: 1 - a - b * 0.5,
        lambda a, b, d: np.float64(0.5) * a + d,
        lambda a, b, d: a - a + 0 * b + d * b,
    ]
    for _ in range(150):
        step, which = rng.choice(steps), rng.randrange(2)
        (a, at_a), (b, at_b) = rng.choice(made[-5:]), rng.choice(made)
        made.append((step(a, b, data[which]), step(at_a, at_b, drawn[which])))
    stage.constrain([expression == 0 for expression, _ in made])
    problem = model.problem()
    rows, values = StageData(problem.core, 1), problem.tree().values[1]
    found = np.bincount(rows.row, rows.matrix.fill(values)[0] * point[rows.column], rows.height)
    assert found - rows.row_bounds(values)[0][0] == pytest.approx([value for _, value in made])


def test_doubling_a_sum_does_not_double_its_terms():
    stage = (model := Model(1)).stages[0]
    total = stage.variable("x") + stage.variable("y")
    for _ in range(200):
        total = (total + total) / 2
    stage.constrain(total <= 1)
    assert model.problem().core.matrix.toarray().tolist() == [[1, 1]]


def test_what_cancels_is_no_mistake_and_what_does_not_is_one():
    first, second = Model(2).stages
    x, later = first.variable("x"), second.variable("y")
    first.constrain(x + later - later <= 1)
    first.constrain((x - x + 2) * x <= 1)
    first.constrain(np.stack([x, later])[0] <= 1)
    refused(lambda: first.constrain(x + later <= 1), "not decided until stage 1")
    refused(lambda: x * float("nan"), "NaN")
    refused(lambda: first.variable("z", upper=float("nan")), "NaN")
    refused(lambda: x / 0, "division by zero")
    refused(lambda: first.constrain(x * np.inf <= 1), "infinite")
