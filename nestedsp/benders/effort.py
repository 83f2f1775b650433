"""What each method is likely to cost, judged from sizes and counts alone.

Effort is in whole nanoseconds of the machine in docs/performance.md, where the prices were fitted
to the problems of benchmarks/choice.py. Only their ratios matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from nestedsp.problem.core import Core
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import Summary, relative_gap

_PRICES = {"lps": 200_000, "pivots": 20_000, "scanned": 2, "batched": 5_000, "bunched": 1_000}
"""Of each count in `Work`."""
_STEP = 2_000_000
"""Of moving from one level to the next, apart from its LPs."""
_QUICK = 150_000_000
"""An extensive form that costs less leaves too little to gain for Benders to be worth a trial."""
_WIDE = 4
"""Linking columns for each scenario. From here on, a pass brings too few cuts to describe them."""
_TANGLED = 24
"""From this entanglement on, simplex pivots are dense, and interior point is the faster."""
_MOST_NONZEROS = 10_000_000
"""A larger extensive form takes gigabytes, and is never chosen unasked."""
_LOOK_AHEAD = 3
"""Benders is expected to end within this many times its iterations so far. So a hopeless run is
given up at about a third of the extensive form's cost."""


@dataclass(frozen=True)
class Sizes:
    """Of a tree's extensive form."""

    scenarios: int
    rows: int
    columns: int
    nonzeros: int
    links: int
    """The most columns of earlier stages that one stage uses, unless they are fixed."""
    tied_rows: int
    """The rows of later stages that use a column of the first."""

    @classmethod
    def of(cls, core: Core, tree: Tree) -> "Sizes":
        totals, links, tied = np.zeros(3, dtype=np.int64), 0, 0
        counts = np.diff(tree.stage_start).tolist()
        for stage, (data, nodes) in enumerate(zip(stage_data(core), counts, strict=False)):
            totals += nodes * np.array([data.height, data.width, len(data.row)])
            linking = (data.column_stage < stage) & (core.lower < core.upper)[data.column]
            links = max(links, len(np.unique(data.column[linking])))
            tied += nodes * len(np.unique(data.row[linking & (data.column_stage == 0)]))
        rows, columns, nonzeros = totals.tolist()
        return cls(tree.scenarios, rows, columns, nonzeros, links, tied)

    @property
    def _entanglement(self) -> float:
        """Grows with the number of rows that the first stage ties together, and their share."""
        return self.tied_rows / math.sqrt(max(self.rows, 1))

    @property
    def algorithm(self) -> str:
        """The LP algorithm that suits the extensive form."""
        return "interior" if self._entanglement >= _TANGLED else "dual"

    @property
    def effort(self) -> float:
        """Of solving the extensive form. It can be several times out, and is more often low."""
        return 500 * math.pow(self.rows + self.columns, 1.25) * (1 + self._entanglement / 10)

    @property
    def fit_in_memory(self) -> bool:
        return self.nonzeros <= _MOST_NONZEROS

    @property
    def favour_extensive(self) -> bool:
        wide = self.links >= _WIDE * self.scenarios or self.scenarios == 1
        return self.fit_in_memory and (wide or self.effort < _QUICK)


class Pace:
    """Follows a Benders run, to tell when finishing it would cost more than `alternative`."""

    def __init__(self, alternative: float, tolerance: float) -> None:
        self._alternative, self._tolerance = alternative, tolerance
        self.efforts = [0]
        """Spent on the way to each iteration, and last since the latest."""
        self._counted = 0

    def is_too_slow(self, run: Summary) -> bool:
        """To be asked at every safe point. It judges once an iteration."""
        counted = sum(price * getattr(run.work, name) for name, price in _PRICES.items())
        self.efforts[-1] += counted - self._counted
        self._counted = counted
        if run.iterations < len(self.efforts):
            return False
        self.efforts[-1] += 2 * (len(run.aggregation) - 1) * _STEP
        self.efforts += [0] * (run.iterations + 1 - len(self.efforts))
        # The first pass starts from no basis, so it says little about the others.
        if run.iterations < 3 or relative_gap(run.lower_bound, run.upper_bound) <= self._tolerance:
            return False
        recent = self.efforts[max(run.iterations // 2, 2) : -1]
        to_come = self._iterations_left(run) * sum(recent) / len(recent)
        return max(to_come, sum(self.efforts) / _LOOK_AHEAD) > self._alternative

    def _iterations_left(self, run: Summary) -> float:
        """If the gap goes on shrinking as it did over the later half of the run."""
        span, most = run.iterations // 2, _LOOK_AHEAD * run.iterations
        before, now = (relative_gap(*run.history[row, 1:3]) for row in (-1 - span, -1))
        if not 0 < now < before < math.inf:
            return most
        goal = max(self._tolerance, 1e-12)
        return min(span * math.log(now / goal) / math.log(before / now), most)
