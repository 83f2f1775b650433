"""Time and peak memory on the largest trees.

`python benchmarks/growth.py [PROBLEM ...]`, with NESTEDSP_INSTANCES set.
"""

import sys

import public

PROBLEMS = ("pltexpA5-6", "pltexpA7-6", "pltexpA7-16")


def main() -> None:
    print("| problem | scenarios | status | objective | seconds | MiB |\n" + "|---" * 6 + "|")
    seconds = {}
    for name in sys.argv[1:] or PROBLEMS:
        result = public.solve(name)
        seconds[name] = result["solve_seconds"]
        print(
            f"| {name} | {result['scenarios']:,} | {result['status']} | {result['objective']:.8g} "
            f"| {seconds[name]:.2f} | {result['peak_mib']:.0f} |",
            flush=True,
        )
    if {"pltexpA5-6", "pltexpA7-6"} <= seconds.keys():
        growth = seconds["pltexpA7-6"] / seconds["pltexpA5-6"]
        print(f"\n36 times the nodes take {growth:.1f} times as long (target: at most 45)")


if __name__ == "__main__":
    main()
