"""A listed tree as a data process, and the finite distribution that it and others use."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.problem.process import History
from nestedsp.problem.tree import Tree


@dataclass(frozen=True, eq=False)
class FiniteDistribution:
    """Listed draws and their probabilities."""

    draws: Floats
    probabilities: Floats
    dimension = 1

    @property
    def size(self) -> int:
        return len(self.probabilities)

    def outcomes(self) -> tuple[Floats, Floats]:
        return self.draws, self.probabilities

    def probability(self, draws: Floats) -> Floats:
        _, label = distinct_rows(np.vstack([self.draws, draws]))
        mass = np.bincount(label[: self.size], self.probabilities, minlength=len(label))
        return mass[label[self.size :]].astype(float)

    def transform(self, uniforms: Floats) -> Floats:
        cumulative = np.cumsum(self.probabilities)
        chosen = np.searchsorted(cumulative, uniforms[:, 0] * cumulative[-1], side="right")
        return self.draws[np.minimum(chosen, np.flatnonzero(self.probabilities)[-1])]

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.transform(rng.random((count, 1)))


@dataclass(frozen=True, eq=False)
class TreeProcess:
    """A draw is a node's number in the listed tree."""

    listed: Tree

    def node_counts(self) -> list[int]:
        return np.diff(self.listed.stage_start).tolist()

    def scenarios(self) -> int:
        return self.listed.scenarios

    def tree(self) -> Tree:
        return self.listed

    def conditional(self, history: History) -> FiniteDistribution:
        if not history:
            return FiniteDistribution(np.zeros((1, 1)), np.ones(1))
        nodes = self.listed.children(history[-1].astype(np.int64))
        return FiniteDistribution(nodes[:, None].astype(float), self.listed.probability[nodes])

    def values(self, history: History, draws: Floats) -> Floats:
        nodes = draws[..., 0].astype(np.int64)
        return self.listed.values[len(history)][self.listed.outcome[nodes]]

    values_of_many = values
