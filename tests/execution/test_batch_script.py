"""The manual's requeue-and-resume script, on a real cluster with stand-ins for SLURM's commands."""

import json
import os
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.support.command_line import BREWERY, ROOT, invoke, spawned, wait_until

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def install(folder, name, body):
    (folder / name).write_text(f"#!/bin/bash\n{body}\n")
    (folder / name).chmod(0o755)


@pytest.fixture
def job(tmp_path):
    page = (ROOT / "docs" / "hpc.md").read_text(encoding="utf-8")
    script, count = re.subn(
        "--interface ib0", LOOPBACK, re.findall(r"```bash\n(.*?)```", page, re.S)[0]
    )
    assert count == 2
    (tmp_path / "job.sh").write_text(script)
    install(tmp_path, "scontrol", 'echo "$@" >> requests')
    for command in ("dask", "nestedsp"):
        install(tmp_path, command, f'exec "{sys.executable}" -m {command} "$@"')
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    slurm = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2", "PATH": path, "TMPDIR": str(tmp_path)}

    def start(log):
        options = {"cwd": tmp_path, "env": os.environ | slurm, "stdout": log, "stderr": log}
        return spawned("job.sh", "evpi", BREWERY, command=["bash"], **options)

    return start


def test_a_job_out_of_time_is_requeued_and_resumed(job, tmp_path):
    def read(name):
        return Path(tmp_path, name).read_text()

    with open(tmp_path / "log", "w") as log:
        # Without workers, the first run cannot finish before the signal.
        install(tmp_path, "srun", "exec sleep 600")
        with job(log) as first:
            wait_until(lambda: "has no workers" in read("log"), first)
            first.send_signal(signal.SIGUSR1)
            first.wait(120)
        assert json.loads(read("run-7.json"))["status"] == "interrupted"

        install(tmp_path, "srun", 'shift; exec "$@" --no-nanny')
        with job(log) as second:
            assert second.wait(300) == 0, read("log")
    assert read("requests") == "requeue 7\n"
    expected = invoke("evpi", BREWERY, "--json").json["evpi"]
    assert json.loads(read("run-7.json"))["evpi"] == pytest.approx(expected, rel=1e-4)
