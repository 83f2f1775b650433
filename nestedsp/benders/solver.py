"""The nested Benders loop: bounds, stopping, and what a run leaves behind."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.aggregation import choose_scheme
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.carryover import Side, carry_over
from nestedsp.benders.contract import Direction
from nestedsp.benders.diagnosis import explain_infeasible
from nestedsp.benders.duals import recover_duals
from nestedsp.benders.family_run import MAX_REACH
from nestedsp.benders.lattice import build_lattice
from nestedsp.benders.layer import Layer, expected_cost
from nestedsp.benders.levels import decompose
from nestedsp.benders.mean_start import mean_state
from nestedsp.benders.messages import JobStatus
from nestedsp.benders.outcome import NodeSolution, Outcome
from nestedsp.benders.primal import faint_nodes, node_values, recover_primal
from nestedsp.benders.root import TrustRegion, solve_root
from nestedsp.benders.settings import Settings
from nestedsp.benders.sweep import Sweep, UnboundedLeafError
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError
from nestedsp.events import BendersIteration
from nestedsp.execution.blas import one_blas_thread
from nestedsp.model.core import Core
from nestedsp.model.derived import recession, with_fixed_stages, without_costs
from nestedsp.model.scaling import scale
from nestedsp.model.stages import stage_data
from nestedsp.model.tree import Tree

_TIGHT = 1e-9
_RAY_REACH = 1e4
_FEW_EXITS = 8


class NestedBenders:
    """One solve of one tree. `fixed` holds given decisions for the first stages."""

    def __init__(
        self,
        core: Core,
        tree: Tree,
        settings: Settings,
        context: Context,
        fixed: Sequence[Floats] = (),
    ) -> None:
        self._clock = time.perf_counter()
        self._core, self._tree = with_fixed_stages(core, tree, fixed)
        self._settings, self.context = settings, context
        self._scaled = scale(self._core, self._tree)
        self._stages = stage_data(self._scaled.core)
        self._lay_out(settings.aggregate, settings.uses("sharing"))
        self._bounds = Bounds(self._scaled.objective, core.maximize)
        self._best: list[Layer] | None = None
        self._verdict: str | None = None
        """"infeasible", "unbounded", or "stalled" when no cut can close the gap."""
        self._message: str | None = None
        self._known_bounded = self._polishing = False
        self._guess: Floats | None = None
        self._history: list[list[float]] = []

    def _lay_out(self, aggregate: str | tuple[int, ...], sharing: bool) -> None:
        scaled, self._sharing = self._scaled, sharing
        tiers = build_lattice(scaled.tree, sharing)
        self._scheme = choose_scheme(aggregate, self._stages, tiers, scaled.tree)
        problem = decompose(scaled.core, self._stages, tiers, self._scheme, self._settings)
        self._sweep = Sweep(problem, self._settings)
        # With deeper levels a trial's cost is only an estimate, and many exits make a poor box.
        suits = len(self._scheme) == 2 and len(problem.levels[0].exit_pool) <= _FEW_EXITS
        self._region = TrustRegion() if suits and self._settings.uses("trust-region") else None

    def run(self) -> Outcome:
        try:
            self._close_gap(self._settings.tolerance, self._settings.max_iterations)
        except StoppedError as stop:
            return self.outcome(stop.status)
        if self._verdict in ("infeasible", "unbounded"):
            return self.outcome(self._verdict)
        return self.outcome("optimal" if self._bounds.gap <= self._settings.tolerance else "limit")

    @one_blas_thread()
    def _close_gap(self, tolerance: float, max_iterations: int | None) -> None:
        while self._verdict is None and self._bounds.gap > tolerance:
            at_root = self._sweep.level == 0
            if at_root and max_iterations is not None and len(self._history) >= max_iterations:
                return
            self.context.safe_point()
            self._polishing = False
            try:
                if at_root:
                    self._iterate(tolerance)
                elif self._step(tolerance):
                    self._offer_solution(tolerance)
            except UnboundedLeafError:
                self._conclude_unbounded()

    def _step(self, tolerance: float, floor: int = 0) -> bool:
        bounds = self._bounds
        threshold = 0.1 * bounds.slack(tolerance) / len(self._scheme)
        return self._sweep.step(
            self.context, threshold, len(self._history), bounds.upper - bounds.lower, floor
        )

    def _iterate(self, tolerance: float) -> None:
        sweep = self._sweep
        if self._is_stuck() and not self._try_harder():
            return
        start = None if self._history else self._first_state()
        slack = self._bounds.slack(tolerance)
        trial, lower = solve_root(sweep, self._region, start, len(self._history), slack)
        if trial.status[0] == JobStatus.UNBOUNDED:
            raise UnboundedLeafError
        self._bounds.raise_lower(lower)
        if trial.faults:
            self._verdict = "infeasible"
            self._message = explain_infeasible(self._core, self._tree, trial.faults[0].blame)
        elif len(self._scheme) == 1:
            self._offer_solution(tolerance)
        else:
            sweep.descend()
        self._history.append([])
        self._log()

    def _first_state(self) -> Floats | None:
        dispatcher, state = self._sweep.dispatcher, self._sweep.levels[0].next_state
        if len(self._scheme) == 1:
            return None
        if self._guess is not None and self._scheme[0] == 1:
            return self._guess[state] / self._scaled.column[state]
        if self._settings.uses("mean-start"):
            return mean_state(dispatcher.problem.value, self._scaled.tree, dispatcher.work)
        return None

    def _offer_solution(self, tolerance: float) -> None:
        layers = self._sweep.current()
        cost = expected_cost(layers)
        if self._region is not None:
            self._region.trial_cost = cost
        if self._bounds.lower_upper(cost):
            self._best = layers
            if self._history and self._bounds.gap <= tolerance:
                self._log()

    def _log(self) -> None:
        lower, upper = self._bounds.for_user()
        iteration, cuts, seconds = len(self._history), self._sweep.cuts, self._seconds()
        self._history[-1] = [iteration, lower, upper, cuts, seconds]
        self.context.emit(
            BendersIteration(iteration, lower, upper, self._bounds.gap, cuts, seconds)
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self._clock

    def _is_stuck(self) -> bool:
        """Whether a whole pass from the root's own optimum brought it no cut."""
        sweep, root = self._sweep, self._sweep.layer(0).results
        if len(self._scheme) == 1:
            return bool(self._history)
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
        sweep, dispatcher = self._sweep, self._sweep.dispatcher
        if (boxed := sweep.deepest_boxed()) is not None:
            if not self._known_bounded and self._has_improving_ray():
                raise UnboundedLeafError
            self._known_bounded = True
            if dispatcher.reach[boxed] >= MAX_REACH:
                self._verdict = "stalled"
                self._message = "no lower bound could be proved: the problem is probably unbounded"
                return False
            dispatcher.reach[boxed] *= 100
        elif self._region is not None:
            self._region = None
        elif dispatcher.tolerance > _TIGHT:
            dispatcher.tolerance = _TIGHT
        else:
            self._verdict = "stalled"
            self._message = "the gap cannot be closed further at the LP solver's precision"
            return False
        sweep.forget_results()
        return True

    def _solve_aside(self, core: Core, tree: Tree, fixed: Sequence[Floats] = ()) -> "NestedBenders":
        """A solve that this one waits for. It is redone, not resumed, after a stop."""
        settings = replace(
            self._settings, max_iterations=None, tolerance=min(self._settings.tolerance, 1e-6)
        )
        inner = NestedBenders(core, tree, settings, self.context.quiet(), fixed)
        try:
            inner._close_gap(settings.tolerance, None)
        finally:
            self._sweep.dispatcher.work.add(inner._sweep.dispatcher.work)
            inner.close()
        return inner

    def _has_improving_ray(self) -> bool:
        cone = self._solve_aside(*recession(self._scaled.core, self._scaled.tree, _RAY_REACH))
        return cone._bounds.upper * cone._scaled.objective < -1e-7 * _RAY_REACH

    def _conclude_unbounded(self) -> None:
        self._verdict, self._message = self._settle_feasibility()

    def _settle_feasibility(self) -> tuple[str, str | None]:
        if self._best is None:
            search = self._solve_aside(*without_costs(self._core, self._tree))
            if search._best is None:
                return search._verdict or "stalled", search._message
        return "unbounded", "the objective can be improved without end"

    def outcome(self, status: str) -> Outcome:
        """What is known now, under this status."""
        lower, upper = self._bounds.for_user()
        objective = first_stage = None
        if status in ("infeasible", "unbounded"):
            lower, upper = -np.inf, np.inf
        elif self._best is not None:
            objective = lower if self._core.maximize else upper
            columns = self._core.columns(0)
            first_stage = self._best[0].results.primal[columns] * self._scaled.column[columns] + 0.0
        return Outcome(
            status,
            objective,
            lower,
            upper,
            len(self._history),
            first_stage,
            None if status == "optimal" else self._message,
            np.array(self._history, dtype=float).reshape(-1, 5),
            replace(self._sweep.dispatcher.work),
            self._scheme,
        )

    @one_blas_thread()
    def solution(self, exact: bool = False) -> NodeSolution:
        """The best decisions found. If `exact`, each node's are optimal given its ancestors'."""
        if self._best is None:
            raise NestedspError("no solution has been found")
        layers = self._polished() if exact else self._best
        primal = recover_primal(self._scaled, self._sweep.dispatcher, layers, self.context)
        value = node_values(self._core, self._tree, primal)
        if exact:
            for node in faint_nodes(self._tree, self._scheme):
                self._solve_subtree(node, primal, value)
        return NodeSolution(primal, value)

    def _polished(self) -> list[Layer]:
        """A small gap at the root can hide a large one at an unlikely node."""
        sweep, tolerance = self._sweep, self._settings.tolerance
        if not self._polishing:
            weights = sweep.levels[0].exit_weight
            self._close_gap(max(tolerance * weights[weights > 0].min(initial=1.0), _TIGHT), None)
        assert self._best is not None
        if len(self._scheme) <= 2:
            return self._best
        if not self._polishing:
            self._polishing = True
            sweep.layers, sweep.level = list(self._best), 0
            sweep.descend()
        while sweep.level > 0:
            self.context.safe_point()
            self._step(tolerance, floor=1)
        layers = sweep.current()
        solved = all(layer.solved is None or layer.solved.feasible for layer in layers)
        return layers if solved and np.isfinite(expected_cost(layers)) else self._best

    def _solve_subtree(self, node: int, primal: list[Floats], value: Floats) -> None:
        tree = self._tree
        subtree, old = tree.subtree(node)
        stage, place = int(tree.stage[node]), old - tree.stage_start[subtree.stage]
        given = [primal[earlier][place[earlier]] for earlier in range(stage)]
        inner = self._solve_aside(self._core, subtree, given)
        if inner._verdict == "unbounded" or inner._best is None:
            value[old[stage:]] = np.nan
            if inner._verdict == "unbounded":
                value[node] = np.inf if self._core.maximize else -np.inf
            return
        try:
            found = inner.solution(exact=True)
        finally:
            inner.close()
        value[old[stage:]] = found.value[stage:]
        for later in range(stage, tree.stages):
            primal[later][place[subtree.nodes(later)]] = found.primal[later]

    def duals(self) -> list[Floats]:
        """For each stage, a row a node: the duals of the extensive form."""
        if self._bounds.lower == -np.inf or self._verdict in ("infeasible", "unbounded"):
            raise NestedspError("there are no duals, since the optimum has no proven bound yet")
        return recover_duals(self._scaled, self._sweep, self.context)

    def start_from(self, first_stage: Floats | None) -> None:
        """Try these decisions first, if the root is a subproblem of its own."""
        self._guess = first_stage

    def inherit(self, previous: "NestedBenders") -> None:
        """Start from another tree's bases, and from its cuts on subtrees that are the same here."""
        carry_over(*(Side(each._tree, each._scaled, each._sweep) for each in (previous, self)))
        self.start_from(previous.outcome("limit").first_stage)

    def snapshot(self) -> State:
        """Values other than `history` are scaled, and minimised."""
        return {
            "aggregation": np.array(self._scheme),
            "sharing": self._sharing,
            "column_scale": self._scaled.column,
            "row_scale": self._scaled.row,
            "objective_scale": self._scaled.objective,
            "lower": self._bounds.lower,
            "upper": self._bounds.upper,
            "guess": self._guess,
            "verdict": self._verdict,
            "message": self._message,
            "known_bounded": self._known_bounded,
            "polishing": self._polishing,
            "history": np.array(self._history, dtype=float).reshape(-1, 5),
            "best": None if self._best is None else [layer.snapshot() for layer in self._best],
            "trust_region": None if self._region is None else self._region.snapshot(),
            "sweep": self._sweep.snapshot(),
        }

    def restore(self, state: State) -> None:
        """The saved units and levels are kept, whatever this release would choose."""
        factors = state["column_scale"], state["row_scale"], state["objective_scale"]
        self._scaled = scale(self._core, self._tree, factors)
        self._stages = stage_data(self._scaled.core)
        scheme = state["aggregation"].tolist()
        scheme[-1] += self._core.stages - sum(scheme)
        self._lay_out(tuple(scheme), state["sharing"])
        self._sweep.restore(state["sweep"])
        self._bounds = Bounds(
            self._scaled.objective, self._core.maximize, state["lower"], state["upper"]
        )
        self._verdict, self._message = state["verdict"], state["message"]
        self._known_bounded, self._polishing = state["known_bounded"], state["polishing"]
        self._guess, self._history = state["guess"], state["history"].tolist()
        self._clock = time.perf_counter() - (self._history[-1][-1] if self._history else 0.0)
        if state["best"] is not None:
            self._best = list(map(Layer.restored, self._sweep.levels, state["best"]))
        region = state["trust_region"]
        self._region = None if region is None else TrustRegion(**region)

    def close(self) -> None:
        """Free the workers' memory. Results can still be asked for."""
        self._sweep.dispatcher.release(self.context)
