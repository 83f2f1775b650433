"""Checked proofs that an LP is infeasible."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows

_NOISE = 1e-9
"""A column's sum this much smaller than its terms counts as zero."""


@dataclass(frozen=True, eq=False)
class Infeasibility:
    """Summing the rows by `multipliers` gives one that no x within bounds meets, by `violation`."""

    multipliers: Floats
    violation: float


def check_ray(lp: LinearProgram, ray: Floats) -> Infeasibility | None:
    """The proof that `ray` gives, scaled to a largest multiplier of 1; None if it gives none."""
    size = np.abs(ray).max(initial=0.0)
    if not 0 < size < np.inf:
        return None
    ray = ray / size
    ends = np.where(ray > 0, lp.row_lower, lp.row_upper)
    ray[np.isinf(ends) | (np.abs(ray) < 1e-14)] = 0.0
    summed, magnitude = lp.summed_rows(ray)
    bounds = np.where(summed > 0, lp.upper, lp.lower)
    unlimited = np.isinf(bounds)
    if np.any(np.abs(summed[unlimited]) > _NOISE * magnitude[unlimited] + 1e-12):
        return None
    parts = np.concatenate(
        [ray[ray != 0] * ends[ray != 0], -summed[~unlimited] * bounds[~unlimited]]
    )
    violation = float(parts.sum())
    return Infeasibility(ray, violation) if violation > 1e-13 * np.abs(parts).sum() else None


def phase_one(lp: LinearProgram) -> LinearProgram:
    """The LP that minimises the rows' total violation. Its duals are a ray."""
    columns, rows = len(lp.cost), len(lp.row_lower)
    ends = np.repeat(lp.matrix.starts[1:], 2)
    matrix = SparseRows(
        offsets(np.diff(lp.matrix.starts) + 2),
        np.insert(lp.matrix.columns, ends, columns + np.arange(2 * rows)),
        np.insert(lp.matrix.values, ends, np.tile([1.0, -1.0], rows)),
    )
    return LinearProgram(
        np.concatenate([np.zeros(columns), np.ones(2 * rows)]),
        np.concatenate([lp.lower, np.zeros(2 * rows)]),
        np.concatenate([lp.upper, np.full(2 * rows, np.inf)]),
        lp.row_lower,
        lp.row_upper,
        matrix,
    )
