"""The data processes that users describe, checked and turned into sources."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.tree import Tree
from nestedsp.processes.laws import Law, Outcomes, normalised
from nestedsp.processes.mistakes import caller, finite_array, mistake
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


class MarkovChain:
    """A chain that is in state `initial` at stage 0. State i has the data `values[i]`.

    `transitions[i][j]` is the probability of moving from state i to state j. Give one such
    matrix, or one for each stage after the first.
    """

    def __init__(self, values: ArrayLike, transitions: ArrayLike, initial: int = 0) -> None:
        self._values = np.atleast_1d(finite_array(values, "the states' values"))
        matrices = finite_array(transitions, "the transitions")
        count = len(self._values)
        if matrices.ndim not in (2, 3) or matrices.shape[-2:] != (count, count):
            raise mistake(
                f"there are {count} states but the transitions have shape {matrices.shape}"
            )
        if not isinstance(initial, int | np.integer) or not 0 <= initial < count:
            raise mistake(f"initial must number a state, from 0 to {count - 1}, not {initial!r}")
        for index in np.ndindex(matrices.shape[:-1]):
            matrices[index] = normalised(matrices[index], f"the transitions from state {index[-1]}")
        self._transitions = matrices
        self._initial = int(initial)

    def _source(self, stages: int) -> Source:
        matrices = [self._transitions] if self._transitions.ndim == 2 else self._transitions
        if self._transitions.ndim == 3:
            _check_length(len(matrices), stages, "transition matrices")
        branchings = []
        for stage in range(stages - 1):
            matrix = matrices[stage % len(matrices)]
            rows = matrix if stage else matrix[[self._initial]]
            origin, target = np.nonzero(rows)
            mass = rows[origin, target]
            branchings.append(StateSource.branching(len(rows), origin, target, mass, self._values))
        return StateSource(self._values[self._initial], branchings)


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

    def _source(self, stages: int) -> Source:
        depth = [0] * len(self._parent)
        for node, parent in enumerate(self._parent[1:].tolist(), start=1):
            depth[node] = depth[parent] + 1
        if max(depth) + 1 != stages:
            raise mistake(f"the tree has {max(depth) + 1} stages but the model has {stages}")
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
        return StateSource(self._values[0], branchings)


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

    def _source(self, stages: int, start: Floats) -> Source:
        noise = [law for law in _laws_by_stage(self._noise, stages) if law is not None]
        _check_length(len(noise), stages, "laws of noise")
        return RecursionSource(UserFunction(self._step, start.shape, self._place), start, noise)


DataProcess: TypeAlias = (
    AnyLaw | Sequence[AnyLaw | None] | MarkovChain | ExplicitTree | Recursion | Simulator
)


def make_source(process: DataProcess, start: ArrayLike | None, stages: int) -> Source:
    first = None if start is None else finite_array(start, "start")
    if isinstance(process, MarkovChain | ExplicitTree):
        if first is not None:
            raise mistake(f"{type(process).__name__} has its own data for stage 0: leave out start")
        return process._source(stages)
    if not isinstance(process, Recursion) and (is_scipy(process) or not callable(process)):
        return IndependentSource(first, _laws_by_stage(process, stages))
    if first is None:
        raise mistake(
            "a simulator or a Recursion needs `start`",
            hint="It is the data of stage 0, which begin every history and fix a draw's shape.",
        )
    if isinstance(process, Recursion):
        return process._source(stages, first)
    return SimulatorSource(UserFunction(process, first.shape, caller()), first, stages)


def _laws_by_stage(laws: object, stages: int) -> list[Law | None]:
    if not isinstance(laws, list | tuple):
        return [_law(laws)] * (stages - 1)
    by_stage = [None if law is None else _law(law) for law in laws]
    _check_length(len(by_stage), stages, "laws")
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


def _check_length(given: int, stages: int, what: str) -> None:
    if given != stages - 1:
        raise mistake(
            f"the model needs {stages - 1} {what}, one for each stage after the first, not {given}"
        )
