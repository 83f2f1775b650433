"""The nested Benders loop: its bounds, when it stops, and what it does when it is stuck."""

import time
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.contract import Direction
from nestedsp.benders.layer import Layer, expected_cost
from nestedsp.benders.mean_start import mean_state
from nestedsp.benders.messages import JobStatus
from nestedsp.benders.recovery.diagnosis import explain_infeasible
from nestedsp.benders.root import TrustRegion, solve_root
from nestedsp.benders.settings import Settings
from nestedsp.benders.structure.aggregation import choose_scheme, hides_costs
from nestedsp.benders.structure.lattice import build_lattice
from nestedsp.benders.structure.levels import decompose
from nestedsp.benders.sweep import Sweep, UnboundedLeafError
from nestedsp.benders.worker.family_run import MAX_REACH
from nestedsp.context import Context
from nestedsp.events import BendersIteration
from nestedsp.execution.blas import one_blas_thread
from nestedsp.model.core import Core
from nestedsp.model.derived import recession, without_costs
from nestedsp.model.scaling import scale
from nestedsp.model.stages import stage_data
from nestedsp.model.tree import Tree

_TIGHT = 1e-9
_RAY_REACH = 1e4
_FEW_EXITS = 8


class Loop:
    def __init__(self, core: Core, tree: Tree, settings: Settings, context: Context) -> None:
        self._clock = time.perf_counter()
        self.core, self.tree = core, tree
        self.settings, self.context = settings, context
        self.scaled = scale(self.core, self.tree)
        self._stages = stage_data(self.scaled.core)
        self._lay_out(settings.aggregate, settings.uses("sharing"))
        self.bounds = Bounds(self.scaled.objective, core.maximize)
        self.best: list[Layer] | None = None
        self.verdict: str | None = None
        """"infeasible", "unbounded", or "stalled" when no cut can close the gap."""
        self.message: str | None = None
        self._known_bounded = self._polishing = False
        faint = any(hides_costs(level.tiers) for level in self.sweep.levels)
        self.doubtful = self.scaled.doubtful or faint
        if self.doubtful:
            self.sweep.dispatcher.tolerance = _TIGHT
        self.guess: Floats | None = None
        self.history: list[list[float]] = []

    def _lay_out(self, aggregate: str | tuple[int, ...], sharing: bool) -> None:
        scaled, self._sharing = self.scaled, sharing
        tiers = build_lattice(scaled.tree, sharing)
        self.scheme = choose_scheme(aggregate, self._stages, tiers, scaled.tree)
        problem = decompose(scaled.core, self._stages, tiers, self.scheme, self.settings)
        self.sweep = Sweep(problem, scaled.tree, self.settings)
        # With deeper levels a trial's cost is only an estimate, and many exits make a poor box.
        suits = len(self.scheme) == 2 and len(problem.levels[0].exit_pool) <= _FEW_EXITS
        self._region = TrustRegion() if suits and self.settings.uses("trust-region") else None

    @one_blas_thread()
    def close_gap(self, tolerance: float, max_iterations: int | None = None) -> None:
        while self.verdict is None and self.bounds.gap > tolerance:
            at_root = self.sweep.level == 0
            if at_root and max_iterations is not None and len(self.history) >= max_iterations:
                return
            self.context.safe_point()
            self._polishing = False
            try:
                if at_root:
                    self._iterate(tolerance)
                elif self._step(tolerance):
                    self._offer_solution(tolerance)
            except UnboundedLeafError:
                self.verdict, self.message = self._settle_feasibility()

    def _step(self, tolerance: float, floor: int = 0) -> bool:
        bounds = self.bounds
        threshold = 0.1 * bounds.slack(tolerance) / len(self.scheme)
        return self.sweep.step(
            self.context, threshold, len(self.history), bounds.upper - bounds.lower, floor
        )

    def _iterate(self, tolerance: float) -> None:
        sweep = self.sweep
        if self._is_stuck() and not self._try_harder():
            return
        start = None if self.history else self._first_state()
        slack = self.bounds.slack(tolerance)
        trial, lower = solve_root(sweep, self._region, start, len(self.history), slack)
        if trial.status[0] == JobStatus.UNBOUNDED:
            raise UnboundedLeafError
        self.bounds.raise_lower(lower)
        if trial.faults:
            self.verdict = "infeasible"
            blame = sweep.blame[0].of(trial.faults[0], 0)
            self.message = explain_infeasible(self.core, self.tree, blame)
        elif len(self.scheme) == 1:
            self._offer_solution(tolerance)
        else:
            sweep.descend()
        self.history.append([])
        self._log()

    def _first_state(self) -> Floats | None:
        dispatcher, state = self.sweep.dispatcher, self.sweep.levels[0].next_state
        if len(self.scheme) == 1:
            return None
        if self.guess is not None and self.scheme[0] == 1:
            return self.guess[state] / self.scaled.column[state]
        if self.settings.uses("mean-start"):
            return mean_state(dispatcher.problem.value, self.scaled.tree, dispatcher.work)
        return None

    def _offer_solution(self, tolerance: float) -> None:
        layers = self.sweep.current()
        cost = expected_cost(layers)
        if self._region is not None:
            self._region.trial_cost = cost
        if self.bounds.lower_upper(cost):
            self.best = layers
            if self.history and self.bounds.gap <= tolerance:
                self._log()

    def _log(self) -> None:
        lower, upper = self.bounds.for_user()
        iteration, cuts, seconds = len(self.history), self.sweep.cuts, self._seconds()
        self.history[-1] = [iteration, lower, upper, cuts, seconds]
        self.context.emit(BendersIteration(iteration, lower, upper, self.bounds.gap, cuts, seconds))

    def _seconds(self) -> float:
        return time.perf_counter() - self._clock

    def _is_stuck(self) -> bool:
        """Whether a whole pass from the root's own optimum brought it no cut."""
        sweep, root = self.sweep, self.sweep.layer(0).results
        if len(self.scheme) == 1:
            return bool(self.history)
        unchanged = root.cuts_seen[0] == len(sweep.dispatcher.stores[0].value)
        if sweep.arrived is Direction.FORWARD or not unchanged:
            return False
        region = self._region
        return (
            root.status[0] != JobStatus.TRIAL
            or not region
            or region.trial_cost >= region.centre_cost
        )

    def _try_harder(self) -> bool:
        sweep, dispatcher = self.sweep, self.sweep.dispatcher
        if (boxed := sweep.deepest_boxed()) is not None:
            if not self._known_bounded and self._has_improving_ray():
                raise UnboundedLeafError
            self._known_bounded = True
            if dispatcher.reach[boxed] >= MAX_REACH:
                self.verdict = "stalled"
                self.message = "no lower bound could be proved: the problem is probably unbounded"
                return False
            dispatcher.reach[boxed] *= 100
        elif self._region is not None:
            self._region = None
        elif dispatcher.tolerance > _TIGHT:
            dispatcher.tolerance = _TIGHT
        else:
            self.verdict = "stalled"
            self.message = "the gap cannot be closed further at the LP solver's precision"
            return False
        sweep.forget_results()
        return True

    def solve_aside(self, core: Core, tree: Tree) -> "Loop":
        """A solve that this one waits for. It is redone, not resumed, after a stop."""
        settings = replace(
            self.settings, max_iterations=None, tolerance=min(self.settings.tolerance, 1e-6)
        )
        inner = Loop(core, tree, settings, self.context.quiet())
        try:
            inner.close_gap(settings.tolerance)
        finally:
            self.sweep.dispatcher.work.add(inner.sweep.dispatcher.work)
            inner.close()
        return inner

    def _has_improving_ray(self) -> bool:
        cone = self.solve_aside(*recession(self.scaled.core, self.scaled.tree, _RAY_REACH))
        return cone.bounds.upper * cone.scaled.objective < -1e-7 * _RAY_REACH

    def _settle_feasibility(self) -> tuple[str, str | None]:
        """Once there is an improving ray, only feasibility is left to decide."""
        if self.best is None:
            search = self.solve_aside(*without_costs(self.core, self.tree))
            if search.best is None:
                return search.verdict or "stalled", search.message
        return "unbounded", "the objective can be improved without end"

    def polished(self) -> list[Layer]:
        """Decisions that are optimal at every subproblem, not just in the expectation.

        A small gap at the root can hide a large one at an unlikely node.
        """
        sweep, tolerance = self.sweep, self.settings.tolerance
        if not self._polishing:
            weights = sweep.levels[0].exit_weight
            self.close_gap(max(tolerance * weights[weights > 0].min(initial=1.0), _TIGHT))
        assert self.best is not None
        if len(self.scheme) <= 2:
            return self.best
        if not self._polishing:
            self._polishing = True
            sweep.layers, sweep.level = list(self.best), 0
            sweep.descend()
        while sweep.level > 0:
            self.context.safe_point()
            self._step(tolerance, floor=1)
        layers = sweep.current()
        solved = all(layer.solved is None or layer.solved.feasible for layer in layers)
        return layers if solved and np.isfinite(expected_cost(layers)) else self.best

    def snapshot(self) -> State:
        """Values other than `history` and `guess` are scaled, and minimised."""
        return {
            "aggregation": np.array(self.scheme),
            "sharing": self._sharing,
            "column_scale": self.scaled.column,
            "row_scale": self.scaled.row,
            "objective_scale": self.scaled.objective,
            "lower": self.bounds.lower,
            "upper": self.bounds.upper,
            "guess": self.guess,
            "verdict": self.verdict,
            "message": self.message,
            "known_bounded": self._known_bounded,
            "polishing": self._polishing,
            "history": np.array(self.history, dtype=float).reshape(-1, 5),
            "best": None if self.best is None else [layer.snapshot() for layer in self.best],
            "trust_region": None if self._region is None else self._region.snapshot(),
            "sweep": self.sweep.snapshot(),
        }

    def restore(self, state: State) -> None:
        """The saved units and levels are kept, whatever this release would choose."""
        factors = state["column_scale"], state["row_scale"], state["objective_scale"]
        self.scaled = scale(self.core, self.tree, factors)
        self._stages = stage_data(self.scaled.core)
        scheme = state["aggregation"].tolist()
        scheme[-1] += self.core.stages - sum(scheme)
        self._lay_out(tuple(scheme), state["sharing"])
        self.sweep.restore(state["sweep"])
        self.bounds = Bounds(
            self.scaled.objective, self.core.maximize, state["lower"], state["upper"]
        )
        self.verdict, self.message = state["verdict"], state["message"]
        self._known_bounded, self._polishing = state["known_bounded"], state["polishing"]
        self.guess, self.history = state["guess"], state["history"].tolist()
        self._clock = time.perf_counter() - (self.history[-1][-1] if self.history else 0.0)
        if state["best"] is not None:
            self.best = list(map(Layer.restored, self.sweep.levels, state["best"]))
        region = state["trust_region"]
        self._region = None if region is None else TrustRegion(**region)

    def close(self) -> None:
        self.sweep.dispatcher.release(self.context)
