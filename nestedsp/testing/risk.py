"""The contract suite for risk measures."""

import itertools
from collections.abc import Iterator

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.risk.contract import RiskMeasure
from nestedsp.testing.suite import require, run_suite, twin

_ROUNDING = 1e-7
"""As a share of the largest cost."""


def check_risk(measure: RiskMeasure | str) -> None:
    """Raise `AssertionError` unless the measure keeps the `RiskMeasure` contract."""
    run_suite("risk", measure, (_any_children, _row_by_row, _valid_cuts))


def _cases() -> Iterator[tuple[Floats, Floats]]:
    """Tables of costs, each with probabilities that are the same in every row."""
    rng = np.random.default_rng(0)
    for count, size in itertools.product((1, 2, 7, 300), (1e-3, 1.0, 1e9)):
        uneven = rng.random(count) ** 4 * (np.arange(count) % 3 != 1)
        for probabilities in (np.full(count, 1 / count), uneven / uneven.sum()):
            random = rng.normal(size=(12, count))
            costs = size * np.vstack([random, random[:4].round(), random[:4] + 50, 0 * random[:1]])
            yield costs, np.tile(probabilities, (len(costs), 1))


def _answer(measure: RiskMeasure, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    weights = measure.weights(costs, probabilities)
    penalty = getattr(measure, "penalty", None)
    return weights, np.zeros(len(costs)) if penalty is None else penalty(weights, probabilities)


def _any_children(measure: RiskMeasure) -> None:
    """It weighs any children, such as one child, ties or huge costs, and changes no argument."""
    for case in _cases():
        given = [table.copy() for table in case]
        weights, _ = _answer(measure, *given)
        require(np.allclose(weights.sum(axis=1), 1), "the weights do not add up to 1")
        require(not weights[case[1] == 0].any(), "a child of probability 0 has weight")
        require(all(map(np.array_equal, given, case)), "it changed an argument")


def _row_by_row(measure: RiskMeasure) -> None:
    """A copy gives a node the same value, whichever nodes come with it or came before."""
    copy = twin(measure)
    for costs, probabilities in _cases():
        weights, penalty = _answer(measure, costs, probabilities)
        for row in (5, 0):
            own, price = _answer(copy, costs[row : row + 1], probabilities[row : row + 1])
            change = (own[0] - weights[row]) @ costs[row] - price[0] + penalty[row]
            require(abs(change) <= _ROUNDING * np.abs(costs).max(), "the values differ")


def _valid_cuts(measure: RiskMeasure) -> None:
    """Its cuts are valid: no weights, less their penalty, value any costs above their own."""
    for costs, probabilities in _cases():
        weights, penalty = _answer(measure, costs, probabilities)
        values = costs @ weights.T - penalty
        excess = float((values.max(axis=1) - values.diagonal()).max())
        require(
            excess <= _ROUNDING * np.abs(costs).max(),
            f"a cut is too high by {excess:.3g}: the measure is not convex, or its penalty is "
            "wrong or missing",
        )
