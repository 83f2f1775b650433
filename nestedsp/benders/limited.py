"""Solves under a limit on CVaR of the total, by a search for the limit's price.

The limit ties all scenarios together, which suits no method. But cost is a convex, piecewise linear
function of the limit, and a solve with a price on CVaR finds one of its corners. The slope between
the nearest corners on either side is the next price. Their mixture meets the limit, and each solve
proves a bound (Dantzig and Wolfe, 1960).
"""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.history import iterations_of
from nestedsp.benders.recovery.primal import node_values
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Message
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree
from nestedsp.results.solution import refuse_duals
from nestedsp.results.summary import NodeSolution, Summary, relative_gap
from nestedsp.risk.limit import Limit, Point

_TIGHTER = 0.1
"""Of the tolerance, for each solve: a bound and two corners all carry their errors."""


class PriceSearch:
    """Has the methods of `TreeSolver`, and hands over to one where prices cannot settle it."""

    def __init__(self, core: Core, tree: Tree, settings: Settings, context: Context) -> None:
        assert settings.total is not None
        self._core, self._tree, self._settings, self.context = core, tree, settings, context
        self._limit, self._work = Limit(settings.total, core, tree), Work()
        self._direct: TreeSolver | None = None
        self._corners: dict[str, Point] = {}
        """The last that is `within` the limit, and the last `beyond` it."""
        self._found: State = {
            **{"lower": -math.inf, "weight": 0.0, "infeasible": None, "method": "benders"},
            **{"history": np.zeros((0, 5)), "aggregation": np.zeros(0, dtype=np.int64)},
        }

    def run(self) -> Summary:
        most = self._settings.max_iterations or math.inf
        try:
            while self._direct is None:
                if self._found["infeasible"]:
                    return self.summary("infeasible")
                if relative_gap(*self._bounds()) <= self._settings.tolerance:
                    return self.summary("optimal")
                if len(self._found["history"]) >= most:
                    return self.summary("limit")
                self.context.safe_point()
                # Where one LP is the way to solve at a price, one LP can take the limit itself.
                whole = self._found["method"] == "extensive"
                if whole or not self._step():
                    settings = replace(
                        self._settings, method="extensive" if whole else self._settings.method
                    )
                    self.context.emit(Message("Solving with the limit in place of its price"))
                    self._direct = TreeSolver(self._core, self._tree, settings, self.context)
        except StoppedError as stop:
            return self.summary(stop.status)
        return self._handed_over(self._direct).run()

    def _step(self) -> bool:
        """Solves at the next price. Returns whether that has told anything new."""
        limit, found, began = self._limit, dict(self._found), time.perf_counter()
        within, beyond = self._corners.get("within"), self._corners.get("beyond")
        weight = float(beyond is not None and within is None)
        if within and beyond:
            slope = max(within.cost - beyond.cost, 0.0) / (beyond.cvar - within.cvar)
            weight = slope / (1 + slope)
        with self._solved(weight) as (solver, summary):
            if summary.status == "infeasible":
                self._found["infeasible"] = summary.message
            if summary.status != "optimal":
                return summary.status == "infeasible"
            point = limit.point(solver.solution().primal)
        bound = min(limit.sign * summary.lower_bound, limit.sign * summary.upper_bound)
        if weight == 1 and bound > limit.most:
            found["infeasible"] = (
                f"the limit cannot be met: the best CVaR is {summary.objective:.10g}"
            )
        elif (
            weight < 1 and (lower := (bound - weight * limit.most) / (1 - weight)) > found["lower"]
        ):
            found |= {"lower": lower, "weight": weight}
        side = "within" if point.cvar <= limit.most else "beyond"
        old = self._corners.get(side)
        change = (
            (1 - weight) * (point.cost - old.cost) + weight * (point.cvar - old.cvar) if old else -1
        )
        if weight == 1 and side == "beyond":
            change = 0.0
        is_news = change < 0 or found["infeasible"] or found["lower"] > self._found["lower"]
        self._corners |= {side: point} if change < 0 else {}
        self._found = found | {
            "method": summary.method,
            "aggregation": np.array(summary.aggregation),
        }
        history = found["history"]
        seconds = time.perf_counter() - began + (history[-1, 4] if len(history) else 0.0)
        row = len(history) + 1, *self._bounds(), self._work.cuts, seconds
        self._found["history"] = np.vstack([history, row])
        self.context.emit(iterations_of(self._found["history"])[-1])
        return bool(is_news)

    @contextmanager
    def _solved(self, weight: float) -> Iterator[tuple[TreeSolver, Summary]]:
        # A bound on the cost is that of the priced problem over 1 - weight, and so is its error.
        tolerance = _TIGHTER * self._settings.tolerance * max(1 - weight, 0.01)
        settings = replace(self._settings, tolerance=tolerance, max_iterations=None)
        with closing(
            TreeSolver(*self._limit.priced(weight), settings, self.context.quiet())
        ) as solver:
            summary = solver.run()
            self._work.add(summary.work)
            self.context.check()
            yield solver, replace(summary, status="optimal") if summary.unproved else summary

    def _share_beyond(self) -> float:
        """In the best mixture that meets the limit."""
        within, beyond = self._corners["within"], self._corners.get("beyond")
        if beyond is None or beyond.cost >= within.cost:
            return 0.0
        return (self._limit.most - within.cvar) / (beyond.cvar - within.cvar)

    def _best(self) -> Point | None:
        if (within := self._corners.get("within")) is None or not (share := self._share_beyond()):
            return within
        pairs = zip(within.primal, self._corners["beyond"].primal, strict=True)
        return self._limit.point([one + share * (other - one) for one, other in pairs])

    def _bounds(self) -> tuple[float, float]:
        upper = best.cost if (best := self._best()) else math.inf
        lower = min(self._found["lower"], upper)
        return (0.0 - upper, 0.0 - lower) if self._core.maximize else (lower, upper)

    def _handed_over(self, solver: TreeSolver) -> TreeSolver:
        solver.context = self.context
        return solver

    def summary(self, status: str) -> Summary:
        if self._direct is not None:
            return self._direct.summary(status)
        found, best = self._found, self._best()
        bounds = (-math.inf, math.inf) if found["infeasible"] else self._bounds()
        return Summary(
            status,
            self._limit.sign * best.cost if best else None,
            *bounds,
            len(found["history"]),
            best.primal[0][0] if best else None,
            found["infeasible"],
            found["history"],
            replace(self._work),
            tuple(found["aggregation"].tolist()),
            found["method"],
        )

    def solution(self, exact: bool = False) -> NodeSolution:
        if self._direct is not None:
            return self._handed_over(self._direct).solution(exact)
        best = self._best()
        assert best is not None
        return NodeSolution(best.primal, node_values(self._core, self._tree, best.primal))

    def duals(self) -> list[Floats]:
        if self._direct is not None:
            return self._handed_over(self._direct).duals()
        with self._solved(weight := self._found["weight"]) as (solver, summary):
            found = solver.duals() if summary.status == "optimal" else refuse_duals()
        return self._limit.duals(found, weight)

    def snapshot(self) -> State:
        corners = {side: dict(vars(point)) for side, point in self._corners.items()}
        return self._found | corners | {"direct": self._direct and self._direct.snapshot()}

    def restore(self, state: State) -> None:
        self._found = {key: state[key] for key in self._found}
        self._corners = {key: Point(**state[key]) for key in ("within", "beyond") if key in state}
        if state["direct"] is not None:
            self._direct = TreeSolver(self._core, self._tree, self._settings, self.context)
            self._direct.restore(state["direct"])

    def close(self) -> None:
        if self._direct is not None:
            self._handed_over(self._direct).close()
