"""Benders and the MIP solver on the extensive form, side by side until either has the answer.

No size tells which of them suits a MIP, and the wrong one can take a hundred times as long.
"""

import copy
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from nestedsp.benders.auto import Solver
from nestedsp.context import Context, StoppedError
from nestedsp.errors import SolverError
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.results.summary import Summary
from nestedsp.stopping import Abandoned, Errand, as_errand

_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class _Lane(Context):
    """Also stops its solver once the race is over."""

    is_over: Callable[[], bool] = lambda: False

    def check(self) -> None:
        super().check()
        if self.is_over():
            raise StoppedError("limit")


class Race:
    """Benders runs on the caller's thread, and the MIP solver on one of its own.

    `solvers` holds the two in that order. One that fails is taken out, as is the one that loses.
    Each starts after its delay in seconds, or once the other fails. They then share the threads.
    """

    def __init__(self, solvers: list[Solver], delays: tuple[float, float]) -> None:
        self._solvers, (self._benders, self._mip), self._delays = solvers, solvers, delays
        self._over, self._mip_due, self._mip_done = (threading.Event() for _ in range(3))
        self._ending: Summary | Exception | None = None
        self._lock = threading.Lock()

    def end(self) -> None:
        with self._lock:
            self._over.set()
        self._mip_due.set()

    def run(self, context: Context) -> Summary | None:
        """What the last solver left has found; None after `end`. Raises on a stop."""
        errand, remote = Errand(), context.executor.remote
        with closing(ThreadExecutor(1 if remote else context.executor.workers)) as threads:
            lane = _Lane(**vars(context), is_over=self._over.is_set)
            self._benders.context = lane if remote else replace(lane, executor=threads)
            # Not a daemon: Python must not exit under a MIP solver that has yet to see its loss.
            work = as_errand(errand, lambda: self._run_mip(threads))
            threading.Thread(target=work, name="nestedsp", daemon=False).start()
            try:
                self._wait_for_mip(context, self._delays[0])
                if not self._over.is_set():
                    self._run(self._benders)
                self._mip_due.set()
                self._wait_for_mip(context, math.inf)
            except StoppedError:
                if not self._over.is_set():
                    raise
            finally:
                self.end()
                errand.abandon()
                if self._solvers[-1] is self._mip:
                    # Its thread may outlast the race, and must change nothing that is reported.
                    self._solvers[-1] = kept = copy.copy(self._mip)
                    kept.restore(kept.snapshot())
        if isinstance(self._ending, Exception):
            raise self._ending
        return self._ending

    def _run_mip(self, others: ThreadExecutor) -> None:
        threads, half = others.workers, max(others.workers // 2, 1)
        self._mip_due.wait(min(self._delays[1], threading.TIMEOUT_MAX))
        self._mip.context = _Lane(ThreadExecutor(half), is_over=self._over.is_set)
        others.workers = max(threads - half, 1)
        with suppress(Abandoned, StoppedError):
            self._run(self._mip)
        others.workers = threads
        self._mip_done.set()

    def _run(self, solver: Solver) -> None:
        found: Summary | Exception
        try:
            found = solver.run()
            has_failed = found.status not in ("optimal", "infeasible", "unbounded")
        except Exception as error:  # Whichever thread it is on, the caller is to raise it.
            found, has_failed = error, isinstance(error, (SolverError, MemoryError))
        if isinstance(found, Summary) and has_failed and found.message is None:
            raise StoppedError(found.status)
        with self._lock:
            if self._over.is_set():
                return
            if has_failed and len(self._solvers) > 1:
                self._solvers.remove(solver)
            else:
                self._solvers[:], self._ending = [solver], found
                self._over.set()

    def _wait_for_mip(self, context: Context, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._over.is_set() and time.monotonic() < until:
            if self._mip_done.wait(_POLL_SECONDS):
                return
            context.safe_point()


def cheapest(parts: list[Summary], core: Core) -> int:
    """Which has the best solution."""
    costs = [-part.lower_bound if core.maximize else part.upper_bound for part in parts]
    return costs.index(min(costs))


def combined(parts: list[Summary], core: Core) -> Summary:
    """The best solution and the best bound, which may be of different methods."""
    best, work = parts[cheapest(parts, core)], Work()
    for part in parts:
        work.add(part.work)
    lower, upper = max(part.lower_bound for part in parts), min(part.upper_bound for part in parts)
    # Rounding may carry the proved bound past the solution's value.
    if lower > upper:
        lower = upper = lower if core.maximize else upper
    history = max((part.history for part in parts), key=len).copy()
    history[-1:, 1:3] = lower, upper
    return replace(
        best,
        lower_bound=lower,
        upper_bound=upper,
        iterations=len(history),
        history=history,
        work=work,
    )
