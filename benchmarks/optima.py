"""Every known optimum of the public problems, with default settings.

`python benchmarks/optima.py [PROBLEM ...]`, with NESTEDSP_INSTANCES set.
"""

import sys

import public

READINGS = {"objective": (), "objective_as_written": ("--probabilities", "as-written")}


def main() -> None:
    rows, checked, wrong = public.rows(), 0, 0
    for name in sys.argv[1:] or rows:
        for column, options in READINGS.items():
            if expected := rows[name][column]:
                result = public.solve(name, *options)
                right = result["status"] == "optimal" and public.agrees(
                    result["objective"], expected
                )
                checked, wrong = checked + 1, wrong + (not right)
                print(
                    f"{name:14} {column:21} {expected:>14} {result['objective']!s:>22} "
                    f"{result['solve_seconds']:7.2f} s {'agrees' if right else 'WRONG'}",
                    flush=True,
                )
    print(f"{checked - wrong} of {checked} agree to 2e-6")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
