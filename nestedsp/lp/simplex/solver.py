"""The Python side of the compiled simplex: it owns the memory, and checks what goes in."""

from collections.abc import Callable

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import Basis, LinearProgram
from nestedsp.lp.simplex import loading, memory
from nestedsp.lp.simplex.batch import Bases, Coupling, Jobs, Solutions, Varying
from nestedsp.lp.simplex.kernel.bunching import FIRST_CREDIT
from nestedsp.lp.simplex.kernel.method import FIRST_REACH
from nestedsp.lp.simplex.layout import add_cuts, indices, lay_out, make_room_for_known, table
from nestedsp.stopping import stoppable

_BUDGET = 20_000_000
"""The work between looks at `check`, in numbers touched: some tens of milliseconds."""
_LEAST_BUNCH = 16
_SIGN_TOLERANCE = 1e-9
"""For reduced costs. A wrong sign, times how far its variable can move, overstates the value."""


class Simplex:
    """One LP, solved for many states and outcomes. One thread at a time uses it.

    Its rows are row_lower <= matrix x + coupling state - shift <= row_upper. The same calls since
    it was made or `reset` give the same bits.
    """

    def __init__(
        self,
        lp: LinearProgram,
        coupling: Coupling | None = None,
        varying: Varying | None = None,
        exits: Ints | None = None,
        future_cost: Floats | None = None,
        pools: int = 0,
    ) -> None:
        """A row of `exits` has the columns of a state that cuts apply to.

        `future_cost` weighs the free columns, after the LP's own, that cuts bound from below.
        With `pools`, there are so many sets of cuts, of which each job picks one. The exits are
        then numbered pool by pool.
        """
        self._run = loading.entry()
        self._memory = s = lay_out(lp, coupling, varying, exits, future_cost, pools)
        self._least_state = int(s.coupling_column.max(initial=-1)) + 1
        self._only_shifts = bool((s.varying_kind <= memory.COUPLING).all())
        self._rooms = [(0, s.eta_room, s.entry_room)]
        """For known bases, etas and their entries: without bunching, and once needed, with it."""
        self.reset()

    def reset(self) -> None:
        """Forget the live basis and the known ones."""
        self.start_from(None)
        self._forget_known()
        s = self._memory
        # The room steers the method, so it must not tell of earlier calls.
        s.known_room, s.eta_room, s.entry_room = self._rooms[0]
        s.own_work = s.neighbour_work = s.unprobed_work = 0.0

    def start_from(self, basis: Basis | None) -> None:
        """Of the columns, future costs and rows, without cuts. None makes every row basic."""
        s = self._memory
        s.status[: s.columns], s.status[s.columns :] = memory.LOWER, memory.BASIC
        if basis is not None:
            s.status[: s.columns + s.own_rows] = basis
        s.weight[:], s.is_held[:], s.reach = 1.0, 0, FIRST_REACH
        s.rows, s.stale, s.far = s.own_rows, memory.MATRIX, 0

    def new_bases(self, count: int) -> Bases:
        """A table that has no basis yet."""
        s = self._memory
        status = np.full((count, s.columns + s.own_rows), -1, dtype=np.int8)
        return Bases(status, np.full((count, s.tight_width), -1, dtype=np.int64))

    def add_cuts(self, exit_: Ints, future: Ints, intercept: Floats, gradient: Floats) -> None:
        """Each says: future cost number `future` >= intercept + gradient·(the exit's state).

        A feasibility cut has `future` -1, and 0 on the left. Cuts are numbered as they come.
        """
        add_cuts(self._memory, exit_, future, intercept, gradient)

    def drop_cuts(self) -> None:
        """Empty the pool, so that a selection can be added."""
        s = self._memory
        s.cut_count[:], s.is_held[:] = 0, 0
        s.cuts, s.rows, s.stale = 0, s.own_rows, memory.MATRIX

    def size(self) -> int:
        """In bytes, without the room for factors that was never touched and so costs nothing."""
        s = self._memory
        entries = 2 * (int(s.eta_start[s.etas]) + len(s.row_value))
        own = 32 * entries + 200 * (s.columns + 2 * len(s.rhs)) + 8 * s.inverse_room * s.inverted
        known = s.known * 50 * (s.columns + s.rows)
        return 50_000 + own + known + s.cut_room * s.exits * 8 * (6 + s.exit_width)

    def solve(
        self,
        jobs: Jobs,
        tolerance: float = 1e-7,
        *,
        decisions: bool = False,
        duals: bool = False,
        pivoting: bool = True,
        bunching: bool = True,
        check: Callable[[], None] | None = None,
        backend: Callable[[int], Basis | None] | None = None,
    ) -> Solutions:
        """Solve the jobs in order. `check` is called now and then, and may raise to stop.

        `backend` is called with each job that stays unsolved, and may return its optimal basis to
        go on from. Without pivoting, that is how bases become known.
        """
        s, count = self._memory, len(jobs.state)
        if tolerance != s.tolerance:
            s.tolerance, s.sign_tolerance = tolerance, min(tolerance, _SIGN_TOLERANCE)
            self._forget_known()
        bunching = bunching and self._only_shifts and not s.cuts
        if bunching and not s.known_room and count >= _LEAST_BUNCH:
            self._begin_bunching()
        s.pivoting, s.bunching = pivoting, bunching and s.known_room > 0
        s.wants_decisions, s.wants_duals, s.hands_back = decisions, duals, backend is not None
        s.solved = solved = np.zeros(count, dtype=np.int8)
        s.linear = linear = np.zeros((self._take(jobs), 1 + s.state_width))
        s.decisions = x = np.zeros((count, s.own_columns * decisions))
        s.duals = y = np.zeros((count, s.own_rows * duals))
        s.jobs, s.phase, s.job, s.pivots, s.bunched = count, memory.BEGIN, 0, 0, 0
        try:
            self._work(check, backend)
        finally:
            for name in _OF_ONE_CALL:
                vars(s).pop(name, None)
        nonzeros = int(s.row_start[s.rows])
        return Solutions(solved.view(bool), linear, x, y, s.pivots, s.bunched, nonzeros)

    def cut_duals(self) -> tuple[Ints, Floats]:
        """The cuts that are rows now, and their duals in the last job if it was solved."""
        s = self._memory
        return s.held[: s.rows - s.own_rows].copy(), 0.0 - s.dual[s.own_rows : s.rows]

    def _work(
        self, check: Callable[[], None] | None, backend: Callable[[int], Basis | None] | None
    ) -> None:
        s = self._memory
        while s.job < s.jobs:
            if check:
                check()
            s.budget = _BUDGET + 200 * len(s.row_value)
            with stoppable():
                self._run(s.words)
            if backend is None or s.phase != memory.HANDED_BACK:
                continue
            if (basis := backend(s.job)) is None:
                s.job, s.phase = s.job + 1, memory.BEGIN
            else:
                self.start_from(basis)
                s.phase, s.job_pivots = memory.LEARN, 0

    def _take(self, jobs: Jobs) -> int:
        """Point the memory at the jobs. Returns how many rows of sums they need."""
        s, count = self._memory, len(jobs.state)
        s.applied_state = -1
        s.state_width = width = max(jobs.states.shape[1], self._least_state)
        s.states = table(jobs.states, (len(jobs.states), width), "states")
        s.outcomes = table(jobs.outcomes, (len(jobs.outcomes), s.outcome_width), "outcomes")
        s.state_of = indices(jobs.state, count, len(jobs.states), "state")
        s.outcome_of = indices(jobs.outcome, count, len(jobs.outcomes), "outcome")
        if s.pools:
            s.pool_of = indices(jobs.pool, count, s.pools, "pool")
        s.saves_bases, s.sums = jobs.bases is not None, jobs.group is not None
        if (bases := jobs.bases) is not None:
            rows = len(bases.status)
            own = np.arange(count) if jobs.basis is None else jobs.basis
            s.basis_of = indices(own, count, rows, "basis")
            s.saved_status = table(bases.status, (rows, s.columns + s.own_rows), "bases", np.int8)
            s.saved_tight = table(bases.tight, (rows, s.tight_width), "bases", np.int64)
            if s.saved_status is not bases.status or s.saved_tight is not bases.tight:
                raise ValueError("bases must be contiguous, and of the types that new_bases gives")
        if jobs.group is None:
            return count
        groups = int(jobs.group.max(initial=-1)) + 1
        s.group_of = indices(jobs.group, count, groups, "group")
        s.share = table(np.ones(count) if jobs.share is None else jobs.share, (count,), "share")
        return groups

    def _begin_bunching(self) -> None:
        s = self._memory
        if len(self._rooms) == 1:
            make_room_for_known(s)
            self._rooms.append((s.known_room, s.eta_room, s.entry_room))
        s.known_room, s.eta_room, s.entry_room = self._rooms[1]
        s.stale = min(s.stale, memory.FACTORS)

    def _forget_known(self) -> None:
        s = self._memory
        s.known, s.last_known, s.loose_link = 0, 0, -1
        s.credit, s.pause, s.next_pause = FIRST_CREDIT, 0, FIRST_CREDIT
        s.stale = min(s.stale, memory.FACTORS)


_OF_ONE_CALL = (
    *("states", "outcomes", "state_of", "outcome_of", "pool_of", "group_of", "share", "basis_of"),
    *("saved_status", "saved_tight", "solved", "linear", "decisions", "duals"),
)
