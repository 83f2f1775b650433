"""A whole `nestedsp solve` of a tiny problem, beside importing the libraries that it needs.

`python benchmarks/start_up.py`, with NESTEDSP_INSTANCES set.
"""

import statistics
import subprocess
import sys
import time

import public

ROUNDS = 15


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - started


def main() -> None:
    importing = [sys.executable, "-c", "import numpy, scipy.sparse, highspy"]
    solving = [sys.executable, "-m", "nestedsp", "solve", *map(str, public.files("lands"))]
    rounds = [(seconds(importing), seconds(solving)) for _ in range(ROUNDS)]
    base, ours = map(statistics.median, zip(*rounds, strict=True))
    print(f"imports {base:.3f} s, solving lands {ours:.3f} s: {ours / base:.2f}x (target: 1.5x)")


if __name__ == "__main__":
    main()
