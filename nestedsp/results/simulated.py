"""What a policy did along some paths. Values are in the user's own sense and units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core
from nestedsp.problem.names import Block
from nestedsp.results.intervals import Interval
from nestedsp.results.solution import Key
from nestedsp.risk.measures import Cvar

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class SimulationRecord:
    """A simulation's tables, with a row a path: NaN once it has ended, or the policy has failed."""

    core: Core
    labels: tuple[str, ...]
    costs: Floats
    """A column a stage: its part of the objective."""
    failed_at: Ints
    """The stage at which the policy had no feasible decision, or -1."""
    decisions: list[Floats]
    """A table a stage, like the next two."""
    duals: list[Floats]
    """The objective's derivative by each right-hand side, given the path so far."""
    data: list[Floats]
    data_names: list[tuple[str, ...]]
    tail: float | None = None
    """That of total-cvar, if the policy was trained under it."""

    @property
    def paths(self) -> int:
        return len(self.labels)

    @property
    def infeasible_paths(self) -> int:
        return int(np.count_nonzero(self.failed_at >= 0))

    @cached_property
    def totals(self) -> Floats:
        """Each path's objective, which is the worst infinity if it is infeasible."""
        worst = -math.inf if self.core.maximize else math.inf
        return np.where(self.failed_at >= 0, worst, np.nansum(self.costs, axis=1))

    @cached_property
    def _interval(self) -> Interval:
        if self.paths == 1:
            return Interval(float(self.totals[0]), math.nan)
        return Interval.of(self.totals, np.ones(self.paths))

    @property
    def mean(self) -> float:
        """The paths' mean total; infinite if any path is infeasible."""
        return self._interval.mean

    @property
    def half_width(self) -> float:
        """Half the width of the mean's 95% interval, if the paths are independent draws."""
        return self._interval.half_width

    @property
    def cvar(self) -> float | None:
        """An estimate of the mean total in that tail."""
        if self.tail is None or self.infeasible_paths:
            return self.tail and self.mean
        costs = self.totals[None] * (-1 if self.core.maximize else 1)
        return float(
            Cvar(self.tail).weights(costs, np.full(costs.shape, 1 / self.paths))[0] @ self.totals
        )

    def quantiles(self, levels: Sequence[float] = LEVELS) -> Floats:
        return np.quantile(self.totals, levels, method="inverted_cdf")

    def primal(self, name: Key) -> Floats:
        """A variable by path and stage, and then by element if it has several."""
        return self._by_stage(self.core.variables().across(name), self.decisions)

    def dual(self, name: str) -> Floats:
        """A constraint's dual by path and stage, and then by element if it has several."""
        return self._by_stage(self.core.constraints().across(name), self.duals)

    def _by_stage(self, blocks: list[Block], tables: list[Floats]) -> Floats:
        width = max(len(block.places) for block in blocks)
        whole = np.full((self.paths, len(tables), width), np.nan)
        for block in blocks:
            if block.stage < len(tables):
                whole[:, block.stage, : len(block.places)] = tables[block.stage][:, block.places]
        return whole[..., 0] if width == 1 else whole

    def __repr__(self) -> str:
        facts = f"mean={self.mean!r}, paths={self.paths}, infeasible_paths={self.infeasible_paths}"
        return f"{type(self).__name__}({facts})"
