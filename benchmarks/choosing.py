"""`solve`, `sample` and `train` on the same problems, with their default options.

    python benchmarks/choosing.py [PROBLEM ...]

SMPS problems are found through NESTEDSP_INSTANCES.
"""

import sys
import time
import warnings

import public

import nestedsp
from nestedsp.examples import hydro
from nestedsp.lp import simplex

PROBLEMS = {
    "sgpf5y6": lambda: public.read("sgpf5y6"),
    "hydro-8": lambda: hydro.model(8).problem(),
    "hydro-24": lambda: hydro.model(24).problem(),
    "hydro-6-continuous": lambda: hydro.model(6, None).problem(),
}


def cell(command, problem):
    start = time.perf_counter()
    try:
        result = command(problem)
    except nestedsp.InputError as refusal:
        return f"refused ({refusal.cause})"
    seconds = time.perf_counter() - start
    assert result.status in ("optimal", "sampled", "trained"), result.message
    figures = result.interval if command is nestedsp.train else [result.objective]
    return " to ".join(f"{figure:,.1f}" for figure in figures) + f" in {seconds:.1f} s"


def main():
    warnings.simplefilter("ignore", nestedsp.NestedspWarning)
    commands = nestedsp.solve, nestedsp.sample, nestedsp.train
    # Compiling and importing are no part of any one command's time.
    simplex.load()
    for command in commands:
        command(hydro.model(3))
    print("| Problem | Stages | Scenarios | solve | sample | train |\n" + "|---" * 6 + "|")
    for name in sys.argv[1:] or PROBLEMS:
        problem = PROBLEMS[name]()
        size = "continuous" if problem.scenarios is None else f"{problem.scenarios:,}"
        cells = [cell(command, problem) for command in commands]
        print("|", " | ".join([name, str(problem.core.stages), size, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
