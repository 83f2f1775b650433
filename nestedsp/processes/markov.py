"""Markov chains, whose states may change from stage to stage."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nestedsp.arrays import Floats
from nestedsp.processes.laws import normalised
from nestedsp.processes.mistakes import check_length, finite_array, mistake
from nestedsp.processes.sources import Source, StateSource

_BY_STAGE = "For states that change from stage to stage, use `MarkovChain.by_stage`."


class MarkovChain:
    """A chain whose state i has the data `values[i]`.

    `transitions[i][j]` is the probability of moving from state i to state j. Give one such
    matrix, or one for each stage after the first. `initial` is the state at stage 0 or, in a
    model with a random start, the probability of each.
    """

    def __init__(
        self, values: ArrayLike, transitions: ArrayLike, initial: int | ArrayLike = 0
    ) -> None:
        states = np.atleast_1d(finite_array(values, "the states' values", _BY_STAGE))
        self._define([states], _matrices(transitions), initial, by_stage=False)

    @classmethod
    def by_stage(
        cls, values: Iterable[ArrayLike], transitions: ArrayLike, initial: int | ArrayLike = 0
    ) -> Self:
        """A chain whose state i of stage t has the data `values[t][i]`.

        Stages may differ in their number of states. `transitions[t]` has a row for each state of
        stage t, and a column for each of the next.
        """
        if not isinstance(values, Iterable) or not (listed := list(values)):
            raise mistake("the values must be a list, with the states' values for each stage")
        states = [
            np.atleast_1d(finite_array(own, f"the values of stage {stage}"))
            for stage, own in enumerate(listed)
        ]
        chain = cls.__new__(cls)
        chain._define(states, _matrices(transitions), initial, by_stage=True)
        return chain

    def _define(
        self,
        values: list[Floats],
        transitions: Floats | list[Floats],
        initial: object,
        by_stage: bool,
    ) -> None:
        self._values, self._transitions, self._by_stage = values, transitions, by_stage
        self._initial = _initial(initial, len(values[0]))
        # Faults show at the user's line that made the chain, as far as they can be known there.
        own = len(transitions) + 1 if isinstance(transitions, list) else 2
        self._stages(len(values) if by_stage else own)

    def _stages(self, stages: int) -> tuple[list[Floats], list[Floats]]:
        """Each stage's values, and the matrix that leads on from each but the last."""
        values = self._values if self._by_stage else self._values * stages
        if len(values) != stages:
            raise mistake(f"the chain has {len(values)} stages but the model has {stages}")
        given = self._transitions
        matrices = given if isinstance(given, list) else [given] * (stages - 1)
        check_length(len(matrices), stages, "transition matrices")
        return values, [self._checked(m, t, *values[t : t + 2]) for t, m in enumerate(matrices)]

    def _checked(self, matrix: Floats, stage: int, before: Floats, after: Floats) -> Floats:
        if matrix.shape != (len(before), len(after)):
            counts = f"there are {len(before)} states"
            if self._by_stage:
                counts += f" at stage {stage} and {len(after)} at the next,"
            hint = None if self._by_stage else _BY_STAGE
            raise mistake(f"{counts} but the transitions have shape {matrix.shape}", hint)
        where = f" of stage {stage}" if isinstance(self._transitions, list) else ""
        rows = enumerate(matrix)
        return np.array([normalised(p, f"the transitions from state {i}{where}") for i, p in rows])

    def _source(self, stages: int, random_start: bool) -> Source:
        values, matrices = self._stages(stages)
        possible = np.flatnonzero(self._initial)
        if random_start:
            start, matrices = np.zeros(0), [self._initial[None], *matrices]
        elif len(possible) == 1:
            start, values = values[0][possible[0]], values[1:]
            matrices[:1] = [matrix[possible] for matrix in matrices[:1]]
        else:
            raise mistake(
                "the chain's first state is random, but the model's first stage is not",
                hint="Write `Model(..., random_start=True)`.",
            )
        branchings = []
        for matrix, reached in zip(matrices, values, strict=True):
            origin, target = np.nonzero(matrix)
            mass = matrix[origin, target]
            branchings.append(StateSource.branching(len(matrix), origin, target, mass, reached))
        return StateSource(start, branchings, [reached.shape[1:] for reached in values])


def _matrices(transitions: object) -> Floats | list[Floats]:
    """One matrix for all stages, or a list with one for each."""
    if isinstance(transitions, list | tuple) and all(map(_is_matrix, transitions)):
        return [finite_array(matrix, "the transitions") for matrix in transitions]
    array = finite_array(transitions, "the transitions")
    return list(array) if array.ndim == 3 else array


def _is_matrix(item: object) -> bool:
    return np.array(item, dtype=object).ndim == 2


def _initial(initial: object, count: int) -> Floats:
    """The probability of each state of stage 0."""
    if isinstance(initial, int | np.integer) and 0 <= initial < count:
        return (np.arange(count) == initial).astype(float)
    if not isinstance(initial, Iterable) or isinstance(initial, str):
        raise mistake(f"initial must number a state, from 0 to {count - 1}, not {initial!r}")
    mass = finite_array(initial, "the initial probabilities")
    if mass.shape != (count,):
        raise mistake(
            f"there are {count} first states but the initial probabilities have shape {mass.shape}"
        )
    return normalised(mass, "the initial probabilities")
