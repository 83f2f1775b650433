"""Prepares a tree for nested Benders: scales it, merges its repeats and splits it into levels."""

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.aggregation import choose_scheme, hides_costs
from nestedsp.benders.effort import Sizes
from nestedsp.benders.passes import TIGHT_TOLERANCE, Passes
from nestedsp.benders.recovery.diagnosis import Tracer
from nestedsp.benders.settings import Settings
from nestedsp.benders.subtrees import SubtreePasses
from nestedsp.execution.contract import Shared
from nestedsp.lp.simplex import repays_loading
from nestedsp.problem.core import Core
from nestedsp.problem.lattice import build_lattice
from nestedsp.problem.scaling import scale
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree
from nestedsp.stopping import stoppable
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.cutting.feasibility import Blame
from nestedsp.subproblems.levels import Decomposition, Level, split_into_levels

_PASSES = 15
"""A guess at how often each subproblem is solved. Most public problems take 5 to 50 passes."""


class Setup:
    """A `saved` solve keeps its units and levels, whatever this release would choose."""

    @stoppable("laying out the subproblems")
    def __init__(self, core: Core, tree: Tree, settings: Settings, saved: State | None) -> None:
        self.core, self.tree, self.settings = core, tree, settings
        self.scaled = scale(core, tree)
        doubtful, aggregate = self.scaled.doubtful, settings.aggregate
        self._sharing = "sharing" not in settings.without
        if saved is not None:
            factors = saved["column_scale"], saved["row_scale"], saved["objective_scale"]
            self.scaled, self._sharing = scale(core, tree, factors), saved["sharing"]
            *upper, _ = saved["aggregation"].tolist()
            aggregate = (*upper, core.stages - sum(upper))
        stages, lattice = (
            stage_data(self.scaled.core),
            build_lattice(self.scaled.tree, self._sharing),
        )
        if aggregate == "auto" and not settings.is_linear(core.stages):
            aggregate = "none"
        if aggregate == "auto" and Sizes.of(core, tree).defeat_cuts and not hides_costs(lattice):
            aggregate = (core.stages,)
        compiled = settings.risk is None and core.integer is None
        compiled = compiled and settings.without.isdisjoint(("batching", "cut-retirement"))
        self.scheme = choose_scheme(aggregate, stages, lattice, self.scaled.tree, compiled)
        """The number of stages in each level."""
        risk = settings.risk and settings.risk.in_units(self.scaled.objective)
        levels = split_into_levels(self.scaled.core, stages, lattice, self.scheme, risk)
        self.problem = Decomposition(
            stages,
            core.stage_names,
            levels,
            settings.backend,
            settings.without,
            settings.reproducible,
            _repays_compiling(levels, tree),
        )
        self.doubtful = doubtful or any(hides_costs(level.lattice) for level in levels)
        """Whether a real gain could hide under the LP solver's tolerance."""

    def passes(self, kind: type[Passes] = SubtreePasses) -> Passes:
        """Passes that start at the root, with no cuts."""

        def blame(level: Level, store: CutStore) -> Blame:
            return Tracer(self.scaled.tree, len(level.lattice), store).blame

        settings = self.settings
        passes = kind(Shared(self.problem), settings.protocol, settings.cuts, blame)
        if self.doubtful:
            passes.dispatcher.tolerance = TIGHT_TOLERANCE
        return passes

    def snapshot(self) -> State:
        return {
            "aggregation": np.array(self.scheme),
            "sharing": self._sharing,
            "column_scale": self.scaled.column,
            "row_scale": self.scaled.row,
            "objective_scale": self.scaled.objective,
        }


def _repays_compiling(levels: list[Level], tree: Tree) -> bool:
    heads = np.diff(tree.stage_start)[[level.first_stage for level in levels[1:]]]
    sizes = [level.rows.mean() + level.columns.mean() for level in levels[1:]]
    return repays_loading(_PASSES * float(heads.sum()), _PASSES * float(heads @ sizes))
