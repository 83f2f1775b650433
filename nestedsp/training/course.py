"""The course of training so far, and the rules that read it: when to test, and when to stop."""

import math
from dataclasses import dataclass, field

import numpy as np

from nestedsp.arrays import State
from nestedsp.training.judge import Assessment

_FIRST_TEST_PATHS = 100
_MOST_TEST_PATHS = 1600
_FINAL_PATHS = 400
_FINAL_PATHS_OF_PROCESS = 2000
"""Both sides are then sampled, and vary more."""
_MARGIN = 1.5
"""In half widths. A test must pass by so much that fresh paths seldom overturn it."""
_TRAINING_SHARE = 4
"""Between tests, training does this many times a test's work."""
_STALL = 0.1
"""Of the gap. A bound that gains less while the work doubles has stalled."""
_PRECISION = 1e-9
_LEAST_ITERATIONS = 12
"""A bound may rest for a while at the start."""


@dataclass(eq=False)
class Course:
    """The bounds and tests so far. Costs are minimised, in the user's units."""

    rows: list[tuple[float, float, float]] = field(default_factory=list)
    """For each iteration: the bound, and the paths and seconds so far."""
    tests: list[tuple[float, ...]] = field(default_factory=list)
    """For each: the iteration, the gap with its margin and without, the policy's mean cost and
    the half width of that."""
    test_paths: int = _FIRST_TEST_PATHS
    last_fence: int = 0
    """The paths done when a feasibility cut was last made."""

    @property
    def iterations(self) -> int:
        return len(self.rows)

    @property
    def bound(self) -> float:
        return self.rows[-1][0] if self.rows else -math.inf

    @property
    def paths(self) -> int:
        return int(self.rows[-1][1]) if self.rows else 0

    @property
    def seconds(self) -> float:
        return self.rows[-1][2] if self.rows else 0.0

    @property
    def is_settled(self) -> bool:
        return self.iterations >= _LEAST_ITERATIONS

    @property
    def was_just_tested(self) -> bool:
        return bool(self.tests) and self.tests[-1][0] == self.iterations

    def add(self, bound: float, paths: int, seconds: float, has_feasibility_cuts: bool) -> None:
        self.rows.append((max(bound, self.bound), self.paths + paths, seconds))
        self.last_fence = self.paths if has_feasibility_cuts else self.last_fence

    def add_test(self, assessment: Assessment, gap: float) -> None:
        far, near, mean = assessment.gap(_MARGIN), assessment.gap(0.0), assessment.mean
        self.tests.append((self.iterations, far, near, mean.mean, mean.half_width))
        if near < self._allowed(gap) < far:
            self.test_paths = min(2 * self.test_paths, _MOST_TEST_PATHS)

    def final_paths(self, of_process: bool) -> int:
        return max(_FINAL_PATHS_OF_PROCESS if of_process else _FINAL_PATHS, 4 * self.test_paths)

    def wants_test(self, gap: float, effort: float) -> bool:
        """Whether a test of `effort` paths is due. None can pass while the bound gains the gap."""
        since = self.paths - (self._paths_at(self.tests[-1]) if self.tests else 0)
        spaced = since >= max(_TRAINING_SHARE * effort, self.paths / 5)
        return spaced and self.gain(0.75) <= self._allowed(gap)

    def has_reached(self, gap: float) -> bool:
        return self.was_just_tested and self.tests[-1][1] <= self._allowed(gap)

    def admits(self, assessment: Assessment, gap: float) -> bool:
        return assessment.gap() <= self._allowed(gap)

    def is_flat(self, gap: float) -> bool:
        """Whether twice the work has done little for the bound."""
        return self.is_settled and self.gain(0.5) <= self._allowed(_STALL * gap)

    def needs_precision(self, gap: float) -> bool:
        """Whether some test might have passed but for its noise, which was much of the gap."""
        allowed = self._allowed(gap)
        return any(near - allowed < far - near > allowed / 3 for _, far, near, *_ in self.tests)

    def has_stalled(self, gap: float, has_tests: bool, is_exact: bool) -> bool:
        """Whether twice the work has done little for the bound, and for the policy."""
        measured = self.tests[-1][2] if self.tests and not is_exact else 0.0
        # No training closes the part of the gap that is due to the lattice.
        is_futile = self.is_settled and self.gain(0.5) <= _STALL * measured < math.inf
        if not (self.is_flat(gap) or is_futile):
            return False
        # Feasibility cuts never cease where they follow a curved boundary, or a sampled one.
        if 2 * self.last_fence > self.paths and not self.gain(1 / 16) <= self._allowed(
            _STALL * gap
        ):
            return False
        if not has_tests:
            return True
        older = [test for test in self.tests if 2 * self._paths_at(test) <= self.paths]
        if not (older and self.was_just_tested):
            return False
        is_noise = self.tests[-1][2] < self._allowed(gap) and self.test_paths < _MOST_TEST_PATHS
        return not is_noise and not self.tests[-1][2] < 0.9 * older[-1][2]

    def _allowed(self, gap: float) -> float:
        """The absolute gap that this relative one allows, as `relative_gap` measures it."""
        return max(gap, _PRECISION) * (abs(self.bound) + 0.1) if self.bound > -math.inf else 0.0

    def gain(self, share: float) -> float:
        """What the bound has gained since that share of the paths was done."""
        earlier = [bound for bound, paths, _ in self.rows if paths <= share * self.paths]
        return self.bound - earlier[-1] if earlier and earlier[-1] > -math.inf else math.inf

    def _paths_at(self, test: tuple[float, ...]) -> float:
        return self.rows[int(test[0]) - 1][1]

    def snapshot(self) -> State:
        tables = np.reshape(self.rows, (-1, 3)), np.reshape(self.tests, (-1, 5))
        return vars(self) | dict(zip(("rows", "tests"), tables, strict=True))

    @classmethod
    def restored(cls, state: State) -> "Course":
        lists: State = {key: list(map(tuple, state[key].tolist())) for key in ("rows", "tests")}
        return cls(**state | lists)
