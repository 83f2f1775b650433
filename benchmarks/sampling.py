"""How close sampled trees come to the truth.

    python benchmarks/sampling.py all                 everything, then the tables
    python benchmarks/sampling.py error sgpf5y6:677 --seeds 0:5 --results part.jsonl
    python benchmarks/sampling.py tables --results part.jsonl

Runs that the results file already holds are skipped, so the work can be done in parts.
SMPS problems are found through NESTEDSP_INSTANCES.
"""

import argparse
import json
import math
import statistics
import tempfile
from collections import defaultdict
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path

import numpy as np
import public

import nestedsp
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.examples import pension
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.processes.explicit import TreeProcess
from nestedsp.results.intervals import Interval
from nestedsp.sampling.balanced import outcomes_by_stage, shaped_tree
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.run import SamplingRun
from nestedsp.sampling.samplers import MonteCarlo
from nestedsp.sampling.validation import Validator

VARIANTS = {
    "EVPI-S": {},
    "EVPI-S, sampled tails": {"tails": "sampled"},
    "uniform": {"strategy": "uniform"},
    "uniform, Monte Carlo": {"strategy": "uniform", "sampler": MonteCarlo()},
}
FRONT_LOADED = "front-loaded"
CASES = {
    "error": [
        "sgpf5y6:677",
        "sgpf5y6:125",
        "wati-10-256:64",
        "stocfor3:128",
        "pltexpA4-16:200",
        "fxm3-16:60",
        "assets-large:200",
    ],
    "value": ["pension:256"],
    "interval": [f"{name}:1000" for name in ("lands-lsw", "gbd", "20term", "ssn", "storm-lsw")],
}
VALUE_PATHS = 64
INTERVAL_PATHS = 2000


@cache
def load(name):
    return pension.model().problem() if name == "pension" else public.read(name)


def sample(name, options, context):
    run = SamplingRun(load(name), options, Settings(), context)
    outcome = run.run()
    run.close()
    assert outcome.status == "sampled", outcome.message
    return outcome


def error(name, options, context):
    last = sample(name, options, context).last
    return misses(name, last.objective, last.solution.primal[0][0], context)


