"""Sources of data: what each of a model's processes draws, stage by stage.

A source's draw is the value that the user sees, flattened, and then whatever it must remember.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from operator import mul
from typing import Any, Protocol, TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, Shape, offsets
from nestedsp.problem.process import Distribution, Histories, History
from nestedsp.processes.alignment import conformed
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.processes.labels import Layout, index_labels
from nestedsp.processes.laws import Law, Simulated, certain
from nestedsp.processes.mistakes import Place, call_for_rows
from nestedsp.processes.tables import is_pandas


@dataclass(frozen=True, eq=False)
class Branching:
    """The edges from a stage's states to the next's. State s has `count[s]` from `first[s]` on."""

    first: Ints
    count: Ints
    target: Ints
    probability: Floats
    draws: Floats
    """A row for each state of the next stage."""


class Source(Protocol):
    """Stage 0 has a single state."""

    memory: int | None
    """On how many of the last draw's last numbers a law depends; None if on the whole history."""

    @property
    def start(self) -> Floats:
        """The draw of stage 0."""

    @property
    def shapes(self) -> Sequence[Shape | None]:
        """What the user sees at each stage; None where there are no data."""

    @property
    def widths(self) -> Sequence[int]:
        """The length of each stage's draw."""

    def conditional(self, history: History) -> Distribution:
        """The law of a later stage's draw."""

    def noise(self, stage: int) -> Law | None:
        """What a later stage draws whatever came before, if that and the history fix its draw."""

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        """A table of draws for each history, from its table of noise."""

    def counts(self) -> list[tuple[int, int]] | None:
        """Each stage's nodes, and how many of them go on; None if not finite."""

    def branchings(self) -> Iterator[Branching]:
        """The edges into each later stage. Only for a finite source."""


Described: TypeAlias = tuple[Source, list[Layout | None]]
"""A source, and the shape and labels of its data at each stage where it has any."""


class IndependentSource:
    """One law a stage, whatever came before."""

    memory: int | None = 0

    def __init__(self, start: Floats | None, laws: Sequence[Law | None]) -> None:
        self.start = np.zeros(0) if start is None else start.ravel()
        self.shapes = [None if item is None else item.shape for item in (start, *laws)]
        self.widths = [0 if shape is None else math.prod(shape) for shape in self.shapes]
        self._laws = [law or Law(certain(np.zeros(0)), (0,)) for law in laws]

    def conditional(self, history: History) -> Distribution:
        return self._laws[len(history) - 1].distribution

    def noise(self, stage: int) -> Law:
        return self._laws[stage - 1]

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        return noise

    def counts(self) -> list[tuple[int, int]] | None:
        return _balanced_counts(self._laws)

    def branchings(self) -> Iterator[Branching]:
        states = 1
        for law in self._laws:
            draws, mass = law.distribution.outcomes()
            count = np.full(states, len(mass))
            yield Branching(np.zeros_like(count), count, np.arange(len(mass)), mass, draws)
            states = len(mass)


class _Noiseless:
    """A source whose laws differ from one history to the next in more than their draws."""

    def noise(self, stage: int) -> None:
        return None

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        raise TypeError("this source has no noise that serves every history")


class StateSource(_Noiseless):
    """Listed states and edges, as of a Markov chain or a tree. A draw ends with its state."""

    memory: int | None = 1

    def __init__(
        self, start: Floats, branchings: Sequence[Branching], shapes: Sequence[Shape]
    ) -> None:
        """`shapes` are those of the values that each branching reaches."""
        self.start = np.append(start, 0.0)
        self.shapes = [start.shape, *shapes]
        self.widths = [math.prod(shape) + 1 for shape in self.shapes]
        self._branchings = branchings

    @staticmethod
    def branching(
        states: int, origin: Ints, target: Ints, mass: Floats, values: Floats
    ) -> Branching:
        """Builds one stage from edges sorted by origin, and a value for each state reached."""
        count = np.bincount(origin, minlength=states)
        flat = values.reshape(len(values), math.prod(values.shape[1:]))
        draws = np.column_stack([flat, np.arange(len(values))]).astype(float)
        return Branching(offsets(count)[:-1], count, target, mass, draws)

    def conditional(self, history: History) -> Distribution:
        branching, state = self._branchings[len(history) - 1], int(history[-1][-1])
        edges = slice(branching.first[state], branching.first[state] + branching.count[state])
        return FiniteDistribution(
            branching.draws[branching.target[edges]], branching.probability[edges]
        )

    def counts(self) -> list[tuple[int, int]]:
        # Python's integers, since a chain's paths soon outgrow 64 bits.
        paths, counts = np.ones(1, dtype=object), []
        for branching in self._branchings:
            counts.append((int(paths.sum()), int(paths[branching.count > 0].sum())))
            reached = np.zeros(len(branching.draws), dtype=object)
            np.add.at(reached, branching.target, paths.repeat(branching.count))
            paths = reached
        return [*counts, (int(paths.sum()), 0)]

    def branchings(self) -> Iterator[Branching]:
        return iter(self._branchings)


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function of a source's history that returns draws."""

    function: Callable[..., object]
    layout: Layout
    place: Place

    def __call__(self, history: History, count: int, *arguments: object) -> Floats:
        width = math.prod(self.layout.shape)
        return self._call(np.array([[draw[:width] for draw in history]]), count, [arguments])[0]

    def of_many(self, histories: Histories, noise: Floats) -> Floats:
        """A call for each history, with its own part of `noise`."""
        width = math.prod(self.layout.shape)
        seen = np.stack([table[:, :width] for table in histories], axis=1)
        return self._call(seen, noise.shape[1], zip(noise))

    def _call(self, seen: Floats, count: int, arguments: Iterable[tuple[object, ...]]) -> Floats:
        histories, stage, width = seen.shape
        shape, arrange = (count, *self.layout.shape), self._lined_up
        draws = np.empty((histories, count, width))
        pairs = zip(seen.reshape(histories, stage, *shape[1:]), arguments, strict=True)
        for row, (history, rest) in enumerate(pairs):
            draws[row] = call_for_rows(self.function, (history, *rest), shape, self.place, arrange)
        if not np.isfinite(draws).all():
            name = getattr(self.function, "__name__", "the function")
            raise self.place.error(f"{name} returned NaN or infinity for stage {stage}")
        return draws

    def _lined_up(self, returned: Any) -> Any:
        """A table of draws, with its columns in the order of the start's labels."""
        if not (is_pandas(returned) and returned.ndim == 2):
            return returned
        columns = Layout(returned.shape, (None, index_labels(returned.columns)))
        return conformed(returned.to_numpy(), columns, self.layout)[0]


