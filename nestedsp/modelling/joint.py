"""A Python model's process: independent sources, and the formulas that make LP values of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows, ranges
from nestedsp.errors import ModelError
from nestedsp.modelling.formula import Formula
from nestedsp.modelling.symbols import Drawn, Symbols
from nestedsp.modelling.terms import Terms
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.names import element_names
from nestedsp.problem.process import Distribution, Histories, History
from nestedsp.problem.tree import NodeData, Tree
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.processes.laws import certain, product
from nestedsp.processes.mistakes import describe_place
from nestedsp.processes.sources import Branching, Source

_NOTHING = np.zeros((0, 1))


class JointProcess:
    """A draw is the sources' draws side by side."""

    def __init__(
        self, core: Core, sources: Sequence[Source], symbols: Symbols, values: Sequence[Terms]
    ) -> None:
        """`values[t]` is the array of the core's entries of stage t."""
        self._core = core
        self._axes = dict(symbols.data_axes)
        self._random_start = symbols.random_start
        self._sources = list(sources)
        self._widths = [[source.widths[t] for source in sources] for t in range(core.stages)]
        self._columns = [
            [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
            for widths in self._widths
        ]
        self._stage_start = list(accumulate(map(sum, self._widths), initial=0))
        self._formulas = [
            Formula(terms, len(entries), symbols, self._position)
            for terms, entries in zip(values, core.entries, strict=True)
        ]
        starts = list(zip(self._formulas, self._stage_start, strict=False))
        self._past = [formula.inputs[formula.inputs < start, None] for formula, start in starts]
        self._present = [
            formula.inputs[formula.inputs >= start] - start for formula, start in starts
        ]

    def _position(self, block: Drawn) -> int:
        stage = block.stage + self._random_start
        return self._stage_start[stage] + self._columns[stage][block.source].start

    def conditional(self, history: History) -> Distribution:
        if not history:
            return certain(np.concatenate([np.zeros(0), *(s.start for s in self._sources)]))
        if len(history) == self._core.stages:
            return FiniteDistribution(np.zeros((0, 0)), np.zeros(0))
        if len(self._sources) == 1:
            return self._sources[0].conditional(history)
        steps = list(zip(history, self._columns, strict=False))
        parts = [
            source.conditional([draw[columns[number]] for draw, columns in steps])
            for number, source in enumerate(self._sources)
        ]
        return product(parts, self._widths[len(history)])

    def values(self, history: History, draws: Floats) -> Floats:
        stage = len(history)
        past = np.concatenate(history)[self._past[stage]] if len(self._past[stage]) else _NOTHING
        return self._evaluate(stage, past, draws.T[self._present[stage]])

    def values_of_many(self, histories: Histories, draws: Floats) -> Floats:
        stage, (count, each, width) = len(histories), draws.shape
        past = np.concatenate(histories, axis=1).T[self._past[stage][:, 0]]
        present = draws.reshape(count * each, width).T[self._present[stage]]
        return self._evaluate(stage, past.repeat(each, axis=1), present).reshape(count, each, -1)

    def noise(self, stage: int) -> Distribution | None:
        laws = [law for source in self._sources if (law := source.noise(stage)) is not None]
        if not laws or len(laws) < len(self._sources):
            return None
        return product([law.distribution for law in laws], [law.width for law in laws])

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        steps, start, parts = list(zip(histories, self._columns, strict=False)), 0, []
        for number, source in enumerate(self._sources):
            law = source.noise(len(histories))
            assert law is not None
            own = [table[:, columns[number]] for table, columns in steps]
            parts.append(source.advance(own, noise[..., start : start + law.width]))
            start += law.width
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def draw_names(self, stage: int) -> tuple[str, ...]:
        """A name for each place in a draw. After its data, a source has its state or its noise."""
        names: list[str] = []
        each = self._axes, self._sources, self._data_names(stage)
        for name, source, seen in zip(*each, strict=True):
            rest = source.widths[stage] - len(seen)
            hidden = f"{name}.{'noise' if source.memory is None else 'state'}"
            names += seen + element_names(hidden, () if rest == 1 else (rest,))
        return tuple(names)

    def data_places(self, stage: int) -> list[int]:
        """The places in a draw that hold the data which the model sees."""
        pairs = zip(self._columns[stage], self._data_names(stage), strict=True)
        return [own.start + place for own, names in pairs for place in range(len(names))]

    def _data_names(self, stage: int) -> list[list[str]]:
        by_source = [(name, axes[stage]) for name, axes in self._axes.items()]
        return [[] if axes is None else element_names(name, axes) for name, axes in by_source]

    def remembered(self, stage: int) -> Ints:
        return np.flatnonzero(self._last_use[: self._stage_start[stage + 1]] > stage)

    @cached_property
    def _last_use(self) -> Ints:
        """For each place in a whole history, the last stage whose law or values may read it."""
        last = np.zeros(self._stage_start[-1], dtype=np.int64)
        for stage, columns in enumerate(self._columns):
            draw = last[self._stage_start[stage] :]
            for source, own in zip(self._sources, columns, strict=True):
                if source.memory is None:
                    draw[own] = self._core.stages
                else:
                    draw[own.stop - source.memory : own.stop] = stage + 1
        for stage, formula in enumerate(self._formulas):
            last[formula.inputs] = np.maximum(last[formula.inputs], stage)
        return last

    def _evaluate(self, stage: int, past: Floats, present: Floats) -> Floats:
        values = self._formulas[stage](past, present)
        if not np.isfinite(values).all():
            _check_values(self._core, stage, stage - self._random_start, values)
        return values

    def _counts(self) -> list[tuple[int, int]] | None:
        by_source = [source.counts() for source in self._sources]
        finite = [counts for counts in by_source if counts is not None]
        if len(finite) < len(by_source):
            return None
        stages = range(self._core.stages)
        nodes = [math.prod(counts[t][0] for counts in finite) for t in stages]
        inner = [math.prod(counts[t][1] for counts in finite) for t in stages[:-1]]
        return list(zip(nodes, [*inner, 0], strict=True))

    def node_counts(self) -> list[int] | None:
        counts = self._counts()
        return None if counts is None else [nodes for nodes, _ in counts]

    def scenarios(self) -> int | None:
        counts = self._counts()
        return None if counts is None else sum(nodes - inner for nodes, inner in counts)

    def tree(self) -> Tree:
        edges = [source.branchings() for source in self._sources]
        states = np.zeros((1, len(edges)), dtype=np.int64)
        generations = [
            _StageNodes(np.array([-1]), np.ones(1), states, [s.start[None] for s in self._sources])
        ]
        for _ in range(1, self._core.stages):
            generations.append(generations[-1].grow([next(branchings) for branchings in edges]))
        counts = [len(generation.parent) for generation in generations]
        first = [0, *accumulate(counts, initial=0)]
        outcomes, tables = zip(
            *(self._table(generations, t) for t in range(len(generations))), strict=True
        )
        return Tree(
            parent=np.concatenate(
                [generation.parent + first[t] for t, generation in enumerate(generations)]
            ),
            stage=np.arange(len(generations)).repeat(counts),
            probability=np.concatenate([generation.probability for generation in generations]),
            outcome=np.concatenate(outcomes),
            values=tables,
            data=tuple(data for t, own in enumerate(generations) for data in self._data(own, t)),
        )

    def _data(self, generation: "_StageNodes", stage: int) -> Iterator[NodeData]:
        for source, names in enumerate(self._data_names(stage)):
            if names:
                table = generation.draws[source][:, : len(names)]
                row = generation.states[:, source].astype(np.min_scalar_type(len(table)))
                yield NodeData(stage, tuple(names), table, row)

    def _table(self, generations: Sequence["_StageNodes"], stage: int) -> tuple[Ints, Floats]:
        """Each node's outcome, and the values of the outcomes: only those that differ are kept."""
        inputs = self._formulas[stage].inputs
        nodes: Ints = np.arange(len(generations[stage].parent))
        states, tables = [np.zeros_like(nodes)], [np.zeros((1, 0))]
        for earlier in range(stage, 0, -1):
            if not len(inputs) or inputs[0] >= self._stage_start[earlier + 1]:
                break
            generation, own = generations[earlier], inputs - self._stage_start[earlier]
            for source, columns in reversed(list(enumerate(self._columns[earlier]))):
                used = own[(own >= columns.start) & (own < columns.stop)] - columns.start
                if len(used):
                    states.append(generation.states[nodes, source])
                    tables.append(generation.draws[source][:, used])
            nodes = generation.parent[nodes]
        first, label = distinct_rows(np.column_stack(states))
        drawn = np.hstack([t[s[first]] for t, s in zip(tables[::-1], states[::-1], strict=True)])
        values = self._evaluate(stage, _NOTHING, drawn.T)
        kept, outcome = distinct_rows(values)
        return outcome[label], values[kept]


@dataclass(frozen=True, eq=False)
class _StageNodes:
    """One stage of the tree: for each node, its parent's place in the stage before."""

    parent: Ints
    probability: Floats
    states: Ints
    """A column for each source."""
    draws: list[Floats]
    """For each source, a row a state."""

    def grow(self, branchings: Sequence[Branching]) -> "_StageNodes":
        parent: Ints = np.arange(len(self.parent))
        probability = np.ones(len(parent))
        states = self.states.copy()
        for source, branching in enumerate(branchings):
            count = branching.count[states[:, source]]
            edges = ranges(branching.first[states[:, source]], count)
            parent, states = parent.repeat(count), states.repeat(count, axis=0)
            probability = probability.repeat(count) * branching.probability[edges]
            states[:, source] = branching.target[edges]
        return _StageNodes(
            parent, probability, states, [branching.draws for branching in branchings]
        )


def _check_values(core: Core, stage: int, number: int, values: Floats) -> None:
    """Refuses values that are not finite, except for a bound on its own side."""
    entries = core.entries[stage]
    allowed = np.isfinite(values)
    allowed |= (values == -np.inf) & (entries.kind == Kind.LOWER)
    allowed |= (values == np.inf) & (entries.kind == Kind.UPPER)
    for draw, entry in np.argwhere(~allowed)[:1]:
        place = Kind(entries.kind[entry]), entries.row[entry], entries.column[entry]
        raise ModelError(
            f"the data of stage {number} give {values[draw, entry]} as the "
            f"{describe_place(core, *place)}",
            hint="Look for a division by zero, an overflow, or a root or log of a negative value.",
        )
