"""Nested risk: each node values its children by the measure of their stage."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.errors import InputError
from nestedsp.risk.contract import RiskMeasure
from nestedsp.risk.measures import Cvar, Expectation, WorstCase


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

    def is_neutral_in(self, stages: range) -> bool:
        return all(is_mean(self.at(stage)) for stage in stages if stage)

    def is_linear_in(self, stages: range) -> bool:
        """Whether an LP can state the measures of these stages in full."""
        return all(tail_and_weight(self.at(stage)) for stage in stages if stage)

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

    def futures(
        self, stage: int, costs: Floats, probabilities: Floats, parent: Ints, nodes: int
    ) -> Floats:
        """The same for `nodes` nodes, given each child's parent, ascending. No child means 0."""
        futures, possible = np.zeros(nodes), probabilities > 0
        if len(parent := parent[possible]):
            start = np.append(run_starts(parent), len(parent))
            found = self.value(stage, costs[possible], probabilities[possible], start)
            futures[parent[start[:-1]]] = found
        return futures

    def fingerprint(self) -> Floats:
        """Each measure's values of some costs of all sizes, to tell it from another."""
        halves = 0.5 ** np.arange(1, 17)
        costs = np.outer(100.0 ** np.arange(-3, 7), np.arange(1, 17)).ravel()
        case = costs, np.tile(halves / halves.sum(), 10), 16 * np.arange(11)
        return np.array([self.value(stage + 1, *case) for stage in range(len(self.measures))])

    def least_weights(self, stage: int, probabilities: Floats) -> Floats:
        """What children are sure to weigh, whatever their costs."""
        _, weight = tail_and_weight(self.at(stage)) or (0.0, 1.0)
        return np.where(probabilities < 1, (1 - weight) * probabilities, 1.0)


def tail_and_weight(measure: RiskMeasure) -> tuple[float, float] | None:
    """A built-in measure as a mixture of the mean and CVaR; None for any other."""
    if isinstance(measure, Cvar):
        return measure.tail, measure.weight if measure.tail < 1 else 0.0
    if isinstance(measure, WorstCase):
        return 0.0, 1.0
    return (1.0, 0.0) if isinstance(measure, Expectation) else None


def is_mean(measure: RiskMeasure) -> bool:
    form = tail_and_weight(measure)
    return form is not None and form[1] == 0
