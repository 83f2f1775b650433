"""A policy without foresight: at each stage, solve a small tree of what may follow, and act.

The small tree is drawn from a stream of its own, given only the path so far.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, ranges
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.assemble import Slab
from nestedsp.problem.process import Process
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.stages import stage_data
from nestedsp.processes.many import Laws, values_of_many
from nestedsp.sampling.contract import Sample
from nestedsp.sampling.decisions import Decider
from nestedsp.sampling.samplers import Matched, joined, sample_each
from nestedsp.sampling.siblings import Siblings, Tails
from nestedsp.sampling.tails import tails
from nestedsp.sampling.uniforms import candidates_of_many

_Trees: TypeAlias = tuple[Ints, list[Slab]]
"""Some paths, and what lies below each one's node: trees of one shape, end to end."""


@dataclass(frozen=True, eq=False)
class Paths:
    """A table a stage, with a row a path."""

    draws: list[Floats]
    values: list[Floats]
    """From the second stage on."""
    last: Ints
    """The stage at which each ends."""


@dataclass(frozen=True, eq=False)
class _Children:
    """The outcomes that some paths allow for. Each is owned by its path."""

    nodes: Siblings
    values: Floats
    weights: Floats

    def of(self, paths: Ints) -> "_Children":
        rows = np.flatnonzero(np.isin(self.nodes.owner, paths))
        return _Children(self.nodes[rows], self.values[rows], self.weights[rows])


class Policy:
    """Follows paths side by side, so that each stage's trees are drawn and solved together."""

    def __init__(
        self,
        scaled: Scaled,
        process: Process,
        backend: LpBackend,
        lookahead: int,
        means: bool,
        compiled: bool,
    ) -> None:
        """`scaled` is from `scaled_units`."""
        self._scaled = scaled
        self._units = scaled.tree.values
        self._widths = [len(entries) for entries in scaled.core.entries]
        self._stages = stage_data(scaled.core)
        self._process = process
        self._lookahead = lookahead
        self._means = means
        self._decider = Decider(self._stages, backend, compiled)

    def costs(
        self, first_stage: Floats, paths: Paths, streams: Callable[[int], np.random.Generator]
    ) -> Floats:
        """The later stages' cost on each path, as a minimisation; +inf if it becomes infeasible."""
        scaled, count = self._scaled, len(paths.last)
        total, made = np.zeros(count), np.zeros((count, len(scaled.column)))
        made[:, : len(first_stage)] = first_stage / scaled.column[: len(first_stage)]
        streams = cache(streams)
        for stage, data in list(enumerate(self._stages))[1:]:
            if not len(going := np.flatnonzero((paths.last >= stage) & np.isfinite(total))):
                break
            values = paths.values[stage - 1] * self._units[stage]
            nodes = Siblings(paths.draws[: stage + 1], np.arange(count), streams)
            total += self._decide(nodes, going, paths.last > stage, values, made)
            values, decisions = values[going], made[going, scaled.core.columns(stage)]
            total[going] += (data.cost(values) * decisions).sum(axis=1) + data.constant(values)
        return total * scaled.objective

    def _decide(
        self, nodes: Siblings, going: Ints, goes_on: Bools, values: Floats, made: Floats
    ) -> Floats:
        """Adds the stage's decisions to `made`. Gives each path's cost of failure, as `Decider`.

        A path without an optimum looks less and less far ahead, until any feasible decision does.
        """
        core, stage, failure = self._scaled.core, nodes.stage, np.zeros(len(nodes))
        what = f"stage {core.stage_names[stage]} of a validation path"

        def attempt(paths: Ints, below: list[Slab], weight: float = 1.0) -> None:
            if len(paths):
                own = Slab(values[paths], np.zeros(1, dtype=np.int64), np.full(len(paths), weight))
                found, failure[paths] = self._decider.solve(stage, [own, *below], made[paths], what)
                made[paths, core.columns(stage)] = np.where(failure[paths, None], 0.0, found)

        attempt(going[~goes_on[going]], [])
        if not len(rest := going[goes_on[going]]):
            return failure
        children = self._children(nodes[rest])
        for means in (True, False, None) if self._means else (False, None):
            children = children.of(rest)
            below = Tails(len(children.nodes), [])
            if means is not None:
                below = tails(self._process, children.nodes, self._widths, means)
            for trees in self._alike(children, below):
                attempt(*trees)
            if not len(rest := rest[failure[rest] != 0]):
                return failure
        attempt(rest, [])
        attempt(rest[failure[rest] != 0], [], weight=0.0)
        return failure

    def _children(self, parents: Siblings) -> _Children:
        """For each, every outcome if there are few, and otherwise a matched sample."""
        process, count, samples = self._process, self._lookahead, dict[int, Sample]()
        sizes = [law.size for law in Laws(process, parents.histories).noise]
        few = np.array([size is not None and size <= 2 * count for size in sizes])
        if len(rows := np.flatnonzero(few)):
            laws, rngs = Laws(process, parents[rows].histories), parents[rows].rngs()
            lists = zip(rows.tolist(), *candidates_of_many(laws, rngs, 2 * count), strict=True)
            samples = {row: Sample(draws[mass > 0], mass[mass > 0]) for row, draws, mass in lists}
        if len(rows := np.flatnonzero(~few)):
            matched = sample_each(Matched(), parents[rows], process, count)
            samples.update(zip(rows.tolist(), matched, strict=True))
        parent, draws, weights = joined([samples[row] for row in range(len(parents))])
        above = parents[parent]
        values = values_of_many(process, above.histories, draws[:, None])[:, 0]
        nodes = Siblings([*above.histories, draws], above.owner, parents.stream)
        return _Children(nodes, values, weights)

    def _alike(self, children: _Children, below: Tails) -> Iterator[_Trees]:
        """Groups the paths by the shape of their trees, which the tails' lengths fix."""
        stage = children.nodes.stage
        paths, counts = np.unique(children.nodes.owner, return_counts=True)
        starts, shapes = offsets(counts), defaultdict[bytes, list[int]](list)
        for index, lengths in enumerate(np.split(below.length, starts[1:-1])):
            shapes[lengths.tobytes()].append(index)
        for chosen in shapes.values():
            rows = ranges(starts[chosen], counts[chosen]).reshape(len(chosen), -1)
            parent, slabs = np.zeros(rows.shape[1], dtype=np.int64), []
            for depth, table in enumerate([children.values, *below.values]):
                values = table[rows.ravel()] * self._units[stage + depth]
                slabs.append(Slab(values, parent, children.weights[rows.ravel()]))
                if not len(parent := np.flatnonzero(below.length[rows[0]] > depth)):
                    break
                rows = rows[:, parent]
            yield paths[chosen], slabs
