"""A lower bound on an LP from any row duals, with no trust in the solver's tolerances."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LinearProgram

_ROUNDING = 1e-11


def dual_bound(lp: LinearProgram, duals: Floats) -> float:
    """-inf if a reduced cost, beyond the rounding in its own sum, points at an infinite bound."""
    ends = np.where(duals > 0, lp.row_lower, lp.row_upper)
    duals = np.where(np.isfinite(ends), duals, 0.0)
    summed, magnitude = lp.summed_rows(duals)
    reduced, size = lp.cost - summed, np.abs(lp.cost) + magnitude
    real, used = np.abs(reduced) > _ROUNDING * size, duals != 0
    bounds = np.where(reduced > 0, lp.lower, lp.upper)
    return float(duals[used] @ ends[used] + reduced[real] @ bounds[real])
