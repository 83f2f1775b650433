"""The contract suites for sequencing protocols and cut strategies."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np

from nestedsp.benders.contract import Direction, Position, SequencingProtocol
from nestedsp.subproblems.cutting.contract import Children, CutStrategy
from nestedsp.testing.problem import require_optimum
from nestedsp.testing.suite import require, require_resumable, run_suite


def check_protocol(protocol: SequencingProtocol | str) -> None:
    """Raise `AssertionError` unless the protocol keeps the `SequencingProtocol` contract."""
    run_suite("protocol", protocol, (_same_directions, _any_position, _protocol_converges))


def check_cuts(cuts: CutStrategy | str) -> None:
    """Raise `AssertionError` unless the strategy keeps the `CutStrategy` contract."""
    run_suite("cuts", cuts, (_same_groups, _any_children, _cuts_converge))


def _positions() -> Iterator[Position]:
    places = ((1, 3), (1, 8), (4, 8), (6, 8))
    gains = ((0, 0.0), (1, 1e-9), (40, 25.0), (1, math.inf))
    gaps = ((math.inf, math.inf), (0.0, math.inf), (0.0, 0.0), (0.0, 3.0), (2.0, 1e9))
    for iteration, place, arrived, gain, gap in itertools.product(
        (0, 1, 2, 500), places, Direction, gains, gaps
    ):
        yield Position(*place, iteration, arrived, *gain, *gap)


def _any_position(protocol: SequencingProtocol) -> None:
    """It gives a `Direction` at any position, with gaps that are zero or infinite too."""
    for position in _positions():
        direction = protocol.direction(position)
        require(isinstance(direction, Direction), f"{direction!r} is no Direction")


def _same_directions(protocol: SequencingProtocol) -> None:
    """A copy, or a resumed one, chooses the same directions."""
    require_resumable(protocol, list(_positions()), lambda one, at: one.direction(at))


def _protocol_converges(protocol: SequencingProtocol) -> None:
    """Nested Benders reaches the optimum of a four-stage problem with it."""
    require_optimum(protocol=protocol)


def _cases() -> Iterator[Children]:
    rng = np.random.default_rng(0)
    for count, width in itertools.product((1, 2, 7, 300), (0, 1, 5)):
        uneven = rng.random(count) * (np.arange(count) % 3 != 1)
        for probabilities in (np.full(count, 1 / count), uneven / uneven.sum()):
            random = rng.normal(size=(count, width + 1))
            repeated = random[rng.integers(0, min(count, 2), count)]
            for table in (random, 1e9 * random, repeated, 0 * random):
                siblings, rows = rng.choice([1, 500], 2).tolist()
                values, gradients = table[:, 0].copy(), table[:, 1:].copy()
                yield Children(probabilities, values, gradients, siblings, rows - 1, rows - 1)


def _any_children(cuts: CutStrategy) -> None:
    """It labels any children, such as one child, equal cuts or no state, and changes none."""
    for children in _cases():
        before = copy.deepcopy(children)
        labels, count = cuts.group(children), len(before.values)
        require(labels.shape == (count,), f"{count} children got labels of shape {labels.shape}")
        for name, value in vars(children).items():
            require(np.array_equal(value, getattr(before, name)), f"group() changed `{name}`")


def _same_groups(cuts: CutStrategy) -> None:
    """A copy, or a resumed one, makes the same groups."""
    require_resumable(
        cuts, list(_cases()), lambda one, children: one.group(copy.deepcopy(children))
    )


def _cuts_converge(cuts: CutStrategy) -> None:
    """Nested Benders reaches the optimum of a four-stage problem with it."""
    require_optimum(cuts=cuts)
