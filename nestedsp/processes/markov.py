"""Markov chains, whose states may change from stage to stage."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.names import axis_labels, label_text
from nestedsp.processes.alignment import conformed
from nestedsp.processes.labels import SCALAR, Layout
from nestedsp.processes.laws import normalised
from nestedsp.processes.mistakes import check_length, mistake, warn
from nestedsp.processes.sources import Described, StateSource
from nestedsp.processes.tables import Numbers, is_pandas, read_numbers

Initial: TypeAlias = "Hashable | Numbers"
_Table: TypeAlias = tuple[Floats, Layout]
_BY_STAGE = "For states that change from stage to stage, use `MarkovChain.by_stage`."


class MarkovChain:
    """A chain whose state i has the data `values[i]`.

    `transitions[i][j]` is the probability of moving from state i to state j. Give one such
    matrix, or one for each stage after the first. `initial` is the state at stage 0 or, in a
    model with a random start, the probability of each.
    """

    def __init__(self, values: Numbers, transitions: Numbers, initial: Initial = 0) -> None:
        states = _states(values, "the states' values", _BY_STAGE)
        self._define([states], transitions, initial, by_stage=False)

    @classmethod
    def by_stage(cls, values: Any, transitions: Numbers, initial: Initial = 0) -> Self:
        """A chain whose state i of stage t has the data `values[t][i]`.

        Stages may differ in their number of states. `transitions[t]` has a row for each state of
        stage t, and a column for each of the next.
        """
        if is_pandas(values):
            values = [values.iloc[stage] for stage in range(len(values))]
        elif isinstance(values, Mapping):
            values = values.values()
        if not isinstance(values, Iterable) or not (listed := list(values)):
            raise mistake("the values must be a list, with the states' values for each stage")
        states = [_states(own, f"the values of stage {stage}") for stage, own in enumerate(listed)]
        chain = cls.__new__(cls)
        chain._define(states, transitions, initial, by_stage=True)
        return chain

    def _define(self, states: list[_Table], moves: object, initial: object, by_stage: bool) -> None:
        self._matrices, self._repeated = _matrices(moves)
        if not by_stage and self._matrices:
            # States that have no labels of their own go by those of the transitions.
            values, layout = states[0]
            states = [
                (values, Layout.of([*layout[:1].filled(self._matrices[0][1][:1]), *layout[1:]]))
            ]
        self._states, self._by_stage = states, by_stage
        self._initial = _initial(initial, states[0][1][:1])
        # Faults show at the user's line that made the chain, as far as they can be known there.
        self._stages(len(states) if by_stage else len(self._matrices) + 1)

    def _stages(self, stages: int) -> tuple[list[_Table], list[Floats]]:
        """Each stage's states, and the matrix that leads on from each but the last."""
        states = self._states if self._by_stage else self._states * stages
        if len(states) != stages:
            raise mistake(f"the chain has {len(states)} stages but the model has {stages}")
        matrices = self._matrices * (stages - 1 if self._repeated else 1)
        check_length(len(matrices), stages, "transition matrices")
        ends = [
            Layout.of([*before[:1], *after[:1]]) for (_, before), (_, after) in pairwise(states)
        ]
        checked = [self._checked(matrices[stage], stage, own) for stage, own in enumerate(ends)]
        return states, checked

    def _checked(self, given: _Table, stage: int, ends: Layout) -> Floats:
        matrix, _ = conformed(*given, ends)
        if matrix.shape != ends.shape:
            counts = f"there are {ends.shape[0]} states"
            if self._by_stage:
                counts += f" at stage {stage} and {ends.shape[1]} at the next,"
            hint = None if self._by_stage else _BY_STAGE
            raise mistake(f"{counts} but the transitions have shape {matrix.shape}", hint)
        where = "" if self._repeated else f" of stage {stage}"
        rows = zip(axis_labels(ends.described()[0]), matrix, strict=True)
        return np.array(
            [normalised(p, f"the transitions from state {i!r}{where}") for i, p in rows]
        )

    def _source(self, stages: int, random_start: bool) -> Described:
        states, matrices = self._stages(stages)
        like = next((own[1:] for _, own in states if own[1:].labelled), SCALAR)
        states = [conformed(*own, Layout.of([len(own[0]), *like]), quiet=True) for own in states]
        values, layouts = (
            [table for table, _ in states],
            [own[1:].filled(like) for _, own in states],
        )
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
        source = StateSource(start, branchings, [reached.shape[1:] for reached in values])
        return source, [*[None] * random_start, *layouts]


def _states(values: object, what: str, hint: str | None = None) -> _Table:
    table, layout = read_numbers(values, what, hint)
    return (table, layout) if table.ndim else (table[None], Layout.plain((1,)))


def _matrices(transitions: object) -> tuple[list[_Table], bool]:
    """A matrix for each stage, or else one and True."""
    if isinstance(transitions, list | tuple | np.ndarray) and _depth(transitions) >= 3:
        return [read_numbers(matrix, "the transitions") for matrix in transitions], False
    if isinstance(transitions, list | tuple) and not transitions:
        return [], False
    return [read_numbers(transitions, "the transitions")], True


def _depth(nested: Any) -> int:
    """The number of axes, judged by the first item, since stages may differ in their sizes."""
    items = list(nested.values()) if isinstance(nested, Mapping) else nested
    return 1 + _depth(items[0]) if isinstance(items, list | tuple) and items else np.ndim(items)


def _initial(initial: Any, states: Layout) -> Floats:
    """The probability of each state of stage 0."""
    (count,), (labels,) = states.shape, states.axes
    if isinstance(initial, Iterable) and not isinstance(initial, str):
        mass, _ = conformed(*read_numbers(initial, "the initial probabilities"), states)
        if mass.shape != (count,):
            raise mistake(
                f"there are {count} first states but their probabilities have shape {mass.shape}"
            )
        return normalised(mass, "the initial probabilities")
    state = labels.places.get(label_text(initial)) if labels else None
    if isinstance(initial, int | np.integer) and 0 <= initial < count:
        if state not in (None, initial):
            warn(f"{initial} is taken as a position, though it is a label too: that is '{initial}'")
        state = int(initial)
    if state is None:
        named = f", or be one of {labels}" if labels else ""
        raise mistake(f"initial must number a state, from 0 to {count - 1}{named}, not {initial!r}")
    return (np.arange(count) == state).astype(float)
