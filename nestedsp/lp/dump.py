"""Writes a bare LP as free MPS, so that a failure can be studied in any solver."""

from typing import TextIO

import numpy as np

from nestedsp.lp.contract import LinearProgram


def write_lp(lp: LinearProgram, file: TextIO) -> None:
    """Columns are named C0, C1, ... and rows R0, R1, ..."""
    ends = list(enumerate(zip(lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True)))
    lines = ["NAME FAILED", "ROWS", " N COST"]
    for row, (lower, upper) in ends:
        lines.append(f" {'G' if lower > -np.inf else 'L' if upper < np.inf else 'N'} R{row}")
    entries = [[f"COST {cost!r}"] for cost in lp.cost.tolist()]
    rows, columns = lp.matrix.row_of_each_value().tolist(), lp.matrix.columns.tolist()
    for row, column, value in zip(rows, columns, lp.matrix.values.tolist(), strict=True):
        entries[column].append(f"R{row} {value!r}")
    lines.append("COLUMNS")
    lines += [f" C{column} {entry}" for column, own in enumerate(entries) for entry in own]
    lines.append("RHS")
    for row, (lower, upper) in ends:
        if lower > -np.inf or upper < np.inf:
            lines.append(f" RHS R{row} {lower if lower > -np.inf else upper!r}")
    lines.append("RANGES")
    lines += [f" RNG R{row} {up - low!r}" for row, (low, up) in ends if up - low < np.inf]
    lines.append("BOUNDS")
    for column, (lower, upper) in enumerate(zip(lp.lower.tolist(), lp.upper.tolist(), strict=True)):
        lines.append(f" LO BND C{column} {lower!r}" if lower > -np.inf else f" MI BND C{column}")
        if upper < np.inf:
            lines.append(f" UP BND C{column} {upper!r}")
    file.write("\n".join([*lines, "ENDATA", ""]))
