"""The one interface behind explicit trees, independent blocks and Python simulators.

A process makes a *draw* at each node: a vector of raw data, of one width a stage. A node's
*history* is the draws of its ancestors, root first. The LP's random values come from both.
"""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.tree import Tree

History: TypeAlias = Sequence[Floats]
Histories: TypeAlias = Sequence[Floats]
"""Many histories of one length, at least 1: a table for each stage, with a row a history."""


class Distribution(Protocol):
    """The law of one node's children. Draws are rows of a two-dimensional array."""

    @property
    def size(self) -> int | None:
        """The number of outcomes: None if not finite, 0 where the branch ends."""

    @property
    def dimension(self) -> int | None:
        """How many uniform numbers make one draw; None if only `simulate` can draw."""

    def outcomes(self) -> tuple[Floats, Floats]:
        """Every draw and its probability. Only for a finite distribution of modest size."""

    def probability(self, draws: Floats) -> Floats:
        """The probability of each of these draws. Only for a finite distribution."""

    def transform(self, uniforms: Floats) -> Floats:
        """One draw for each row of `dimension` numbers in (0, 1), by inverse distributions."""

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent draws."""


class Process(Protocol):
    """Gives a node's children, conditional on its history.

    It may also have `remembered(stage)`: the places, ascending, in the draws up to that stage laid
    end to end, on which all later laws and values depend. Without it, all are taken to matter.
    Three more serve many `Histories` at once. `values_of_many(histories, draws)` stacks what
    `values` gives for each. `noise(stage)` is a law that no history changes, or None, and
    `advance(histories, noise)` turns a table of its draws for each into that history's own.
    With `draw_names(stage)` and `data_places(stage)`, results show those places of a node's draw.
    """

    def node_counts(self) -> list[int] | None:
        """The size of each stage of the full tree, without building it; None if not finite."""

    def scenarios(self) -> int | None:
        """The number of leaves of the full tree, without building it; None if not finite."""

    def tree(self) -> Tree:
        """The full tree. `Problem.tree` checks its size first."""

    def conditional(self, history: History) -> Distribution:
        """The law of stage `len(history)`'s draw. At stage 0 it has one outcome."""

    def values(self, history: History, draws: Floats) -> Floats:
        """The core's entries of stage `len(history)`, one row for each of these draws."""
