"""The public problems that NESTEDSP_INSTANCES points to, and timed solves of them."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from nestedsp import NestedspWarning, Problem, read_smps


def folder() -> Path:
    if not os.environ.get("NESTEDSP_INSTANCES"):
        sys.exit("Set NESTEDSP_INSTANCES to the folder of test problems.")
    return Path(os.environ["NESTEDSP_INSTANCES"])


def rows() -> dict[str, dict[str, str]]:
    with open(folder() / "instances.csv", newline="", encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def files(name: str) -> list[Path]:
    row = rows()[name]
    return [folder() / row[role] for role in ("core", "time", "stoch")]


def read(name: str) -> Problem:
    flags = rows()[name]["flags"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NestedspWarning)
        return read_smps(
            *files(name), maximize="--maximize" in flags, relax_integers="--relax-integers" in flags
        )


def agrees(found: float | None, expected: str | float) -> bool:
    return found is not None and abs(found - float(expected)) <= 2e-6 * abs(float(expected))


def solving(name: str) -> list[str]:
    return ["solve", *(str(path.resolve()) for path in files(name)), *rows()[name]["flags"].split()]


def solve(name: str, *options: str) -> dict[str, Any]:
    return run([*solving(name), *options])


def run(command: list[str], python: str = sys.executable) -> dict[str, Any]:
    """The JSON of a command in a process of its own, and its `wall_seconds` and `peak_mib`."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        child = subprocess.Popen(
            [python, "-P", "-m", "nestedsp", *command, "--json"], stdout=output, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        log.seek(0)
        if child.returncode > 1:
            sys.exit(f"{' '.join(command)}: {log.read().decode()}")
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return {**json.load(output), "wall_seconds": seconds, "peak_mib": usage.ru_maxrss / unit}


def median_solve(name: str, *options: str, runs: int = 5) -> dict[str, Any]:
    results = [solve(name, *options) for _ in range(runs)]
    return sorted(results, key=lambda result: result["solve_seconds"])[runs // 2]
