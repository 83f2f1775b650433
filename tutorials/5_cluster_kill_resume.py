# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Run on a cluster, kill it, resume
#
# A batch system ends a job at its time limit, without warning if need be. Here we start a sampling
# run on a Dask cluster, kill the run and then the cluster, and finish from the checkpoint.
#
# The cluster is a scheduler and two workers on this machine. Anyone who can reach a scheduler can
# run code on it, so these listen on the loopback address only.

# %%
import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import nestedsp
from nestedsp.examples import pension

temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)
CLUSTER = ["--scheduler-file", "cluster.json"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = ["--nthreads", "1", "--no-nanny", "--local-directory", "."]
RUN = ["sample", pension.__file__, "--max-scenarios", "200", "--seed", "7"]


def start(processes, *command, stderr=subprocess.DEVNULL):
    """Run `python -m COMMAND`, and kill it when `processes` closes."""
    process = subprocess.Popen([sys.executable, "-m", *command], cwd=folder, stderr=stderr)
    processes.enter_context(process)
    processes.callback(process.kill)
    return process


# %% [markdown]
# This run is short, so we have it save five times a second. A checkpoint can be read while its run
# goes on. Once it holds a solved tree, we pull the plug on everything.


# %%
def trees_saved():
    path = folder / "run.h5"
    return len(nestedsp.load_result(path).history) if path.exists() else 0


with ExitStack() as processes:
    start(processes, "dask", "scheduler", "--port", "0", *CLUSTER, *LOCAL)
    for _ in range(2):
        start(processes, "dask", "worker", *WORKER, *CLUSTER, *LOCAL)

    saving = ["--checkpoint", "run.h5", "--checkpoint-every", "0.2"]
    run = start(processes, "nestedsp", *RUN, *CLUSTER, *saving, stderr=None)
    while run.poll() is None and not trees_saved():
        time.sleep(0.1)

assert run.returncode != 0

# %% [markdown]
# A checkpoint is replaced in one step, so it is whole whenever the kill comes.

# %%
saved = nestedsp.load_result(folder / "run.h5")
print(f"status: {saved.status}; trees solved: {len(saved.history)}")
assert saved.status == "interrupted"

# %% [markdown]
# Workers hold only caches, so the run can go on anywhere: here on threads, with no cluster. A
# checkpoint holds no code, so we name the Python model again. An SMPS problem needs only the file.

# %%
command = ["nestedsp", "resume", "run.h5", "--model", pension.__file__, "--json"]
output = subprocess.check_output([sys.executable, "-m", *command], cwd=folder)
resumed = json.loads(output)
print(resumed["status"], resumed["objective"])

# %% [markdown]
# The kill cost only time. A run that was never interrupted goes through the same trees.

# %%
straight = nestedsp.sample(pension.model(), max_scenarios=200, seed=7, progress=False)

assert len(saved.history) < len(straight.history)
for ours, theirs in zip(resumed["history"], straight.history, strict=True):
    assert ours["scenarios"] == theirs.scenarios
    assert math.isclose(ours["objective"], theirs.objective, rel_tol=2e-6)

temporary.cleanup()

# %% [markdown]
# For a real cluster, and a SLURM script that requeues and resumes itself, see `docs/hpc.md`.
