"""Finite bounds that an LP's rows imply for columns that have none."""

from collections.abc import Iterator

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LinearProgram

_MARGIN = 1e-9
"""A bound is widened by this share of the terms behind it, far more than their rounding."""


def implied_bounds(
    lp: LinearProgram, lower: Floats, upper: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Fill in infinite entries of `lower` and `upper`, and yield both after each pass that did."""
    pattern = abs(lp.matrix.as_csr(len(lp.cost)))
    fresh = np.isinf(lower) | np.isinf(upper)
    while True:
        still_open = np.isinf(lower) | np.isinf(upper)
        rows = np.flatnonzero((pattern @ fresh > 0) & (pattern @ still_open > 0))
        part = lp.matrix.take(rows).without_zeros()
        row, column = part.row_of_each_value(), part.columns
        fresh = np.zeros(len(lp.cost), dtype=bool)
        for value, end in ((part.values, lp.row_upper[rows]), (-part.values, -lp.row_lower[rows])):
            # Each term is at most the row's end, less the least that the other terms can be.
            least = value * np.where(value > 0, lower[column], upper[column])
            endless = np.isinf(least)
            least[endless] = 0.0
            room = end + np.bincount(row, _MARGIN * np.abs(least) - least, len(rows))
            others_endless = np.bincount(row, endless, len(rows))[row] > endless
            wanted = np.isinf(np.where(value > 0, upper[column], lower[column]))
            at = np.flatnonzero(wanted & ~others_endless & np.isfinite(room)[row])
            limit, above = (room[row[at]] + least[at]) / value[at], value[at] > 0
            np.minimum.at(upper, column[at[above]], limit[above])
            np.maximum.at(lower, column[at[~above]], limit[~above])
            fresh[column[at[np.isfinite(limit)]]] = True
        if not fresh.any():
            return
        yield lower, upper
