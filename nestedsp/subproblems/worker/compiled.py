"""A template in the compiled simplex, which answers many of its subproblems in one call."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.lp.contract import Basis, BasisStatus
from nestedsp.lp.reliable import Work
from nestedsp.lp.simplex import Bases, Jobs, Simplex, Solutions, Target, Varying
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.template import Template
from nestedsp.subproblems.worker.box import Box
from nestedsp.subproblems.worker.coefficients import RandomCoefficients
from nestedsp.subproblems.worker.cut_lp import SavedBasis
from nestedsp.subproblems.worker.cut_rows import CutRows
from nestedsp.subproblems.worker.shifts import Shifts

_SCANS = 3
"""A compiled pivot takes as long as the backend's scans of this many times the nonzeros."""
_FEW_OUTCOMES = 16
"""Up to this many bases go back to the coordinator. For more, that costs more than it saves."""
_FAR_PIVOTS = 3
"""From so many pivots a subproblem, factoring its own last basis beats its neighbour's."""


class CompiledLp:
    """It serves until a node gains its first cuts, which need columns of their own."""

    def __init__(
        self,
        template: Template,
        shifts: Shifts,
        coefficients: RandomCoefficients | None,
        store: CutStore,
        box: Box | None,
    ) -> None:
        self._shifts, self._coefficients = shifts, coefficients
        self.cuts = cuts = CutRows(template, store)
        parts = [shifts.varying(), *([coefficients.varying()] if coefficients else [])]
        for target in (Target.LOWER, Target.UPPER):
            parts += [(np.full(len(box.columns), target), box.columns)] if box else []
        varying = Varying(*(np.concatenate(same) for same in zip(*parts, strict=True)))
        lp = replace(template.lp, matrix=coefficients.matrix) if coefficients else template.lp
        exits = template.exit_columns if len(template.exit_node) else None
        self._simplex = Simplex(lp, template.coupling, varying, exits, cuts.future_cost)
        self._columns, self._length = len(lp.cost), len(lp.cost) + len(lp.row_lower)
        self._cuts_added, self._calls, self._is_warm, self._pivots_each = 0, 0, False, 0.0
        self._outcomes: Ints = np.zeros(0, dtype=np.int64)
        self._with_bases: Ints = self._outcomes
        self._bases = self._simplex.new_bases(0)

    def prepare(
        self,
        store: CutStore,
        outcomes: Ints,
        box: Box | None,
        hints: Mapping[int, SavedBasis],
        reproducible: bool,
    ) -> None:
        """Takes in new cuts, and the outcomes of the subproblems to come, equal ones together."""
        cuts = self.cuts
        cuts.catch_up(store)
        cuts.add_to(self._simplex, store, self._cuts_added)
        self._cuts_added = len(cuts)
        if not np.array_equal(outcomes, self._outcomes):
            self._tabulate(outcomes)
        self._given = (
            np.concatenate([self._values[0], box.lower, box.upper])[None] if box else self._values
        )
        self._exchanges = reproducible or len(self._distinct) <= _FEW_OUTCOMES
        self._uses_bases = self._exchanges or self._wants_own_bases()
        if self._uses_bases:
            self._find_bases(hints if self._exchanges else {})
        if not self._is_warm:
            hint = hints.get(int(outcomes[0])) or hints.get(-1)
            self._simplex.start_from(self.with_futures(hint))
            self._is_warm = True

    def _wants_own_bases(self) -> bool:
        if len(self._distinct) < len(self._outcomes):
            return False
        if self._coefficients or len(self._with_bases):
            return True
        return self._pivots_each >= _FAR_PIVOTS or (not self._is_warm and self._length > 500)

    def _find_bases(self, hints: Mapping[int, SavedBasis]) -> None:
        """Gives each outcome a row of `_bases`. Those that are not due now keep theirs."""
        new = np.setdiff1d(self._distinct, self._with_bases, assume_unique=True)
        if len(new):
            added = self._simplex.new_bases(len(new))
            for row, outcome in enumerate(new.tolist() if hints else ()):
                self._restore(added, row, hints.get(outcome))
            outcomes = np.concatenate([self._with_bases, new])
            order, old = np.argsort(outcomes), self._bases
            self._with_bases = outcomes[order]
            self._bases = Bases(
                np.vstack([old.status, added.status])[order],
                np.vstack([old.tight, added.tight])[order],
            )
        self._basis_row = self._with_bases.searchsorted(self._distinct)

    def _tabulate(self, outcomes: Ints) -> None:
        starts = run_starts(outcomes)
        self._outcomes, self._distinct = outcomes, outcomes[starts]
        self._row = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(outcomes)))
        self._values = self._shifts.values(self._distinct)
        if self._coefficients:
            self._values = np.hstack([self._values, self._coefficients.values(self._distinct)])

    def solve(
        self,
        chosen: Ints | slice,
        states: Floats,
        trial: Ints,
        sums: tuple[Ints, Floats] | None,
        tolerance: float,
        techniques: tuple[bool, bool],
        backend: Callable[[int], Basis | None],
        check: Callable[[], None] | None,
    ) -> Solutions:
        """Solves some of the subproblems. `sums` has their groups and probabilities, if wanted."""
        row, (pivoting, bunching) = self._row[chosen], techniques
        group, share = sums or (None, None)
        if not self._uses_bases and self._wants_own_bases():
            self._uses_bases = True
            self._find_bases({})
        # Several subproblems of one outcome start from each other, and only the first from its own.
        bases = (self._bases, self._basis_row[row]) if self._uses_bases else (None, None)
        jobs = Jobs(states, trial, self._given, row, group, share, *bases)
        found = self._simplex.solve(
            jobs,
            tolerance,
            decisions=sums is None,
            pivoting=pivoting,
            bunching=bunching,
            check=check,
            backend=backend,
        )
        # The very first subproblem comes from afar, and says nothing of the others.
        self._pivots_each = found.pivots / len(row) if self._calls else 0.0
        self._calls += 1
        return found

    def with_futures(self, saved: SavedBasis | None) -> Basis | None:
        """The simplex's form of a basis, or None if it is of another LP."""
        if saved is None or len(saved.status) != self._length:
            return None
        futures = np.full(len(self.cuts.future_cost), BasisStatus.BASIC, dtype=np.int8)
        return np.concatenate(
            [saved.status[: self._columns], futures, saved.status[self._columns :]]
        )

    def _restore(self, bases: Bases, row: int, saved: SavedBasis | None) -> None:
        if saved is not None and (status := self.with_futures(saved)) is not None:
            tight = self.cuts.tight_rows(saved.tight)[: bases.tight.shape[1]]
            bases.status[row], bases.tight[row, : len(tight)] = status, tight

    def saved_bases(self) -> dict[int, SavedBasis]:
        """By outcome, the bases that the coordinator should keep."""
        if not self._uses_bases:
            return {}
        status, tight, found = self._bases.status, self._bases.tight, {}
        futures = slice(self._columns, self._columns + len(self.cuts.future_cost))
        rows = self._basis_row[: None if self._exchanges else 1].tolist()
        for row, outcome in zip(rows, self._with_bases[rows].tolist(), strict=True):
            if status[row, 0] >= 0:
                keys = self.cuts.key[np.sort(tight[row, tight[row] >= 0])]
                own = np.concatenate([status[row, : futures.start], status[row, futures.stop :]])
                found[outcome] = SavedBasis(own, keys)
        return found

    def size(self) -> int:
        """Its memory in bytes, roughly."""
        bases = self._bases.status.nbytes + self._bases.tight.nbytes
        return self._simplex.size() + self._values.nbytes + bases


def count_work(work: Work, found: Solutions, solved: int, bunched: int) -> None:
    work.bunched += bunched
    work.batched += solved - bunched
    work.pivots += found.pivots
    work.batched_pivots += found.pivots
    work.scanned += _SCANS * found.pivots * found.nonzeros
    work.batches += 1
