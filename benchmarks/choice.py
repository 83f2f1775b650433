"""The default method against its target: 1.5 times the faster HiGHS method, plus 0.1 s.

`python benchmarks/choice.py [PATTERN ...]`, with NESTEDSP_INSTANCES and NESTEDSP_PROBLEMS set.
Patterns such as 'pltexp*', 'integer/*' or 'tools:*:30' choose problems by name. A generated one is
named FAMILY:SCENARIOS:LINKS, and may be given with any sizes.
"""

import argparse
import os
import re
import sys
import time
import warnings
from fnmatch import fnmatch
from pathlib import Path

import generated
import peers
import public

import nestedsp
from nestedsp.api.problems import as_problem
from nestedsp.benders.effort import Sizes

RATIO, ALLOWANCE = 1.5, 0.1
SCENARIOS, LINKS = (1, 3, 10, 30, 100, 1000), (5, 30, 200, 1000)
MOST_NONZEROS = 20_000_000
"""HiGHS is not given a larger extensive form, which would not fit in memory."""


def names() -> list[str]:
    others = Path(os.environ.get("NESTEDSP_PROBLEMS", os.devnull))
    return [
        *public.rows(),
        *(f"{core.parent.name}/{core.stem}" for core in sorted(others.glob("*/*.cor"))),
        *(f"{name}:{s}:{n}" for name in generated.FAMILIES for s in SCENARIOS for n in LINKS),
    ]


def read(name: str) -> nestedsp.Problem:
    if ":" in name:
        family, *sizes = name.split(":")
        return as_problem(generated.FAMILIES[family](*map(int, sizes)))
    if "/" in name:
        stem = Path(os.environ["NESTEDSP_PROBLEMS"], name)
        files = (stem.with_suffix(suffix) for suffix in (".cor", ".tim", ".sto"))
        return nestedsp.read_smps(*files, relax_integers=True)
    return public.read(name)


def compare(name: str, limit: float, whole: bool) -> str:
    """Prints the problem's row, and returns its verdict."""
    problem = read(name)
    try:
        nonzeros = Sizes.of(problem.core, problem.tree()).nonzeros
    except nestedsp.TooLargeError:
        return "not listable"
    start = time.perf_counter()
    ours = nestedsp.solve(problem, time_limit=limit)
    seconds = time.perf_counter() - start
    # The target is met once both of HiGHS's methods have taken this long.
    enough = (seconds - ALLOWANCE) / RATIO
    cut_off, best = limit if whole else enough, None
    for method in ("simplex", "ipm") if cut_off > 0 and nonzeros <= MOST_NONZEROS else ():
        answer = peers.highs_on(problem, method, cut_off)
        if answer.status == "optimal" and (best is None or answer.seconds < best.seconds):
            cut_off, best = answer.seconds, answer
    verdict = "MISSED" if best and best.seconds < enough else "met"
    if verdict == "met" and (ours.status != "optimal" or nonzeros > MOST_NONZEROS):
        verdict = "undecided"
    theirs = f"{best.seconds:.2f} ({best.method})" if best else f"over {max(cut_off, 0):.2f}"
    theirs = theirs if nonzeros <= MOST_NONZEROS else "too large"
    cells = name, ours.status, ours.method, ours.iterations, f"{seconds:.2f}", theirs, verdict
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for one solve")
    parser.add_argument("--whole", action="store_true", help="let HiGHS run on to the limit")
    options = parser.parse_args()
    chosen = [name for name in names() if any(fnmatch(name, p) for p in options.patterns)]
    chosen += [p for p in options.patterns if re.fullmatch(r"\w+:\d+:\d+", p) and p not in chosen]
    warnings.simplefilter("ignore", nestedsp.NestedspWarning)
    nestedsp.solve(generated.tools(2, 2))  # Imports are not timed.
    print("| problem | status | method | iterations | nestedsp s | HiGHS s | target |")
    print("|---" * 7 + "|")
    verdicts = [compare(name, options.limit, options.whole) for name in chosen]
    print("\n" + ", ".join(f"{verdicts.count(v)} {v}" for v in sorted(set(verdicts))))
    sys.exit("MISSED" in verdicts)


if __name__ == "__main__":
    main()