class SimulatorSource(_Noiseless):
    """The user's own `(history, rng, n) -> draws`."""

    memory: int | None = None

    def __init__(self, simulator: UserFunction, start: Floats, stages: int) -> None:
        self.start = start.ravel()
        self.shapes = [start.shape] * stages
        self.widths = [start.size] * stages
        self._simulator = simulator

    def conditional(self, history: History) -> Distribution:
        return Simulated(partial(self._simulate, tuple(history)))

    def _simulate(self, history: History, rng: np.random.Generator, count: int) -> Floats:
        return self._simulator(history, count, rng, count)

    def counts(self) -> None:
        return None

    def branchings(self) -> Iterator[Branching]:
        raise TypeError("a simulator has no finite list of outcomes")


class RecursionSource:
    """A function of the history and of independent noise. A draw ends with its noise."""

    memory: int | None = None

    def __init__(self, step: UserFunction, start: Floats, noise: Sequence[Law]) -> None:
        self.start = start.ravel()
        self.shapes = [start.shape] * (len(noise) + 1)
        self.widths = [start.size] + [start.size + law.width for law in noise]
        self._step = step
        self._noise = noise

    def conditional(self, history: History) -> Distribution:
        return _Stepped(self._step, tuple(history), self._noise[len(history) - 1])

    def noise(self, stage: int) -> Law:
        return self._noise[stage - 1]

    def advance(self, histories: Histories, noise: Floats) -> Floats:
        shaped = noise.reshape(*noise.shape[:2], *self.noise(len(histories)).shape).copy()
        return np.concatenate([self._step.of_many(histories, shaped), noise], axis=2)

    def counts(self) -> list[tuple[int, int]] | None:
        return _balanced_counts(self._noise)

    def branchings(self) -> Iterator[Branching]:
        histories = [self.start[None]]
        for stage, law in enumerate(self._noise, start=1):
            (noise, mass), nodes = law.distribution.outcomes(), len(histories[0])
            draws = self.advance(histories, np.broadcast_to(noise, (nodes, *noise.shape)))
            draws, count = draws.reshape(nodes * len(mass), -1), np.full(nodes, len(mass))
            edges = np.arange(len(draws)), np.tile(mass, nodes)
            yield Branching(offsets(count)[:-1], count, *edges, draws)
            if stage < len(self._noise):
                histories = [*(table.repeat(len(mass), axis=0) for table in histories), draws]


@dataclass(frozen=True, eq=False)
class _Stepped:
    step: UserFunction
    history: History
    noise: Law

    @property
    def size(self) -> int | None:
        return self.noise.distribution.size

    @property
    def dimension(self) -> int | None:
        return self.noise.distribution.dimension

    def draws(self, noise: Floats) -> Floats:
        shaped = noise.reshape(len(noise), *self.noise.shape).copy()
        return np.concatenate([self.step(self.history, len(noise), shaped), noise], axis=1)

    def outcomes(self) -> tuple[Floats, Floats]:
        noise, mass = self.noise.distribution.outcomes()
        return self.draws(noise), mass

    def probability(self, draws: Floats) -> Floats:
        return self.noise.distribution.probability(draws[:, -self.noise.width :])

    def transform(self, uniforms: Floats) -> Floats:
        return self.draws(self.noise.distribution.transform(uniforms))

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draws(self.noise.distribution.simulate(rng, count))


def _balanced_counts(laws: Sequence[Law]) -> list[tuple[int, int]] | None:
    sizes = [size for law in laws if (size := law.distribution.size) is not None]
    if len(sizes) < len(laws):
        return None
    *inner, leaves = accumulate(sizes, mul, initial=1)
    return [*((count, count) for count in inner), (leaves, 0)]
