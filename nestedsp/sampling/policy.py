"""A policy without foresight: at each stage, solve a small tree of what may follow, and act.

The small tree is drawn from a stream of its own, given only the path so far.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LpBackend, LpStatus
from nestedsp.problem.assemble import Slab
from nestedsp.problem.process import History, Process
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.stages import stage_data
from nestedsp.sampling.contract import Request
from nestedsp.sampling.decisions import Decider
from nestedsp.sampling.samplers import Matched
from nestedsp.sampling.tails import tails
from nestedsp.sampling.uniforms import candidates

_ROOT, _CERTAIN = np.zeros(1, dtype=np.int64), np.ones(1)


@dataclass(frozen=True, eq=False)
class Path:
    """Each stage's draw and random values, from the root to where the branch ends."""

    history: Sequence[Floats]
    values: Sequence[Floats]


class Policy:
    """Follows paths side by side, so that each stage's LPs are solved together."""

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
        self._stages = stage_data(scaled.core)
        self._process = process
        self._lookahead = lookahead
        self._means = means
        self._decider = Decider(self._stages, backend, compiled)

    def costs(
        self, first_stage: Floats, paths: list[Path], streams: Callable[[int], np.random.Generator]
    ) -> Floats:
        """The later stages' cost on each path, as a minimisation; +inf if it becomes infeasible."""
        scaled, total, streams = self._scaled, np.zeros(len(paths)), cache(streams)
        made = np.zeros((len(paths), len(scaled.column)))
        made[:, : len(first_stage)] = first_stage / scaled.column[: len(first_stage)]
        for stage, data in list(enumerate(self._stages))[1:]:
            going = [at for at, path in enumerate(paths) if len(path.values) > stage]
            if not (going := [at for at in going if np.isfinite(total[at])]):
                break
            values = np.array([paths[at].values[stage] for at in going]) * self._units[stage]
            options = {
                at: self._trees(stage, paths[at], own, partial(streams, at))
                for at, own in zip(going, values, strict=True)
            }
            self._decide(stage, options, made, total)
            decisions = made[going, scaled.core.columns(stage)]
            total[going] += (data.cost(values) * decisions).sum(axis=1) + data.constant(values)
        return total * scaled.objective

    def _decide(
        self, stage: int, options: dict[int, Iterator[list[Slab]]], made: Floats, total: Floats
    ) -> None:
        """Tries each path's trees until one decides. Without one, its total is infinite."""
        core, spent = self._scaled.core, total.copy()
        what = f"stage {core.stage_names[stage]} of a validation path"
        while trees := {at: tree for at in options if (tree := next(options[at], None))}:
            chosen = list(trees)
            found = self._decider.solve(stage, list(trees.values()), made[chosen], what)
            for at, decision in zip(chosen, found, strict=True):
                if isinstance(decision, LpStatus):
                    total[at] = np.inf if decision is LpStatus.INFEASIBLE else -np.inf
                else:
                    made[at, core.columns(stage)] = decision
                    total[at] = spent[at]
                    del options[at]

    def _trees(
        self, stage: int, path: Path, values: Floats, stream: Callable[[], np.random.Generator]
    ) -> Iterator[list[Slab]]:
        """Looks less and less far ahead. In the end, any feasible decision will do."""
        own = Slab(values[None], _ROOT, _CERTAIN)
        if stage + 1 == len(path.values):
            yield [own]
            return
        for future in self._futures(path.history[: stage + 1], stream()):
            yield [own, *future]
        yield [replace(own, weight=np.zeros(1))]

    def _futures(self, history: History, rng: np.random.Generator) -> Iterator[list[Slab]]:
        process, stage = self._process, len(history)
        law = process.conditional(history)
        if law.size is not None and law.size <= 2 * self._lookahead:
            draws, weights = candidates(law, rng, law.size)
        else:
            request = Request(law, self._lookahead, rng, partial(process.values, history))
            sample = Matched().sample(request)
            draws, weights = sample.draws, sample.weights
        values = process.values(history, draws) * self._units[stage]
        children = Slab(values, np.zeros(len(draws), int), weights)
        histories = [(*history, draw) for draw in draws]
        for means in (True, False) if self._means else (False,):
            below = tails(process, histories, len(self._stages), rng, means)
            yield [children, *self._tail_slabs(below, weights, stage + 1)]
        yield [children]
        yield []

    def _tail_slabs(self, below: list[list[Floats]], weights: Floats, stage: int) -> Iterator[Slab]:
        alive = np.arange(len(below))
        lengths = np.array([len(values) for values in below])
        for depth in range(lengths.max()):
            parent = np.flatnonzero(lengths[alive] > depth)
            alive = alive[parent]
            values = np.array([below[child][depth] for child in alive])
            yield Slab(values * self._units[stage + depth], parent, weights[alive])