def front_loaded(name, options, context):
    """A fixed tree in which each stage, from the first, branches as far as the budget allows."""
    problem, budget, shape = load(name), options.max_scenarios, []
    for most in outcomes_by_stage(problem, budget, options.seed):
        shape.append(min(most, budget // math.prod(shape)))
    tree = shaped_tree(problem, options.sampler, shape, options.seed).tree
    sampled = nestedsp.Problem(problem.core, TreeProcess(tree))
    result = nestedsp.solve(sampled, threads=context.executor.workers)
    found = misses(name, result.objective, result.first_stage.values(), context)
    return found | {"shape": shape}


def misses(name, estimate, decision, context):
    """The estimate's error, and what the first decision loses on the whole tree."""
    truth = float(public.rows()[name]["objective"])
    result = result_of(name, tuple(np.round(list(decision), 10)), context.executor.workers)
    return {"error": abs(estimate / truth - 1), "loss": abs(result / truth - 1)}


@cache
def result_of(name, decision, threads):
    objective = nestedsp.evaluate(load(name), decision, threads=threads).objective
    return math.inf if objective is None else objective


def value(name, options, context):
    """Every variant's first decision meets the same paths and the same later policy."""
    last = sample(name, options, context).last
    judge = SamplingOptions(seed=options.seed, validate=VALUE_PATHS)
    first_stage = last.solution.primal[0][0]
    costs = Validator(load(name), last.tree, first_stage, judge, Settings(), context).try_paths()
    return {"value": -costs.mean(), "objective": last.objective}


def interval(name, options, context, folder):
    """The longest runs, which therefore go on from a checkpoint if they were stopped."""
    saved, threads = folder / f"sampling-{name}-{options.seed}.h5", context.executor.workers
    if saved.exists():
        result = nestedsp.resume(saved, threads=threads)
    else:
        chosen = {"seed": options.seed, "max_scenarios": options.max_scenarios}
        result = nestedsp.sample(
            load(name), **chosen, validate=INTERVAL_PATHS, threads=threads, checkpoint=saved
        )
    if result.status != "sampled":
        raise SystemExit(f"{name}: {result.status}")
    saved.unlink()
    return {
        **asdict(result.validation),
        "objective": result.objective,
        "estimate": float(public.rows()[name]["estimate"]),
    }


MEASURES = {"error": error, "value": value, "interval": interval}


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def measure(kind, cases, seeds, path, context):
    done = {(r["kind"], r["case"], r["variant"], r["seed"]) for r in read(path)}
    take = partial(interval, folder=path.parent) if kind == "interval" else MEASURES[kind]
    compared = kind in ("error", "value")
    variants = [*VARIANTS, FRONT_LOADED] if kind == "error" else VARIANTS
    for case in cases:
        name, budget = case.split(":")
        for seed in seeds if compared else seeds[:1]:
            for variant in variants if compared else ["EVPI-S"]:
                if (kind, case, variant, seed) in done:
                    continue
                own = VARIANTS.get(variant, {})
                options = SamplingOptions(seed=seed, max_scenarios=int(budget), **own)
                record = {"kind": kind, "case": case, "variant": variant, "seed": seed}
                record |= (front_loaded if variant == FRONT_LOADED else take)(
                    name, options, context
                )
                with path.open("a") as file:
                    print(json.dumps(record), file=file)


def error_rows(case, runs):
    for key, label in (("error", "estimate"), ("loss", "decision")):
        columns = [[run[key] for run in runs[variant]] for variant in (*VARIANTS, FRONT_LOADED)]
        cells = [f"{statistics.median(own):.2%} ({max(own):.2%})" for own in columns]
        yield [case, len(columns[-1]), label, *cells]


def value_rows(case, runs):
    ours = {run["seed"]: run["value"] for run in runs["EVPI-S"]}
    for variant, its in runs.items():
        behind = np.array([ours[run["seed"]] - run["value"] for run in its])
        lead = Interval.of(behind, np.ones(len(behind)))
        comparison = [
            f"{lead.mean:.2f} ± {lead.half_width:.2f}",
            f"{sum(behind > 0)} of {len(its)}",
        ]
        means = [f"{np.mean([run[key] for run in its]):.2f}" for key in ("objective", "value")]
        yield [case, variant, *means, *(["", ""] if variant == "EVPI-S" else comparison)]


def interval_rows(case, runs):
    run = runs["EVPI-S"][0]
    lower, upper = Interval(**run["lower"]), Interval(**run["upper"])
    covered = lower.mean - lower.half_width <= run["estimate"] <= upper.mean + upper.half_width
    sides = [f"{side.mean:,.3f} ± {side.half_width:,.3f}" for side in (lower, upper)]
    yield [case, f"{run['objective']:,.3f}", *sides, f"{run['estimate']:,.3f}", covered]


TABLES = {
    "error": (["seeds", "of the", *VARIANTS, FRONT_LOADED], error_rows),
    "value": (["variant", "estimate", "out of sample", "EVPI-S leads by", "in seeds"], value_rows),
    "interval": (["objective", "lower", "upper", "published", "covered"], interval_rows),
}


def print_tables(path):
    records = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for record in read(path):
        records[record["kind"]][record["case"]][record["variant"]].append(record)
    for kind, cases in records.items():
        heads, make_rows = TABLES[kind]
        rows = [row for case, runs in cases.items() for row in make_rows(case, runs)]
        print(f"\n{kind}\n")
        for row in (["problem:budget", *heads], ["---"] * (len(heads) + 1), *rows):
            print("|", " | ".join(map(str, row)), "|")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["all", *MEASURES, "tables"])
    parser.add_argument("cases", nargs="*", metavar="PROBLEM:BUDGET")
    parser.add_argument("--seeds", default="0:20", metavar="FIRST:STOP")
    parser.add_argument("--results", type=Path, help="a file of JSON lines to append to")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    seeds = range(*map(int, arguments.seeds.split(":")))
    context = Context(ThreadExecutor(arguments.threads))
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.results or Path(folder) / "results.jsonl"
        for kind in MEASURES:
            if arguments.what in ("all", kind):
                measure(kind, arguments.cases or CASES[kind], seeds, path, context)
        print_tables(path)


if __name__ == "__main__":
    main()
