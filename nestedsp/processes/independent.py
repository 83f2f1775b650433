"""Independent random factors as a data process. The tree is listed only when asked for."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple

import numpy as np

from nestedsp.arrays import Floats, Ints, State, offsets
from nestedsp.errors import TooLargeError
from nestedsp.problem.process import Histories, History
from nestedsp.problem.tree import Tree
from nestedsp.processes.distributions import (
    FAMILIES,
    Continuous,
    Discrete,
    Law,
    ProductDistribution,
    combinations,
)
from nestedsp.processes.explicit import FiniteDistribution

MAX_VALUES = 200_000_000


@dataclass(frozen=True, eq=False)
class Factor:
    """One random variable, drawn at `stage`, and what it adds to entries then or later."""

    stage: int
    law: Law
    entries: Ints
    """Distinct positions among the core's entries, all stages laid end to end."""
    effect: Floats
    """A row for each outcome of a discrete law; else one row, which the draw multiplies."""


class _Feed(NamedTuple):
    """The part of a factor that falls on one stage."""

    stage: int
    place: int
    """The factor's place in the draw of its stage."""
    discrete: bool
    columns: Ints
    effect: Floats


@dataclass(frozen=True, eq=False)
class IndependentProcess:
    """Each entry is its `base` value plus the effects of independent factors.

    A draw holds one number for each factor of its stage: the outcome's number, or the value of
    a continuous variable.
    """

    base: tuple[Floats, ...]
    factors: tuple[Factor, ...]
    max_values: int = MAX_VALUES
    """`tree` refuses to list more random values than this."""

    @cached_property
    def _distributions(self) -> list[ProductDistribution]:
        laws: list[list[Law]] = [[] for _ in self.base]
        for factor in self.factors:
            laws[factor.stage].append(factor.law)
        return [ProductDistribution(tuple(stage)) for stage in laws]

    @cached_property
    def _feeds(self) -> list[list[_Feed]]:
        starts = offsets(np.array([len(values) for values in self.base]))
        feeds: list[list[_Feed]] = [[] for _ in self.base]
        places = [0] * len(self.base)
        for factor in self.factors:
            targets = np.searchsorted(starts, factor.entries, side="right") - 1
            source = factor.stage, places[factor.stage], isinstance(factor.law, Discrete)
            for target in set(targets.tolist()):
                here = targets == target
                columns = factor.entries[here] - starts[target]
                feeds[target].append(_Feed(*source, columns, factor.effect[:, here]))
            places[factor.stage] += 1
        return feeds

    @cached_property
    def _branching(self) -> list[int] | None:
        sizes = [law.size for law in self._distributions if law.size is not None]
        return sizes if len(sizes) == len(self.base) else None

    def node_counts(self) -> list[int] | None:
        return None if self._branching is None else list(accumulate(self._branching, mul))

    def scenarios(self) -> int | None:
        return None if self._branching is None else math.prod(self._branching)

    def conditional(self, history: History) -> ProductDistribution | FiniteDistribution:
        if len(history) == len(self.base):
            return FiniteDistribution(np.zeros((0, 0)), np.zeros(0))
        return self._distributions[len(history)]

    def noise(self, stage: int) -> ProductDistribution:
        return self._distributions[stage]

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        return noise

    def values(self, history: History, draws: Floats) -> Floats:
        stage = len(history)
        values = np.tile(self.base[stage], (*draws.shape[:-1], 1))
        for source, place, discrete, columns, effect in self._feeds[stage]:
            drawn = draws[..., place] if source == stage else history[source][..., place, None]
            added = effect[drawn.astype(np.int64)] if discrete else drawn[..., None] * effect
            values[..., columns] += added
        return values

    values_of_many = values

    def remembered(self, stage: int) -> Ints:
        return np.flatnonzero(self._last_use[: self._factors_until[stage]] > stage)

    @cached_property
    def _factors_until(self) -> list[int]:
        return list(accumulate(len(stage.laws) for stage in self._distributions))

    @cached_property
    def _last_use(self) -> Ints:
        """For each place in a whole history, the last stage that it feeds."""
        starts, last = [0, *self._factors_until], np.zeros(len(self.factors), dtype=np.int64)
        for stage, feeds in enumerate(self._feeds):
            last[[starts[feed.stage] + feed.place for feed in feeds]] = stage
        return last

    def tree(self) -> Tree:
        counts = self.node_counts()
        if counts is None:
            raise TooLargeError("the problem has no finite list of scenarios")
        self._check_values()
        starts = offsets(np.array(counts))
        index = np.int32 if starts[-1] < 2**31 else np.int64
        parent = np.full(starts[-1], -1, dtype=index)
        outcome = np.zeros(starts[-1], dtype=index)
        probability = np.empty(starts[-1])
        for stage, (begin, end) in enumerate(pairwise(starts)):
            conditional = self._distributions[stage].probabilities()
            probability[begin:end].reshape(-1, len(conditional))[:] = conditional
            if stage:
                parents = np.arange(starts[stage - 1], begin)
                parent[begin:end].reshape(len(parents), -1)[:] = parents[:, None]
            self._number_outcomes(stage, counts, outcome[begin:end])
        stages = np.arange(len(counts), dtype=np.int16 if len(counts) < 2**14 else np.int32)
        tables = tuple(self._table(stage) for stage in range(len(counts)))
        return Tree(parent, np.repeat(stages, counts), probability, outcome, tables)

    def _sizes(self, stage: int) -> list[int]:
        return [len(feed.effect) for feed in self._feeds[stage]]

    def _check_values(self) -> None:
        total = sum(math.prod(self._sizes(t)) * len(base) for t, base in enumerate(self.base))
        if total > self.max_values:
            raise TooLargeError(
                f"the tree holds {total:,} random values, over the limit of {self.max_values:,}",
                hint="Use `nestedsp sample` to solve a sampled tree, or raise --max-values.",
            )

    def _table(self, stage: int) -> Floats:
        """A row for each combination of outcomes of the factors that feed the stage."""
        sizes = self._sizes(stage)
        table = np.tile(self.base[stage], (math.prod(sizes), 1))
        before = 1
        for feed, size in zip(self._feeds[stage], sizes, strict=True):
            grid = table.reshape(before, size, -1, table.shape[1])
            grid[..., feed.columns] += feed.effect[:, None, :]
            before *= size
        return table

    def _number_outcomes(self, stage: int, counts: list[int], outcome: Ints) -> None:
        """Fills in each node's row of `_table`."""
        stride = 1
        for feed in reversed(self._feeds[stage]):
            if len(feed.effect) > 1:
                laws = self._distributions[feed.stage].laws
                sizes = [len(law.probabilities) for law in laws if isinstance(law, Discrete)]
                code = (stride * combinations(sizes, feed.place)).astype(outcome.dtype)
                grid = outcome.reshape(-1, len(code), counts[stage] // counts[feed.stage])
                grid += code[:, None]
                stride *= len(feed.effect)

    def snapshot(self) -> State:
        """A few flat arrays, whatever the number of factors.

        `widths` splits `base` by stage. Each factor has a `stage`, a `family` (-1 if discrete,
        else its place in FAMILIES) and the `shape` of its effect. `entries` and `effect` run over
        all factors, `probabilities` and `order` over the discrete ones, and `parameters` over
        the continuous ones.
        """
        factors, laws = self.factors, [factor.law for factor in self.factors]
        discrete = [law for law in laws if isinstance(law, Discrete)]
        continuous = [law for law in laws if isinstance(law, Continuous)]
        families = [-1 if isinstance(x, Discrete) else FAMILIES.index(x.family) for x in laws]
        return {
            "widths": np.array([len(values) for values in self.base]),
            "base": np.concatenate(self.base),
            "stage": np.array([factor.stage for factor in factors], dtype=np.int64),
            "family": np.array(families, dtype=np.int64),
            "shape": np.array([f.effect.shape for f in factors], dtype=np.int64).reshape(-1, 2),
            "entries": _flat([factor.entries for factor in factors], np.int64),
            "effect": _flat([factor.effect for factor in factors], np.float64),
            "probabilities": _flat([law.probabilities for law in discrete], np.float64),
            "order": _flat([law.order for law in discrete], np.int64),
            "parameters": np.array([(x.first, x.second) for x in continuous]).reshape(-1, 2),
            "max_values": self.max_values,
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "IndependentProcess":
        heights, widths = state["shape"].T
        sizes = heights[state["family"] < 0]
        discrete = map(
            Discrete, _pieces(state["probabilities"], sizes), _pieces(state["order"], sizes)
        )
        parameters = iter(state["parameters"].tolist())
        laws: list[Law] = [
            next(discrete) if family < 0 else Continuous(FAMILIES[family], *next(parameters))
            for family in state["family"]
        ]
        effects = map(np.reshape, _pieces(state["effect"], heights * widths), state["shape"])
        entries = _pieces(state["entries"], widths)
        factors = tuple(map(Factor, state["stage"].tolist(), laws, entries, effects))
        base = tuple(_pieces(state["base"], state["widths"]))
        return cls(base, factors, int(state["max_values"]))


def _flat(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *arrays], axis=None)


def _pieces(flat: np.ndarray, sizes: Ints) -> list[np.ndarray]:
    return [flat[begin:end] for begin, end in pairwise(offsets(sizes))]
