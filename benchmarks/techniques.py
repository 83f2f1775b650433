"""What each technique gains: CPU time on one thread without it, over that with everything on.

`python benchmarks/techniques.py [PROBLEM ...]`, with NESTEDSP_INSTANCES set.
"""

import sys
import time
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


def measure(problem: nestedsp.Problem, **options: Any) -> tuple[float, nestedsp.Result]:
    start = time.process_time()
    result = nestedsp.solve(problem, progress=False, threads=1, method="benders", **options)
    return time.process_time() - start, result


def gain(problem: nestedsp.Problem, default: float, options: dict[str, Any]) -> str:
    """The best of three runs, unless one settles it."""
    best = float("inf")
    for _ in range(3):
        seconds, result = measure(problem, time_limit=CUT_OFF * default, **options)
        if result.status != "optimal":
            return f">{CUT_OFF}"
        best = min(best, seconds / default)
        if best > 2:
            break
    return f"{best:.1f}"


def main() -> None:
    heads = ["problem", *CHANGES]
    print("|", " | ".join(heads), "|\n" + "|---" * len(heads) + "|")
    for name in sys.argv[1:] or TARGETS:
        problem = public.read(name)
        default = min(measure(problem)[0] for _ in range(3))
        cells = [name, *(gain(problem, default, options) for options in CHANGES.values())]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
