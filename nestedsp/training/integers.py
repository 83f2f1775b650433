"""A stage with integer columns: whole decisions, and cuts stronger than its relaxation's.

A *strengthened* cut keeps the relaxation's gradient, and rises until it touches the MIP's value at
some state (Zou, Ahmed and Sun, 2019). Where all states are binary, an integer L-shaped cut closes
what is left at the trial's own, as in `subproblems/worker/integer_run.py`.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from nestedsp.arrays import Bools, Floats
from nestedsp.errors import SolverError
from nestedsp.lp.contract import LinearProgram, LpBackend, MipAnswer, SparseRows
from nestedsp.lp.mip import ReliableMip, subproblem_settings
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.training.program import Program

_DECISION_GAP = 1e-6
_CUT_GAP = 1e-4
"""Only the bound of that MIP is used, so any gap gives a valid cut."""
_REMEMBERED = 100_000
"""Numbers, for each stage on each thread."""


@dataclass(frozen=True, eq=False)
class StageMip:
    """A stage at one state and outcome. `lp` has its cuts, and `links` are those of `filled`."""

    program: Program
    lp: LinearProgram
    links: Floats
    state: Floats
    backend: LpBackend
    work: Work
    check: Callable[[], None] | None
    known: dict[bytes, MipAnswer]
    """The stage's answers so far, by their MIPs' digests. Discrete states recur."""

    def solve(self) -> MipAnswer:
        return self._solved(self.lp, self.program.integer, _DECISION_GAP)

    def boxed(self, x: Floats, reach: float) -> "StageMip":
        """The same, near decisions that the relaxation took for want of a bound."""
        lp, rest = self.lp, (0, len(self.lp.cost) - len(x))
        lower = np.fmax(lp.lower, np.pad(x - reach, rest, constant_values=np.nan))
        upper = np.fmin(lp.upper, np.pad(x + reach, rest, constant_values=np.nan))
        return replace(self, lp=replace(lp, lower=lower, upper=upper))

    def duals(self, x: Floats) -> Floats:
        """With the integers fixed as in the solution x."""
        lp, integer = self.lp, np.pad(self.program.integer, (0, len(x) - len(self.program.integer)))
        fixed = ReliableLp(self.backend)
        fixed.load(
            replace(lp, lower=np.where(integer, x, lp.lower), upper=np.where(integer, x, lp.upper))
        )
        fixed.solve(self._describe)
        return fixed.solver.duals()

    def height(self, gradient: Floats) -> float:
        """How high a cut with this gradient may be at this state; -inf if that is not known."""
        lp, program, coupling = self.lp, self.program, self.program.coupling
        shape = len(lp.row_lower), len(self.state)
        moves = csr_array((self.links, (coupling.row, coupling.column)), shape)
        matrix = hstack([lp.matrix.as_csr(len(lp.cost)), moves], format="csr")
        moving = replace(
            lp,
            cost=np.append(lp.cost, -gradient),
            lower=np.append(lp.lower, np.minimum(program.state_lower - self.state, 0.0)),
            upper=np.append(lp.upper, np.maximum(program.state_upper - self.state, 0.0)),
            matrix=SparseRows(matrix.indptr, matrix.indices, matrix.data),
        )
        futures = np.zeros(len(lp.cost) - len(program.integer), dtype=bool)
        integer = np.concatenate([program.integer, futures, program.state_integer])
        # A state without bounds, priced at its own gradient, is on the edge of being unbounded.
        with suppress(SolverError):
            return self._solved(moving, integer, _CUT_GAP).bound
        return -np.inf

    def _solved(self, lp: LinearProgram, integer: Bools, gap: float) -> MipAnswer:
        lp = replace(lp, matrix=lp.matrix.without_zeros())
        integer = np.pad(integer, (0, len(lp.cost) - len(integer)))
        settings = subproblem_settings(self.check, relative=gap)
        numbers = lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper, *vars(lp.matrix).values()
        key = hashlib.blake2b(np.concatenate(numbers).tobytes()).digest()
        if key not in self.known:
            if len(self.known) * len(lp.cost) > _REMEMBERED:
                self.known.clear()
            mip = ReliableMip(self.backend, lp, integer, self.work)
            self.known[key] = mip.solve(settings, self._describe)
        return self.known[key]

    def _describe(self) -> str:
        return "a stage with integers"
