"""How soon `train` reaches its marks. It needs NESTEDSP_PROBLEMS.

Name the parts to run: 4ree, plain, brazil120, brazil12, stages, brazil4, pension. For 4ree, --cobre
takes the bounds.csv of each of Cobre's runs. `plain` is the baseline on brazil120, which is slow.
"""

import argparse
import csv
import os
import resource
import statistics
import time
from collections.abc import Iterable
from pathlib import Path

import plain_sddp

import nestedsp
from nestedsp.examples import pension
from nestedsp.lp import simplex

SEEDS = range(5)
MARKS = {"4ree": (60_880, 60_890), "brazil120": (190e6,)}


def hydro(name: str) -> nestedsp.Problem:
    return nestedsp.read_smps(Path(os.environ["NESTEDSP_PROBLEMS"], "hydro", name))


def first_times(rows: Iterable[tuple[float, float]], marks: tuple[float, ...]) -> list[float]:
    """The seconds at which the bound first passed each mark."""
    found: list[float] = []
    for seconds, bound in rows:
        found += [seconds for mark in marks[len(found) :] if bound >= mark]
        if len(found) == len(marks):
            break
    return found + [float("inf")] * (len(marks) - len(found))


def race(name: str, iterations: int, seeds: Iterable[int]) -> list[list[float]]:
    """On one thread. The time to build the lattice and the LPs is included."""
    problem, runs = hydro(name), []
    for seed in seeds:
        rows: list[tuple[float, float]] = []

        def note(event: object, rows: list = rows, began: float = time.perf_counter()) -> None:  # type: ignore[type-arg]
            if hasattr(event, "bound"):
                rows.append((time.perf_counter() - began, event.bound))

        limits = {"gap": 0, "iterations": iterations, "validate": 2}
        nestedsp.train(problem, seed=seed, threads=1, on_event=note, **limits)  # type: ignore[arg-type]
        runs.append(first_times(rows, MARKS[name]))
    return runs


def show(who: str, runs: list[list[float]]) -> None:
    medians = ", ".join(f"{statistics.median(mark):.2f} s" for mark in zip(*runs, strict=True))
    print(f"{who}: {medians} (median of {len(runs)})", flush=True)


def report(name: str, result: nestedsp.TrainResult) -> None:
    low, high = result.interval
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{name}: {low:.8g} to {high:.8g}, gap {result.gap:.2%}, stopped by {result.stopped_by}, "
        f"{result.solve_seconds:.1f} s, {result.history[-1].paths} paths, {memory:.0f} MiB, "
        f"policy {result.expected}, {result.lattice}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+")
    parser.add_argument("--cobre", nargs="*", default=[])
    given = parser.parse_args()
    simplex.load()
    for path in given.cobre:
        with open(path, newline="") as file:
            rows = [
                (float(r["wall_s"]), float(r["lower_bound"]) / 1e6) for r in csv.DictReader(file)
            ]
        show(path, [first_times(rows, MARKS["4ree"])])
    for part in given.parts:
        if part == "4ree":
            show(part, race(part, 47, SEEDS))
        elif part == "plain":
            show("nestedsp", race("brazil120", 34, SEEDS[:1]))
            show(part, [first_times(plain_sddp.bounds(hydro("brazil120")), MARKS["brazil120"])])
        elif part == "stages":
            for name in ("brazil12", "brazil120"):
                last = nestedsp.train(hydro(name), iterations=20, validate=2, threads=1).history[-1]
                print(f"{name}: {last.seconds / last.paths * 1e3:.1f} ms a path")
        elif part == "brazil4":
            solved = nestedsp.solve(hydro(part), tol=1e-6)
            print(f"{part}: {solved.status}, {solved.objective}, {solved.solve_seconds:.1f} s")
        elif part == "pension":
            report(part, nestedsp.train(pension.model(), progress=True))
        else:
            report(part, nestedsp.train(hydro(part), time_limit=120, progress=True))


if __name__ == "__main__":
    main()
