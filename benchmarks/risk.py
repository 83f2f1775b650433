"""How soon training under nested CVaR reaches Cobre's final bound on 4ree, on one thread.

`python benchmarks/risk.py BOUND SECONDS`, with NESTEDSP_PROBLEMS set. The two numbers are Cobre's:
its last bound, in millions, and the time that it took with lambda and alpha at 0.5.
"""

import os
import statistics
import sys
from pathlib import Path

import public

RISK = "cvar:tail=0.5,weight=0.5"
ITERATIONS = 50


def main(bound: float, seconds: float) -> None:
    problem, times = Path(os.environ["NESTEDSP_PROBLEMS"], "hydro", "4ree"), []
    for seed in range(3):
        flags = f"--risk {RISK} --threads 1 --gap 1e-6 --iterations {ITERATIONS} --seed {seed}"
        result = public.run(["train", str(problem), *flags.split()])
        reached = (row["seconds"] for row in result["history"] if row["bound"] >= bound)
        times.append(next(reached, float("inf")))
        print(
            f"seed {seed}: reached in {times[-1]:.2f} s; the optimum is from "
            f"{result['lower_bound']:.1f} to {result['upper_bound']:.1f} "
            f"after {result['solve_seconds']:.1f} s",
            flush=True,
        )
    print(f"{seconds / statistics.median(times):.1f} times sooner than Cobre, at the median")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:3]))
