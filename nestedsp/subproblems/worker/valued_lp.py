"""The live LP of a template that has a risk measure between its own stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats
from nestedsp.lp.contract import BasisStatus, LinearProgram, LpStatus, SparseRows
from nestedsp.subproblems.worker.cut_lp import CutLp


class ValuedLp(CutLp):
    """Future costs count in their exits' values, and the measure's rows stay once added."""

    def _with_futures(self, lp: LinearProgram) -> LinearProgram:
        cuts, row = self.cuts, self.template.exit_rows
        lp, count = lp.with_columns(0 * cuts.future_cost), len(cuts.future_cost)
        places = row.repeat(cuts.groups), self._columns + np.arange(count)
        matrix = lp.matrix.as_csr(len(lp.cost))
        matrix = matrix - csr_array((cuts.future_cost, places), matrix.shape)
        return replace(lp, matrix=SparseRows(matrix.indptr, matrix.indices, matrix.data))

    def solve(self, describe: Callable[[], str]) -> LpStatus:
        assert self.template.valuation is not None
        return self.template.valuation.solve(self.lp, partial(super().solve, describe), self._add)

    def _add(self, lower: Floats, rows: SparseRows) -> None:
        """Makes these rows the template's last, before the cuts."""
        own, upper = self.own_rows, np.full(len(lower), np.inf)
        self.template = replace(self.template, lp=self.template.lp.with_rows(lower, upper, rows))
        self.own_rows += len(lower)
        if not len(self.held):
            self.lp.add_rows(lower, rows)
            return
        lp = self.lp.lp.with_rows(lower, upper, rows)
        new = np.arange(own + len(self.held), len(lp.row_lower))
        order = np.insert(np.arange(new[0]), own, new)
        basis = np.insert(
            self.lp.solver.basis(), [len(lp.cost) + own] * len(new), BasisStatus.BASIC
        )
        ends = {"row_lower": lp.row_lower[order], "row_upper": lp.row_upper[order]}
        self.lp.load(replace(lp, matrix=lp.matrix.take(order), **ends))
        self.lp.set_basis(basis)
