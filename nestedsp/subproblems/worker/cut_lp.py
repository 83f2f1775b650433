"""A template's live LP with its cuts. It holds those that matter, and fetches any that fail."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram, LpStatus
from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.template import Template
from nestedsp.subproblems.worker.cut_rows import CutRows

_RETIRE_AFTER = 6
"""Batches in which a cut was never tight. Fetching one back costs a further solve."""
_LOADED_AT_START = 3
"""The newest cuts of each group, which are the likeliest to be tight."""


@dataclass(frozen=True, eq=False)
class SavedBasis:
    """A basis that outlives changes in which cuts the LP holds."""

    status: Basis
    """Of the template's columns and rows. Future-cost columns are always basic."""
    tight: Ints
    """The keys of the nonbasic cut rows."""
    easy: bool = False
    """Whether its LP was so quick from no basis that others had better not borrow it."""

    def without_cuts(self) -> "SavedBasis":
        """This basis for an LP of the same shape with other cuts."""
        return replace(self, tight=self.tight[:0]) if len(self.tight) else self


class CutLp:
    cuts: CutRows
    x: Floats
    """The last optimal solution. Empty for an LP without exits, which seldom needs it."""

    def __init__(
        self, template: Template, lp: ReliableLp, retire_cuts: bool, reproducible: bool
    ) -> None:
        self.template, self.lp = template, lp
        self._retire_cuts, self._reproducible = retire_cuts, reproducible
        self._columns, self.own_rows = len(template.lp.cost), len(template.lp.row_lower)
        self.held: Ints = np.zeros(0, dtype=np.int64)
        """Which of `cuts` the LP's rows after the template's are."""
        self._idle = np.zeros(0, dtype=np.int64)
        self._built = self._solved = False

    def update(self, store: CutStore) -> bool:
        """Take in new cuts. Returns whether the LP was built anew, and so has no basis."""
        if self._reproducible or not (self._built and self.cuts.fits(store)):
            self._build(store)
            return True
        known = len(self.cuts)
        self.cuts.catch_up(store)
        if self._retire_cuts and self._solved:
            self._retire()
        if len(self.cuts) > known:
            new: Ints = np.arange(known, len(self.cuts))
            if self._retire_cuts and self._solved:
                violation = self.cuts.violation(self.x)[known:]
                new = self.cuts.best(new[violation > 0], violation[violation > 0])
            self._hold(new)
        return False

    def _build(self, store: CutStore) -> None:
        self.cuts = cuts = CutRows(self.template, store)
        lp, self.held = self.template.lp, np.arange(len(cuts))
        if len(cuts):
            if self._retire_cuts:
                self.held = cuts.best(self.held, self.held.astype(float), _LOADED_AT_START)
            lower, rows = cuts.lower[self.held], cuts.rows.take(self.held)
            lp = self._with_futures(lp).with_rows(lower, lower + np.inf, rows)
        self.lp.load(lp)
        self._idle = np.zeros_like(self.held)
        self._built, self._solved = True, False
        self.x = np.zeros(0)

    def _with_futures(self, lp: LinearProgram) -> LinearProgram:
        return lp.with_columns(self.cuts.future_cost)

    def _hold(self, rows: Ints) -> None:
        if len(rows):
            self.lp.add_rows(self.cuts.lower[rows], self.cuts.rows.take(rows))
            self.held = np.concatenate([self.held, rows])
            self._idle = np.concatenate([self._idle, np.zeros_like(rows)])

    def _retire(self) -> None:
        self._idle += 1
        old = self._idle > _RETIRE_AFTER
        # Deleting rows costs the solver its factors, so it waits until there are many.
        if 5 * np.count_nonzero(old) > len(old) + self.own_rows:
            self.lp.delete_rows(self.own_rows + np.flatnonzero(old))
            self.held, self._idle = self.held[~old], self._idle[~old]

    def solve(self, describe: Callable[[], str]) -> LpStatus:
        """Solve with all of the store's cuts in force."""
        self._solved = False
        while True:
            status = self.lp.solve(describe)
            if status is LpStatus.INFEASIBLE or not len(self.template.exit_node):
                return status
            if status is LpStatus.UNBOUNDED:
                if len(self.held) == len(self.cuts):
                    return status
                self._hold(np.setdiff1d(np.arange(len(self.cuts)), self.held))
                continue
            self.x = self.lp.solver.primal()
            if not len(self.cuts):
                return status
            violation = self.cuts.violation(self.x)
            self._idle[violation[self.held] > -1e-6] = 0
            violation[self.held] = 0
            failing = np.flatnonzero(violation > self.lp.settings.tolerance)
            if not len(failing):
                self._solved = True
                return status
            self._hold(self.cuts.best(failing, violation[failing]))

    def with_all_cuts(self) -> LinearProgram:
        """The LP as it stands, with the cuts that it does not hold."""
        rest = np.setdiff1d(np.arange(len(self.cuts)), self.held)
        lower = self.cuts.lower[rest]
        return self.lp.lp.with_rows(lower, lower + np.inf, self.cuts.rows.take(rest))

    def size(self) -> int:
        """Its memory in bytes, roughly. Most of it is the solver's."""
        lp = self.lp.lp
        entries = 4 * len(lp.matrix.values) + len(self.cuts.rows.values)
        return 150_000 + 500 * (len(lp.cost) + len(lp.row_lower)) + 25 * entries

    def save(self, basis: Basis) -> SavedBasis:
        """The solver's basis, in a form that does not depend on the cuts held."""
        if not len(self.held):
            return SavedBasis(basis, self.held, self.lp.is_easy and not self._reproducible)
        rows = len(basis) - len(self.held) - self.own_rows
        status = np.concatenate([basis[: self._columns], basis[rows : rows + self.own_rows]])
        tight = basis[rows + self.own_rows :] != BasisStatus.BASIC
        self._idle[tight] = 0
        return SavedBasis(status, self.cuts.key[self.held[tight]])

    def start_from(self, saved: SavedBasis, borrowed: bool) -> None:
        """Use a basis of this LP, or of any other with as many columns and rows."""
        cuts = self.cuts
        if len(saved.status) != self._columns + self.own_rows or (borrowed and saved.easy):
            return
        if not len(cuts):
            # What a backend attaches to its own arrays does not reach a checkpoint or a worker.
            self.lp.set_basis(
                np.array(saved.status) if self._reproducible else saved.status, borrowed
            )
            return
        is_tight = np.zeros(len(cuts), dtype=bool)
        is_tight[cuts.tight_rows(saved.tight)] = True
        missing = is_tight.copy()
        missing[self.held] = False
        self._hold(np.flatnonzero(missing))
        # A future-cost column that is new to the basis rests on its newest cut.
        resting = np.zeros(len(cuts.future_cost) + 1, dtype=bool)
        resting[cuts.future[is_tight]] = resting[-1] = True
        spare = self.held[~resting[cuts.future[self.held]]]
        is_tight[cuts.best(spare, spare.astype(float))] = True
        parts = [
            saved.status[: self._columns],
            np.full(len(cuts.future_cost), BasisStatus.BASIC),
            saved.status[self._columns :],
            np.where(is_tight[self.held], BasisStatus.LOWER, BasisStatus.BASIC),
        ]
        self.lp.set_basis(np.concatenate(parts).astype(np.int8), borrowed)
