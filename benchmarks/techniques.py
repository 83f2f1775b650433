"""What each technique gains: the solve time without it, over the time with everything on.

`python benchmarks/techniques.py [PROBLEM ...]`, with NESTEDSP_INSTANCES set.
"""

import statistics
import sys
from typing import Any

import public
from speed import TARGETS

import nestedsp
from nestedsp.benders.settings import TECHNIQUES

CUT_OFF = 10
"""Times the default's time."""
CHANGES: dict[str, dict[str, Any]] = {
    "aggregation": {"aggregate": "none"},
    "grouping": {"cuts": "single"},
    **{technique: {"without": [technique]} for technique in TECHNIQUES},
    "with local-gap": {"protocol": "local-gap"},
}


def main() -> None:
    heads = ["problem", "in LP solver", *CHANGES]
    print("|", " | ".join(heads), "|\n" + "|---" * len(heads) + "|")
    for name in sys.argv[1:] or TARGETS:
        problem = public.read(name)

        def solve(problem: nestedsp.Problem = problem, **options: Any) -> nestedsp.Result:
            return nestedsp.solve(problem, progress=False, **options)

        alone = solve(threads=1)
        default = statistics.median(solve().solve_seconds for _ in range(3))
        cells = [name, f"{alone.work.lp_seconds / alone.solve_seconds:.0%}"]
        for options in CHANGES.values():
            result = solve(time_limit=CUT_OFF * default, **options)
            ratio = result.solve_seconds / default
            cells.append(f"{ratio:.1f}" if result.status == "optimal" else f">{CUT_OFF}")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
