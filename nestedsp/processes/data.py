"""The data processes that users describe, checked and turned into sources."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.tree import Tree
from nestedsp.processes.laws import Law, Outcomes, certain, normalised
from nestedsp.processes.markov import MarkovChain
from nestedsp.processes.mistakes import caller, check_length, finite_array, mistake
from nestedsp.processes.scipy_laws import is_scipy, scipy_law
from nestedsp.processes.sources import (
    IndependentSource,
    RecursionSource,
    SimulatorSource,
    Source,
    StateSource,
    UserFunction,
)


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

    def __init__(self, parents: ArrayLike, probabilities: ArrayLike, values: ArrayLike) -> None:
        given = finite_array(parents, "the parents")
        self._mass = finite_array(probabilities, "the probabilities")
        self._values = np.atleast_1d(finite_array(values, "the values"))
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

    def _source(self, stages: int, random_start: bool) -> Source:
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
        return StateSource(self._values[0], branchings, [self._values.shape[1:]] * len(branchings))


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

    def _source(self, stages: int, random_start: bool, start: Floats) -> Source:
        laws = _laws_by_stage(self._noise, stages, random_start)
        noise = [law for law in laws if law is not None]
        check_length(len(noise), stages, "laws of noise", random_start)
        return RecursionSource(UserFunction(self._step, start.shape, self._place), start, noise)


DataProcess: TypeAlias = (
    AnyLaw | Sequence[AnyLaw | None] | MarkovChain | ExplicitTree | Recursion | Simulator
)


def make_source(
    process: DataProcess, start: ArrayLike | None, stages: int, random_start: bool = False
) -> Source:
    """With a random start the source has one stage more, at the root, before the model's first."""
    first = None if start is None else finite_array(start, "start")
    if isinstance(process, MarkovChain | ExplicitTree):
        if first is not None:
            raise mistake(f"{type(process).__name__} has its own data for stage 0: leave out start")
        return process._source(stages, random_start)
    if not isinstance(process, Recursion) and (is_scipy(process) or not callable(process)):
        laws = _laws_by_stage(process, stages, random_start and first is None)
        if random_start and first is not None:
            return IndependentSource(None, [Law(certain(first), first.shape), *laws])
        return IndependentSource(first, laws)
    if first is None:
        when = "before stage 0" if random_start else "of stage 0"
        raise mistake(
            "a simulator or a Recursion needs `start`",
            hint=f"It is the data {when}, which begin every history and fix a draw's shape.",
        )
    if isinstance(process, Recursion):
        return process._source(stages, random_start, first)
    simulator = UserFunction(process, first.shape, caller())
    return SimulatorSource(simulator, first, stages + random_start)


def _laws_by_stage(laws: object, stages: int, random_start: bool) -> list[Law | None]:
    if not isinstance(laws, list | tuple):
        return [_law(laws)] * (stages - 1 + random_start)
    by_stage = [None if law is None else _law(law) for law in laws]
    check_length(len(by_stage), stages, "laws", random_start)
    return by_stage


def _law(law: object) -> Law:
    if isinstance(law, Outcomes):
        return law._law
    if is_scipy(law):
        return scipy_law(law)
    raise mistake(
        f"expected Outcomes or a scipy.stats distribution, not {type(law).__name__}",
        hint="Write a list of possible values as `Outcomes([...])`.",
    )
