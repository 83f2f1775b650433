"""Wrote `checkpoints/`: `python tests/release/make_checkpoints.py`, with release 0.1.0 installed.

Each file is a save from the middle of a run, as a kill would have left it. They never change.
"""

import gzip
import io
import tempfile
from pathlib import Path

import h5py
import numpy as np
from models import store

import nestedsp
from nestedsp.checkpoint import saver

HERE = Path(__file__).parent
BREWERY = HERE.parents[1] / "examples" / "brewery"


def keep(name, wanted, run, problem, **options):
    """Of the run's saves, keep the middle one of those whose `state` is wanted."""
    saves, write = [], saver.write_checkpoint

    def write_and_copy(path, state):
        write(path, state)
        with h5py.File(io.BytesIO(image := path.read_bytes())) as file:
            if not file.attrs["finished"] and wanted(file["state"]):
                saves.append(image)

    saver.write_checkpoint = write_and_copy
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.h5"
        result = run(problem, checkpoint=path, checkpoint_every=0, threads=2, **options)
    saver.write_checkpoint = write
    packed = gzip.compress(saves[len(saves) // 2], mtime=0)
    (HERE / "checkpoints" / f"{name}.h5.gz").write_bytes(packed)
    print(name, len(saves), result.to_dict())


def bounded(state):
    return np.isfinite(state["solver"].attrs["upper"])


def in_mid_sweep(arrived):
    def wanted(state):
        sweep = state["solver/sweep"]
        there = 0 < sweep.attrs["level"] < 4 and sweep.attrs["arrived"] == arrived
        groups = sweep["levels/cuts/group"][:]
        return there and (groups == -1).any() and (groups >= 0).any()

    return wanted


def partly(name, done):
    return lambda state: name in state and 0 < np.mean(done(state[name][:])) < 1


def growing(state):
    return "sampling/last" in state and "sampling/current/solver" in state


if __name__ == "__main__":
    solve, evpi, sample = nestedsp.solve, nestedsp.evpi, nestedsp.sample
    deep = {"aggregate": "none", "cuts": "single"}
    keep("solve-two-levels", bounded, solve, BREWERY, aggregate="1,3")
    keep("solve-deep-forward", in_mid_sweep(b"forward"), solve, store(), **deep)
    keep("solve-deep-back", in_mid_sweep(b"back"), solve, store(), aggregate="none")
    keep("solve-extensive", lambda state: not bounded(state), solve, BREWERY, method="extensive")
    analysing = partly("evpi/analysis/done", np.asarray)
    keep("evpi-analysis", analysing, evpi, store(6), **deep)
    keep("evpi-extensive", analysing, evpi, store(6), method="extensive")
    whole = {"iterations": None, "max_scenarios": None, "stochasticity": 0}
    keep("sample-growing", growing, sample, BREWERY, **whole)
    keep("sample-python", growing, sample, store(memory=0.3), tails="sampled", **whole)
    validating = partly("sampling/validation/group_means", np.isfinite)
    checks = {"max_scenarios": 24, "validate": 40, "validation_trees": 4}
    keep("sample-validation", validating, sample, BREWERY, **checks)
