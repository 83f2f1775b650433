"""What each method is likely to cost, judged from sizes and counts alone.

Effort is in whole nanoseconds of the machine in docs/performance.md, where the prices were fitted
to the problems of benchmarks/choice.py. Only their ratios matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core, Kind
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import Summary, relative_gap

_PRICES = {
    **{"lps": 200_000, "pivots": 20_000, "scanned": 2},
    **{"batched": 3_000, "bunched": 300, "batched_pivots": -20_000, "batches": 500_000},
    "mips": 20_000_000,
}
"""Of each count in `Work`. A pivot of the compiled simplex costs only what it scans."""
_STEP = 2_000_000
"""Of moving from one level to the next, apart from its LPs."""
_LARGE = 50_000
"""Rows and columns. Beyond, the extensive form's pivots grow dearer with its size."""
_COMPOUNDING = 4
"""Random coefficients that multiply along a path, such as returns, make for many more pivots."""
_QUICK = 150_000_000
"""An extensive form that costs less leaves too little to gain for Benders to be worth a trial."""
_WIDE = {"dual": 4, "interior": 10}
"""Linking columns for each scenario. From here on, a pass brings too few cuts to describe them,
and Benders loses to the extensive form: the sooner if that has cheap pivots."""
_TOO_WIDE = 25
"""From here on, even stabilised cuts take hundreds of passes."""
_TANGLED, _MANY_LINKS = 16, 20
"""With this much entanglement by this many columns, simplex pivots are dense."""
_CROWDED = 20
"""Linking entries in each tied row. They fill the factors of the interior point method."""
_MOST_NONZEROS = 10_000_000
"""A larger extensive form takes gigabytes, and is never chosen unasked."""
_MARGIN = 1.2
"""Benders' cost is counted, the extensive form's only guessed. So a near tie goes to Benders."""
_MOST_SPENT = 3
"""Times the extensive form's cost. Past this, the forecasts of Benders' end have proved wrong."""


@dataclass(frozen=True)
class Sizes:
    """Of a tree's extensive form."""

    stages: int
    scenarios: int
    links: int
    """The most columns of earlier stages that one stage uses, unless they are fixed."""
    random_matrix: bool
    rows: int
    columns: int
    nonzeros: int
    tied_rows: int
    """The rows of later stages that use a column of the first."""
    tied_entries: int
    """Their nonzeros in such columns."""

    @classmethod
    def of(cls, core: Core, tree: Tree) -> "Sizes":
        totals, links = np.zeros(5, dtype=np.int64), 0
        counts = np.diff(tree.stage_start).tolist()
        for stage, (data, nodes) in enumerate(zip(stage_data(core), counts, strict=False)):
            linking = (data.column_stage < stage) & (core.lower < core.upper)[data.column]
            links = max(links, len(np.unique(data.column[linking])))
            tied = data.row[linking & (data.column_stage == 0)]
            sizes = data.height, data.width, len(data.row), len(np.unique(tied)), len(tied)
            totals += nodes * np.array(sizes)
        random_matrix = any(Kind.MATRIX in entries.kind for entries in core.entries)
        return cls(core.stages, tree.scenarios, links, random_matrix, *totals.tolist())

    @property
    def _entanglement(self) -> float:
        """Grows with the number of rows that the first stage ties together, and their share."""
        return self.tied_rows / math.sqrt(max(self.rows, 1))

    @property
    def algorithm(self) -> str:
        """The LP algorithm that suits the extensive form."""
        dense = self._entanglement >= _TANGLED and self.links >= _MANY_LINKS
        return "interior" if dense and self.tied_entries < _CROWDED * self.tied_rows else "dual"

    @property
    def effort(self) -> float:
        """Of solving the extensive form. It can be several times out, and is more often low."""
        depth = min(max(self.stages / 4, 1), 3)
        depth *= _COMPOUNDING if self.random_matrix and self.stages > 2 else 1
        size = self.rows + self.columns
        growth = math.pow(size, 1.25) * math.sqrt(max(size / _LARGE, 1))
        return 500 * growth * (depth + self._entanglement / 10)

    def usual_iterations(self, levels: int) -> float:
        return (5 + self.links / 10) * levels

    @property
    def fit_in_memory(self) -> bool:
        return self.nonzeros <= _MOST_NONZEROS

    @property
    def defeat_cuts(self) -> bool:
        """Whether Benders had better keep the scenarios in its root."""
        return self.fit_in_memory and self.links >= _TOO_WIDE * self.scenarios

    @property
    def favour_extensive(self) -> bool:
        wide = self.links >= _WIDE[self.algorithm] * self.scenarios or self.scenarios == 1
        return self.fit_in_memory and (wide or self.effort < _QUICK)


class Pace:
    """Follows a Benders run, to tell when finishing it would cost more than the extensive form."""

    def __init__(self, sizes: Sizes, tolerance: float) -> None:
        self._sizes, self._tolerance = sizes, tolerance
        self.efforts = [0]
        """Spent on the way to each iteration, and last since the latest."""
        self._counted = 0

    def is_too_slow(self, run: Summary) -> bool:
        """To be asked at every safe point. It judges once an iteration."""
        self._count(run.work)
        if run.iterations < len(self.efforts):
            return False
        self.efforts[-1] += 2 * (len(run.aggregation) - 1) * _STEP
        self.efforts += [0] * (run.iterations + 1 - len(self.efforts))
        # The first pass starts from no basis, so it says little about the others.
        if run.iterations < 3 or relative_gap(run.lower_bound, run.upper_bound) <= self._tolerance:
            return False
        recent = self.efforts[max(run.iterations // 2, 2) : -1]
        to_come = self._iterations_left(run) * sum(recent) / len(recent)
        return max(to_come / _MARGIN, sum(self.efforts) / _MOST_SPENT) > self._sizes.effort

    def _count(self, work: Work) -> None:
        counted = sum(price * getattr(work, name) for name, price in _PRICES.items())
        self.efforts[-1] += counted - self._counted
        self._counted = counted

    def _iterations_left(self, run: Summary) -> float:
        """The usual number, or as many again once that is near. But fewer if the gap will close
        sooner at its rate over the later half of the run."""
        span, usual = run.iterations // 2, self._sizes.usual_iterations(len(run.aggregation))
        most = max(usual - run.iterations, run.iterations)
        before, now = (relative_gap(*run.history[row, 1:3]) for row in (-1 - span, -1))
        if not 0 < now < before < math.inf:
            return most
        goal = max(self._tolerance, 1e-12)
        return min(span * math.log(now / goal) / math.log(before / now), most)
