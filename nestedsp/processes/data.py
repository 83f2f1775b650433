"""The data processes that users describe, checked and turned into sources."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.tree import Tree
from nestedsp.processes.alignment import conformed
from nestedsp.processes.labels import SCALAR, Layout
from nestedsp.processes.laws import Law, Outcomes, certain, normalised
from nestedsp.processes.markov import MarkovChain
from nestedsp.processes.mistakes import caller, check_length, mistake
from nestedsp.processes.scipy_laws import is_scipy, scipy_law
from nestedsp.processes.sources import (
    Described,
    IndependentSource,
    RecursionSource,
    SimulatorSource,
    Source,
    StateSource,
    UserFunction,
)
from nestedsp.processes.tables import Numbers, read_numbers


class _Frozen(Protocol):
    @property
    def rvs(self) -> Callable[..., Any]: ...


class _RandomVariable(Protocol):
    @property
    def icdf(self) -> Callable[..., Any]: ...


AnyLaw: TypeAlias = Outcomes | _Frozen | _RandomVariable
Simulator: TypeAlias = Callable[[Floats, np.random.Generator, int], ArrayLike]


class ExplicitTree:
    """A listed tree of data. Node 0 is the root, with parent -1, and parents come first.

    Probabilities are conditional on the parent. A branch may end before the last stage.
    """

    def __init__(self, parents: Numbers, probabilities: Numbers, values: Numbers) -> None:
        given, nodes = read_numbers(parents, "the parents")
        self._mass, _ = conformed(*read_numbers(probabilities, "the probabilities"), nodes)
        table, layout = read_numbers(values, "the values")
        self._layout = layout[1:]
        self._values = np.atleast_1d(conformed(table, layout, Layout.of([*nodes, *layout[1:]]))[0])
        count = len(self._values)
        if not count or given.shape != (count,) or self._mass.shape != (count,):
            raise mistake(
                f"the tree needs a parent, a probability and a value for each node, but there "
                f"are {given.size}, {self._mass.size} and {count}"
            )
        self._parent: Ints = given.astype(np.int64)
        wrong = (self._parent != given) | (given < 0) | (given >= np.arange(count))
        wrong[0] = given[0] != -1
        if wrong.any():
            raise mistake(
                f"node {wrong.argmax()} has the parent {given[wrong.argmax()]:g}",
                hint="Node 0 has the parent -1, and every other node comes after its parent.",
            )
        self._normalise()

    def _normalise(self) -> None:
        parent, mass = self._parent[1:], self._mass[1:]
        total = np.bincount(parent, mass)[parent]
        for child in (np.abs(total - 1).argmax(), mass.argmin()) if len(parent) else ():
            what = f"the probabilities of node {parent[child]}'s children"
            normalised(mass[parent == parent[child]], what)
        mass /= total

    def _source(self, stages: int, random_start: bool) -> Described:
        depth = [0] * len(self._parent)
        for node, parent in enumerate(self._parent[1:].tolist(), start=1):
            depth[node] = depth[parent] + 1
        if max(depth) + 1 != stages + random_start:
            raise mistake(
                f"the tree has {max(depth) + 1} stages but the model has {stages}",
                hint="With a random start, the root comes before stage 0." * random_start or None,
            )
        stages += random_start
        tree, order = Tree.sorted_from(
            self._parent, np.array(depth), self._mass, np.array(depth), [np.zeros(0)] * stages
        )
        branchings = []
        for stage in range(1, stages):
            before, nodes = tree.nodes(stage - 1), tree.nodes(stage)
            origin = tree.parent[nodes] - before.start
            moves = origin, np.arange(len(origin)), tree.probability[nodes]
            values = self._values[order[nodes]]
            branchings.append(StateSource.branching(before.stop - before.start, *moves, values))
        source = StateSource(self._values[0], branchings, [self._layout.shape] * len(branchings))
        return source, [self._layout] * stages


class Recursion:
    """Data that follow from their own history and from independent noise.

    `step(history, noise)` returns a draw for each row of `noise`; `history[t]` is stage t's data.
    Unlike a simulator it works with every sampler, and is finite if the noise is.
    """

    def __init__(
        self, step: Callable[[Floats, Floats], ArrayLike], noise: AnyLaw | Sequence[AnyLaw]
    ) -> None:
        if not callable(step):
            raise mistake("the step of a Recursion must be a function `(history, noise) -> draws`")
        self._step = step
        self._noise = noise
        self._place = caller()

    def _source(self, stages: int, random_start: bool, start: Floats, layout: Layout) -> Source:
        laws, _ = _laws_by_stage(self._noise, stages, random_start, layout)
        noise = [law for law in laws if law is not None]
        check_length(len(noise), stages, "laws of noise", random_start)
        return RecursionSource(UserFunction(self._step, layout, self._place), start, noise)


DataProcess: TypeAlias = (
    AnyLaw | Sequence[AnyLaw | None] | MarkovChain | ExplicitTree | Recursion | Simulator
)


def make_source(
    process: DataProcess, start: "Numbers | None", stages: int, random_start: bool = False
) -> Described:
    """With a random start the source has one stage more, at the root, before the model's first."""
    first, layout = (None, SCALAR) if start is None else read_numbers(start, "start")
    if isinstance(process, MarkovChain | ExplicitTree):
        if first is not None:
            raise mistake(f"{type(process).__name__} has its own data for stage 0: leave out start")
        return process._source(stages, random_start)
    if not isinstance(process, Recursion) and (is_scipy(process) or not callable(process)):
        laws, like = _laws_by_stage(process, stages, random_start and first is None, layout)
        if random_start and first is not None:
            laws.insert(0, Law(certain(first), first.shape, layout.axes))
            first = None
        later = [None if law is None else law.layout.filled(like) for law in laws]
        opening = None if first is None else layout.filled(like)
        return IndependentSource(first, laws), [opening, *later]
    if first is None:
        when = "before stage 0" if random_start else "of stage 0"
        raise mistake(
            "a simulator or a Recursion needs `start`",
            hint=f"It is the data {when}, which begin every history and fix a draw's shape.",
        )
    layouts: list[Layout | None] = [layout] * (stages + random_start)
    if isinstance(process, Recursion):
        return process._source(stages, random_start, first, layout), layouts
    return SimulatorSource(UserFunction(process, layout, caller()), first, len(layouts)), layouts


def _laws_by_stage(
    laws: object, stages: int, random_start: bool, like: Layout
) -> tuple[list[Law | None], Layout]:
    """The laws, and the labels whose order they follow: those of `like`, or else the first's."""
    listed = isinstance(laws, list | tuple)
    by_stage: list[Law | None] = []
    for given in laws if isinstance(laws, list | tuple) else [laws]:
        by_stage.append(law := None if given is None and listed else _law(given, like))
        like = law.layout if law and law.layout.labelled and not like.labelled else like
    if not listed:
        by_stage *= stages - 1 + random_start
    check_length(len(by_stage), stages, "laws", random_start)
    return by_stage, like


def _law(law: object, like: Layout) -> Law:
    if isinstance(law, Outcomes):
        return law._law(like)
    if is_scipy(law):
        return scipy_law(law, like)
    raise mistake(
        f"expected Outcomes or a scipy.stats distribution, not {type(law).__name__}",
        hint="Write a list of possible values as `Outcomes([...])`.",
    )
