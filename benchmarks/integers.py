"""Integer problems against their optima, and against HiGHS on the extensive form.

`python benchmarks/integers.py [PATTERN ...]`, with NESTEDSP_PROBLEMS set. The targets are a tenth
of HiGHS's time, cut at 300 s, on the sslp_10 problems, and 1.5 times it plus 0.1 s on any other.
HiGHS runs only until the target is decided. A generated problem is FAMILY:OUTCOMES:BINARIES.
"""

import argparse
import os
import re
import sys
import time
import warnings
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import peers

import nestedsp
from nestedsp.api.problems import as_problem

OPTIMA = {
    "integer/farmer": -108_389.9994,
    "integer/sslp_5_25_50": -121.60,
    "integer/sslp_15_45_5": -262.40,
    "integer/sslp_10_50_50": -364.64,
    "integer/sslp_10_50_100": -354.19,
    "integer/sslp_10_50_500": -349.136,
    "integer/dcap233_200": 1_834.5654,
    "json/sldp_example_two_2.sof.json.gz": -57.0,
    "json/sldp_example_two_3.sof.json.gz": -59.333333,
    "json/sldp_example_two_6.sof.json.gz": -61.222222,
    "json/generation_expansion.sof.json.gz": 2_079_457.11,
}
GENERATED = (
    *("depots:20:10", "depots:100:15", "depots:10:40"),
    *("units:3:6", "units:6:8", "units:4:20", "projects:20:15", "projects:10:60"),
)
CUT = 300.0


def depots(outcomes: int, sites: int) -> nestedsp.Model:
    """Open depots, then ship: integers at the root alone."""
    rng, model = np.random.default_rng(0), nestedsp.Model(2)
    now, later = model.stages
    demand = model.random(nestedsp.Outcomes(rng.uniform(2e3, 9e3, (outcomes, 30))))[later]
    is_open = now.variable("open", sites, binary=True, cost=rng.uniform(2e5, 5e5, sites))
    ship = later.variable("ship", (sites, 30), cost=rng.uniform(5, 40, (sites, 30)))
    later.constrain(ship.sum(axis=0) + later.variable("lost", 30, cost=1e3) == demand)
    later.constrain(ship.sum(axis=1) <= rng.uniform(4e5, 6e5, sites) / sites * is_open)
    return model


def units(outcomes: int, count: int) -> nestedsp.Model:
    """Switch generators on and off in four stages: binary states at every one."""
    rng, model, was_on = np.random.default_rng(0), nestedsp.Model(4), 0
    size, fuel = rng.uniform(100, 500, count), rng.uniform(20, 90, count)
    loads = nestedsp.Outcomes(size.sum() * rng.uniform(0.2, 0.9, outcomes))
    load = model.random(loads, start=size.sum() / 2)
    for stage in model.stages:
        on = stage.variable("on", count, binary=True, cost=6 * size)
        power = stage.variable("power", count, cost=fuel)
        stage.constrain(stage.variable("start", count, cost=40 * size) >= on - was_on)
        stage.constrain(power <= size * on)
        stage.constrain(power >= 0.4 * size * on)
        stage.constrain(power.sum() + stage.variable("unserved", cost=1e4) >= load[stage])
        was_on = on
    return model


def projects(outcomes: int, count: int) -> nestedsp.Model:
    """Choose projects now and later under shared budgets: knapsacks in both stages."""
    rng, model = np.random.default_rng(0), nestedsp.Model(2, maximize=True)
    now, later = model.stages
    gain = model.random(nestedsp.Outcomes(rng.uniform(1, 100, (outcomes, 20))))[later]
    first = now.variable("first", count, binary=True, cost=rng.uniform(1, 100, count))
    second = later.variable("second", 20, binary=True, cost=gain)
    early, late = rng.integers(1, 100, (3, count)), rng.integers(1, 100, (3, 20))
    later.constrain(early @ first + late @ second <= (early.sum(axis=1) + late.sum(axis=1)) // 2)
    return model


def read(name: str) -> nestedsp.Problem:
    if ":" not in name:
        return as_problem(Path(os.environ["NESTEDSP_PROBLEMS"], name))
    family, *sizes = name.split(":")
    return {f.__name__: f for f in (depots, units, projects)}[family](*map(int, sizes)).problem()


def compare(name: str, options: argparse.Namespace) -> bool:
    """Prints the problem's row, and returns whether it meets its targets."""
    problem, start = read(name), time.perf_counter()
    ours = nestedsp.solve(problem, time_limit=options.limit, tol=options.tol)
    seconds = time.perf_counter() - start
    enough = 10 * seconds if "sslp_10" in name else (seconds - 0.1) / 1.5
    cut_off = options.limit if options.whole else min(enough, options.limit)
    theirs = peers.highs_on(problem, "choose", cut_off) if cut_off > 0 else None
    solved = theirs is not None and theirs.status == "optimal"
    verdict = "met" if enough <= cut_off or solved else "undecided"
    if enough > CUT or (solved and theirs.seconds < enough):
        verdict = "MISSED"
    known = OPTIMA.get(name, ours.objective)
    if ours.status != "optimal":
        verdict = "MISSED" if verdict == "MISSED" else "undecided"
    elif abs(ours.objective - known) > max(2e-6, options.tol) * abs(known):
        verdict = "WRONG"
    rival = f"{theirs.seconds:.2f}" if solved else f"over {max(cut_off, 0):.2f}"
    cells = name, ours.status, ours.objective, ours.method, ours.iterations, ours.work.mips
    print("|", " | ".join(map(str, (*cells, f"{seconds:.2f}", rival, verdict))), "|", flush=True)
    return verdict not in ("MISSED", "WRONG")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--limit", type=float, default=CUT, help="seconds for one solve")
    parser.add_argument("--tol", type=float, default=1e-6, help="ours; HiGHS's default is 1e-4")
    parser.add_argument("--whole", action="store_true", help="let HiGHS run on to the limit")
    options = parser.parse_args()
    chosen = [n for n in (*OPTIMA, *GENERATED) if any(fnmatch(n, p) for p in options.patterns)]
    chosen += [p for p in options.patterns if re.fullmatch(r"\w+:\d+:\d+", p) and p not in chosen]
    warnings.simplefilter("ignore", nestedsp.NestedspWarning)
    nestedsp.solve(depots(2, 2))  # Imports are not timed.
    print("| problem | status | objective | method | iterations | MIPs | s | HiGHS s | target |")
    print("|---" * 9 + "|")
    missed = [name for name in chosen if not compare(name, options)]
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
