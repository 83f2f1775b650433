"""Runs the command line, in this process or in another, and small problems to give it."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

from nestedsp.cli.app import dispatch

ROOT = Path(__file__).parents[2]
BREWERY = str(ROOT / "examples" / "brewery")
COMMAND = [sys.executable, "-m", "nestedsp"]


@dataclass
class Ending:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def invoke(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = dispatch([str(argument) for argument in arguments])
    assert "Traceback" not in err.getvalue(), err.getvalue()
    return Ending(status, out.getvalue(), err.getvalue())


@contextmanager
def spawned(*arguments, command=COMMAND, **options):
    """A real process in a group of its own, none of which outlives the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    words = [*command, *map(str, arguments)]
    with subprocess.Popen(words, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finish(process):
    out, err = process.communicate(timeout=300)
    assert "Traceback" not in err, err
    return Ending(process.returncode, out, err)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def write_newsvendor(folder, order="ORDER", row="SOLD", period="LATER", price=1.5, least=0):
    """Order at 1, then sell at `price` to a demand of 10, 20 or 40, each as likely as 2:1:1.

    As it stands the best order is 10, for -5. With perfect information the value is -10.
    """
    core = f"""NAME NEWS
ROWS
 N COST
 G FLOOR
 L {row}
 L DEMAND
 G LEAST
COLUMNS
 {order} COST 1 FLOOR 1
 {order} {row} -1
 SALES COST {-price} {row} 1
 SALES DEMAND 1 LEAST 1
RHS
 RHS DEMAND 10 LEAST {least}
ENDATA
"""
    stages = f"TIME NEWS\nPERIODS\n {order} FLOOR NOW\n SALES {row} {period}\nENDATA\n"
    outcomes = "".join(
        f" RHS DEMAND {demand} {period} {probability}\n"
        for demand, probability in ((10, 0.5), (20, 0.25), (40, 0.25))
    )
    stoch = f"STOCH NEWS\nINDEP DISCRETE\n{outcomes}ENDATA\n"
    for suffix, text in (("cor", core), ("tim", stages), ("sto", stoch)):
        (folder / f"news.{suffix}").write_text(text, encoding="utf-8")
    return folder / "news"
