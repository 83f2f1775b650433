"""Nested risk: each node values its children by the measure of their stage."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import InputError
from nestedsp.risk.contract import RiskMeasure
from nestedsp.risk.measures import Cvar, Expectation


@dataclass(frozen=True)
class NestedRisk:
    """The measures of a run, as the algorithms use them: on minimised costs, in flat arrays."""

    measures: tuple[RiskMeasure, ...]
    """One for all stages, or one for each stage after the first."""
    unit: float = 1.0
    """What a cost of 1 is in the user's units, in which a measure with a penalty is stated."""

    def in_units(self, unit: float) -> "NestedRisk":
        """The same for costs that have been divided by `unit`."""
        return replace(self, unit=unit)

    def at(self, stage: int) -> RiskMeasure:
        """The measure of the outcomes of `stage`, which is at least 1."""
        return self.measures[stage - 1 if len(self.measures) > 1 else 0]

    @property
    def is_neutral(self) -> bool:
        return all(map(is_mean, self.measures))

    def check_fits(self, stages: int) -> None:
        if len(self.measures) not in (1, stages - 1):
            raise InputError(
                f"risk has {len(self.measures)} measures, but the problem has {stages} stages",
                hint=f"Give one measure, or {stages - 1}: one for each stage after the first.",
            )

    def weigh(
        self, stage: int, costs: Floats, probabilities: Floats, start: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """A weight for each child, and a penalty for each node. NaN among siblings spreads to both.

        The children are of `stage`. Node n has those in `start[n]:start[n + 1]`, and at least one;
        without `start` there is one node. Its cut is theirs summed by weight, less the penalty.
        """
        measure = self.at(stage)
        start = np.array([0, len(costs)]) if start is None else start
        counts = np.diff(start)
        weights, penalty = np.full(len(costs), np.nan), np.full(len(counts), np.nan)
        known = np.logical_and.reduceat(np.isfinite(costs), start[:-1])
        for count in np.unique(counts[known]):
            nodes = np.flatnonzero(known & (counts == count))
            children = start[nodes, None] + np.arange(count)
            chances = probabilities[children]
            weights[children] = table = measure.weights(costs[children] * self.unit, chances)
            price = getattr(measure, "penalty", None)
            penalty[nodes] = 0.0 if price is None else price(table, chances) / self.unit
        return weights, penalty

    def value(
        self, stage: int, costs: Floats, probabilities: Floats, start: Ints | None = None
    ) -> Floats:
        """Each node's measure of its children. The arguments are those of `weigh`."""
        weights, penalty = self.weigh(stage, costs, probabilities, start)
        return np.add.reduceat(weights * costs, [0] if start is None else start[:-1]) - penalty


def is_mean(measure: RiskMeasure) -> bool:
    if isinstance(measure, Cvar):
        return measure.weight == 0 or measure.tail == 1
    return isinstance(measure, Expectation)
