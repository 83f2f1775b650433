"""This version beside an earlier one: whole commands, with the compiled simplex in its cache.

Install the earlier one in an environment of its own, and give that environment's Python. It needs
NESTEDSP_INSTANCES and NESTEDSP_PROBLEMS. The two take turns, and must agree on each optimum.
"""

import argparse
import math
import os
import statistics
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import public

from nestedsp.lp import simplex

LARGE = ["pltexpA5-16", "4node-32768", "lands-lsw", "stormG2-1000", "saphir-50"]
TWELVE = [
    *("wati-10-256", "sgpf5y6", "stocfor3", "fxm3-16", "fxm4-16", "pltexpA5-6"),
    *("stormG2-125", "4node-256", "env-8232", "phone", "assets-large", "rand0-2000"),
]
PENSION = """from nestedsp.examples import pension
continuous, listed = pension.model, lambda: pension.model(10, 3)
"""


def commands(model: Path) -> dict[str, dict[str, list[str]]]:
    problems = Path(os.environ["NESTEDSP_PROBLEMS"]).resolve()
    large = {
        "brazil3": ["solve", str(problems / "hydro" / "brazil3")],
        **{name: public.solving(name) for name in LARGE},
        "rand1-4000": ["solve", str(problems / "large" / "rand1-4000")],
        "pension-evpi": ["evpi", f"{model}:listed"],
        "pension-sample": ["sample", f"{model}:continuous", "--validate", "200"],
    }
    twelve = {name: public.solving(name) for name in TWELVE}
    return {
        "large": large,
        "twelve": twelve,
        "huge": {"pltexpA7-16": public.solving("pltexpA7-16")},
    }


def compare(name: str, command: list[str], python: str, repeats: int) -> float:
    def median(runs: list[dict[str, Any]]) -> float:
        return statistics.median(run["wall_seconds"] for run in runs)

    old, new = [], []
    while len(old) < repeats and sum(run["wall_seconds"] for run in old) < 15:
        old.append(public.run(command, python))
        new.append(public.run(command))
    if command[0] != "sample" and not (
        new[0]["status"] == "optimal" and public.agrees(new[0]["objective"], old[0]["objective"])
    ):
        sys.exit(f"{name}: {new[0]['status']} {new[0]['objective']}, not {old[0]['objective']}")
    threads = ""
    if median(new) > 2:
        threads = f"{public.run([*command, '--threads', '1'])['wall_seconds'] / median(new):.2f}"
    sides = (f"{median(runs):.2f} | {runs[0]['peak_mib']:.0f}" for runs in (old, new))
    ratio = median(old) / median(new)
    print(f"| {name} | {' | '.join(sides)} | {ratio:.1f} | {threads} |", flush=True)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of the earlier version")
    parser.add_argument("names", nargs="*", default=["*"], help="problems, large, twelve or huge")
    parser.add_argument("--repeats", type=int, default=3, help="fewer once 15 s are spent")
    arguments = parser.parse_args()
    simplex.load()
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder) / "fund.py").write_text(PENSION)
        for title, group in commands(model).items():
            names = [
                name
                for name in group
                if any(fnmatch(name, wanted) or wanted == title for wanted in arguments.names)
            ]
            if not names:
                continue
            print("| problem | earlier s | MiB | now s | MiB | ratio | two threads over one |")
            print("|---" * 7 + "|")
            ratios = [
                compare(name, group[name], arguments.python, arguments.repeats) for name in names
            ]
            print(f"\nGeometric mean, {title}: {math.prod(ratios) ** (1 / len(ratios)):.2f}\n")


if __name__ == "__main__":
    main()
