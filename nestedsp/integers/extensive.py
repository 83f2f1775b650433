"""Solves the whole tree as one MIP."""

import time
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.history import iterations_of
from nestedsp.benders.recovery.primal import node_values
from nestedsp.benders.whole import allowed_gap, by_stage, cost_boost, extensive_form
from nestedsp.integers.loop import ONLY_FRACTIONS
from nestedsp.lp.contract import LpStatus, MipSettings
from nestedsp.lp.mip import ReliableMip
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import by_node
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_integers
from nestedsp.problem.recheck import breach
from nestedsp.problem.scaling import Scaled, scale
from nestedsp.problem.tree import Tree

_NAME = "the extensive form"
_THREADED = 200
"""Columns. A smaller MIP is mostly over before further threads could help."""
_MODERATE = 2.0**10
"""A problem that needs no factor beyond this leaves the solver's tolerances their meaning."""


class ExtensiveMip(ExtensiveForm):
    """A stopped solve keeps its bounds and best solution, and starts its search again from that."""

    def adopt(self, lower: float, upper: float, primal: list[Floats] | None) -> None:
        """Keeps whichever of these bounds and decisions are better. They are the user's own."""
        result, maximize = self._result, self._core.maximize
        if not (lower > result["lower"] if maximize else upper < result["upper"]):
            primal = result["primal"]
        lower, upper = max(lower, result["lower"]), min(upper, result["upper"])
        # Rounding may carry the proved bound past the solution's value.
        lower, upper = (lower, max(upper, lower)) if maximize else (min(lower, upper), upper)
        result.update(lower=lower, upper=upper, primal=primal)

    def _is_too_rough(self) -> bool:
        return not self._work.mips and super()._is_too_rough()

    def _solve(self) -> None:
        start, core, tree = time.perf_counter(), self._core, self._tree
        assert core.integer is not None
        (scaled, boost), tolerance = _in_fit_units(core, tree), self._settings.tolerance
        assembly, valuation = extensive_form(scaled, self._settings.risk)
        unit = scaled.objective / boost * (-1.0 if core.maximize else 1.0)
        # A fixed column carries the constant, so that the solver's relative gap is the user's.
        lp = assembly.lp.with_columns(np.array([assembly.constant]))
        lp = replace(lp, cost=lp.cost * boost)
        lp.lower[-1] = lp.upper[-1] = 1.0
        integer = by_node(core, tree, core.integer)
        integer = np.pad(integer, (0, len(lp.cost) - len(integer)))
        mip = ReliableMip(self._settings.backend, lp, integer, self._work)
        spent = self._result["seconds"]

        def keep(x: Floats | None, bound: float) -> None:
            primal, value = None, np.inf * unit
            if x is not None:
                primal = by_stage(tree, x, core.column_start, scaled.column)
                value = float(node_values(core, tree, primal, self._settings.risk)[0])
            proved = bound * unit + 0.0
            self.adopt(*((value, proved) if core.maximize else (proved, value)), primal)
            self._result["seconds"] = spent + time.perf_counter() - start

        def report(x: Floats | None, bound: float) -> bool:
            keep(x if x is None else mip.made_whole(x, lambda: _NAME), bound)
            if x is not None and self._result["primal"] is not None:
                self.context.emit(iterations_of(self.summary("limit").history)[-1])
            self.context.safe_point()
            return False

        hint, known = None, self._result["primal"]
        if known is not None and valuation is None:
            parts = (own / scaled.column[core.columns(stage)] for stage, own in enumerate(known))
            hint = np.concatenate([*parts, [1.0]], axis=None)
        gaps = allowed_gap(0.0, unit, tolerance), 0.9 * tolerance / (1 + tolerance)
        executor = self.context.executor
        threads = 1 if executor.remote or len(lp.cost) < _THREADED else executor.workers
        found = mip.solve(
            MipSettings(*gaps, start=hint, report=report, threads=threads), lambda: _NAME
        )
        if found.status is LpStatus.OPTIMAL:
            keep(found.primal, found.bound)
            if breach(core, tree, self._found("primal")):
                self._mend()
            self._result.update(verdict="solved", message=breach(core, tree, self._found("primal")))
            return
        relaxed = ReliableLp(self._settings.backend)
        relaxed.load(lp)
        is_plain = relaxed.solve(lambda: _NAME) is found.status
        cause = self._explain(found.status, relaxed, assembly.row_start) if is_plain else None
        self._result.update(
            verdict=found.status.value,
            message=cause or ONLY_FRACTIONS,
            lower=-np.inf,
            upper=np.inf,
            primal=None,
        )

    def _mend(self) -> None:
        """Solves again for the continuous decisions. An LP's can be refined, unlike a MIP's."""
        fixed = with_fixed_integers(self._core, self._tree, self._found("primal"))
        solver = ExtensiveForm(*fixed, self._settings, self.context.quiet())
        found, side = solver.run(), "lower" if self._core.maximize else "upper"
        self.context.check()
        if found.status == "optimal":
            self._result.update({side: found.objective, "primal": solver.solution().primal})
            self.adopt(-np.inf, np.inf, None)


def _in_fit_units(core: Core, tree: Tree) -> tuple[Scaled, float]:
    """The problem, and a factor for its costs.

    A search takes another course in other units, so the user's own stay unless they are unfit. It
    is then the course that the MIP solver takes on the exported problem.
    """
    scaled, boost = scale(core, tree), cost_boost(tree)
    factors = np.concatenate([scaled.column, scaled.row])
    moderate = (factors <= _MODERATE) & (factors >= 1 / _MODERATE)
    fit = moderate.all() and 1 / _MODERATE <= scaled.objective / boost <= _MODERATE
    if scaled.doubtful or not fit:
        return scaled, boost
    return Scaled(core, tree, np.ones(len(core.cost)), np.ones(len(core.rhs)), 1.0), 1.0
