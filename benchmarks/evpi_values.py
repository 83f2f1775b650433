"""Checks the wait-and-see value of every public problem that has a known one."""

import sys

from cases import Case
from public import read, rows

from nestedsp.execution.threads import ThreadExecutor

TOLERANCE = 2e-6


def main() -> int:
    known = {
        name: float(row["wait_and_see"]) for name, row in rows().items() if row["wait_and_see"]
    }
    print(f"{'problem':14}{'wait and see':>18}{'error':>10}{'stochasticity':>15}")
    errors = []
    for name, expected in known.items():
        values, _ = Case.solve(read(name)).evpi(ThreadExecutor(1))
        errors.append(abs(values.wait_and_see / expected - 1))
        figures = f"{values.wait_and_see:18.10g}{errors[-1]:10.1e}{values.stochasticity[0]:15.2%}"
        print(f"{name:14}{figures}", flush=True)
    agreeing = sum(error <= TOLERANCE for error in errors)
    print(f"{agreeing} of {len(errors)} agree to {TOLERANCE:g}")
    return int(agreeing < len(errors))


if __name__ == "__main__":
    sys.exit(main())
