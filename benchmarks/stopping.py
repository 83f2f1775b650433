"""How long a stop takes, and the longest silence before it, in phases that would take minutes.

`python benchmarks/stopping.py [CASE ...]`. The case `huge-tree` needs NESTEDSP_INSTANCES.
"""

import subprocess
import sys
import tempfile
import threading
import time
from itertools import pairwise
from pathlib import Path

import public

SECONDS = 6
"""When SIGTERM is sent: late enough to show a silence of five."""

LONG_LP = """
import numpy as np, scipy.sparse as sp
from nestedsp import Model, Outcomes
n, rng = 6000, np.random.default_rng(0)
A = sp.csr_array(sp.coo_array((rng.random(8 * n), rng.integers(n, size=(2, 8 * n)))) + sp.eye(n))
model = Model(2)
need = model.random(Outcomes([1, 2, 3, 4]))[1]
model.stages[1].constrain(
    model.stages[0].variable("early", cost=1) + model.stages[1].variable("late", cost=2) >= need
)
stage = model.stages[{stage}]
x = stage.variable("x", n, cost=A.T @ np.ones(n) * rng.uniform(1, 1.05, n))
stage.constrain(A @ x >= A @ np.ones(n))
"""
SLOW_SIMULATOR = """
import pathlib, time
from nestedsp import Model
def price(history, rng, count):
    time.sleep(60 * pathlib.Path(__file__).with_name("run.h5").exists())
    return rng.random(count)
model = Model(50)
cost = model.random(price, start=0.0)
for stage in model.stages:
    stage.variable("x", upper=1, cost=cost[stage])
"""
CASES = {
    "reading": ("while True: pass", "solve"),
    "root-lp": (LONG_LP.format(stage=0), "solve"),
    "leaf-lp": (LONG_LP.format(stage=1), "solve --without mean-start --aggregate none"),
    "extensive": (LONG_LP.format(stage=1), "solve --method extensive"),
    "simulator": (SLOW_SIMULATOR, "sample"),
    "huge-tree": (None, "solve"),
}


def measure(name: str, folder: Path) -> None:
    source, words = CASES[name]
    (folder / "model.py").write_text(source or "")
    problem = [folder / "model.py"] if source else public.files("pltexpA7-16")
    saving = ["--checkpoint", folder / "run.h5"]
    command = [sys.executable, "-m", "nestedsp", *words.split(), *problem, *saving]
    heard, lines = [time.monotonic()], []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        threading.Timer(SECONDS, process.terminate).start()
        for line in process.stderr or ():
            heard.append(time.monotonic())
            lines.append(line)
    heard.append(time.monotonic())
    silence = max(later - earlier for earlier, later in pairwise(heard))
    print(
        f"{name:10} stop {heard[-1] - heard[0] - SECONDS:.2f} s (target: 2), "
        f"silence {silence:.1f} s (target: 5), exit status {process.returncode}, "
        + ("saved" if any(line.startswith(b"Saved") for line in lines) else "not saved")
    )


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            measure(case, Path(scratch))
