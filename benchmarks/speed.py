"""Solve time beside the faster HiGHS method on the extensive form, and beside SCIP.

`python benchmarks/speed.py [--highs SECONDS] [--scip SECONDS] [PROBLEM ...]`, with
NESTEDSP_INSTANCES set.
"""

import argparse
import statistics

import peers
import public

CUT_OFF = 120.0
FAILURES = {
    "limit": "cut off",
    "infeasible": "wrong: infeasible",
    "unbounded": "wrong: unbounded",
    "inforunbd": "wrong: no optimum",
}
TARGETS = {
    "wati-10-256": 15,
    "sgpf5y6": 6,
    "stocfor3": 2,
    "fxm3-16": 10,
    "fxm4-16": 100,
    "pltexpA5-6": 100,
    "stormG2-125": 5,
    "4node-256": 15,
    "env-8232": 50,
    "phone": 100,
    "assets-large": 30,
    "rand0-2000": 5,
}


def describe(answer: peers.Answer, expected: str) -> str:
    if answer.status != "optimal":
        return FAILURES.get(answer.status, answer.status)
    right = not expected or public.agrees(answer.objective, expected)
    return f"{answer.seconds:.2f}" + ("" if right else f", wrong: {answer.objective:.7g}")


def compare(name: str, cut_off: float, scip_limit: float) -> float:
    """Prints the problem's row, and returns its ratio."""
    expected, ours = public.rows()[name]["objective"], public.median_solve(name)
    if ours["status"] != "optimal" or (expected and not public.agrees(ours["objective"], expected)):
        raise SystemExit(f"{name}: nestedsp gave {ours['status']} {ours['objective']}")
    answers = peers.side_by_side(peers.highs, name, ("simplex", "ipm"), cut_off, race=True)
    finished = [answer for answer in answers if answer.status == "optimal"]
    best = min(finished, key=lambda answer: answer.seconds, default=answers[0])
    ratio = (best.seconds if finished else cut_off) / ours["solve_seconds"]
    cells = [
        name,
        f"{ours['solve_seconds']:.2f}",
        f"{ours['peak_mib']:.0f}",
        f"{describe(best, expected)} ({best.method})" if finished else describe(best, expected),
        f"{best.peak_mib:.0f}",
        f"{'' if finished else 'at least '}{ratio:.1f}",
        str(TARGETS.get(name, "")),
    ]
    if scip_limit:
        answers = peers.side_by_side(
            peers.scip, name, ("extensive", "benders"), scip_limit, race=False
        )
        answers.sort(key=lambda answer: answer.method, reverse=True)
        cells += [describe(answer, expected) for answer in answers]
    print("|", " | ".join(cells), "|", flush=True)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(TARGETS))
    parser.add_argument(
        "--scip", type=float, default=CUT_OFF, help="SCIP's time limit; 0 leaves it out"
    )
    parser.add_argument("--highs", type=float, default=CUT_OFF, help="HiGHS's time limit")
    options = parser.parse_args()
    heads = ["problem", "nestedsp s", "MiB", "HiGHS s", "MiB", "ratio", "target"]
    heads += ["SCIP s", "SCIP Benders s"] if options.scip else []
    print("|", " | ".join(heads), "|\n" + "|---" * len(heads) + "|")
    ratios = [compare(name, options.highs, options.scip) for name in options.problems]
    print(f"\ngeometric mean of the ratios: {statistics.geometric_mean(ratios):.1f} (target: 20)")


if __name__ == "__main__":
    main()
