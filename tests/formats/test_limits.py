"""Input past the limits is refused, and cheaply."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys

import pytest

from nestedsp.errors import InputError, TooLargeError
from nestedsp.formats.smps import Limits
from tests.support.smps_samples import CORE, SECTIONS, read, save, stoch


@pytest.mark.parametrize(
    ("kind", "name", "enough"),
    [
        ("scenarios", "nodes", 6),
        ("nodes", "nodes", 6),
        ("indep", "nodes", 7),
        ("scenarios", "stages", 3),
        ("scenarios", "line_length", max(map(len, CORE.split("\n")))),
        ("scenarios", "file_size", len(CORE)),
        ("scenarios", "values", 12),
        ("nodes", "values", 10),
        ("blocks", "values", 14),
    ],
)
def test_each_limit_is_exact_and_adjustable(tmp_path, kind, name, enough):
    def tree(limit):
        return read(tmp_path, stoch=stoch(SECTIONS[kind]), limits=Limits(**{name: limit})).tree()

    assert tree(enough).stages == 3
    with pytest.raises(TooLargeError, match=f"--max-{name.replace('_', '-')}"):
        tree(enough - 1)


def test_limits_must_be_positive():
    with pytest.raises(InputError, match="at least 1"):
        Limits(nodes=0)


def test_a_long_line_is_placed(tmp_path):
    with pytest.raises(TooLargeError) as caught:
        read(tmp_path, "* padding\r\n" * 95_000 + "*" * 70_000 + "\n" + CORE)
    assert caught.value.line == 95_001


def deep(stages):
    """A core and a time file with a row and a column in each stage."""
    rows = "".join(f" G R{t}\n" for t in range(stages))
    columns = "".join(f" X{t} COST 1 R{t} 1\n" for t in range(stages))
    periods = "".join(f" X{t} R{t} T{t}\n" for t in range(stages))
    return {
        "core": f"NAME\nROWS\n N COST\n{rows}COLUMNS\n{columns}ENDATA\n",
        "time": f"TIME\nPERIODS\n{periods}ENDATA\n",
    }


def bomb(packer):
    """8 GiB of comment lines."""
    return {"stoch": packer.compress((b"*" * 1023 + b"\n") * 4096) * 2048}


def many_nodes():
    lines = "".join(f" SC S{k} ROOT 0.0001 T1\n" for k in range(10_000))
    return {**deep(5000), "stoch": stoch(f"SCENARIOS\n{lines}")}


def many_values():
    lines = "".join(f" SC S{k} ROOT 0.00005 T2\n RHS R{k} 1\n" for k in range(1, 20_001))
    time = "TIME\nPERIODS\n X0 R0 T1\n X1 R1 T2\nENDATA\n"
    return {**deep(20_001), "time": time, "stoch": stoch(f"SCENARIOS\n{lines}")}


def many_scenarios():
    lines = "".join(f" RHS R{t} {value} 0.5\n" for t in range(1, 300) for value in (1, 2))
    return {**deep(300), "stoch": stoch(f"INDEP DISCRETE\n{lines}")}


CAPPED = """
import resource, sys, time
from nestedsp.errors import TooLargeError
from nestedsp.formats.smps import read_smps

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 4,) * 2)
try:
    read_smps(sys.argv[1]).tree()
except TooLargeError as error:
    print(error)
"""

HUGE = {
    "gzip": (lambda: bomb(gzip), "unpacked size"),
    "bzip2": (lambda: bomb(bz2), "unpacked size"),
    "xz": (lambda: bomb(lzma), "unpacked size"),
    "file": (2**31, "unpacked size"),
    "line": (2**29, "line is longer"),
    "stages": (lambda: deep(10_001), "more periods"),
    "nodes": (many_nodes, "more nodes"),
    "values": (many_values, "random values"),
    "scenarios": (many_scenarios, "1.0e+90 scenarios"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="measures memory through /proc")
@pytest.mark.parametrize("case", HUGE)
def test_refusal_under_a_cap_on_memory_and_time(tmp_path, case):
    files, message = HUGE[case]
    stem = save(tmp_path, **(files() if callable(files) else {}))
    if not callable(files):
        os.truncate(f"{stem}.sto", files)  # sparse, so it takes no space
    done = subprocess.run([sys.executable, "-c", CAPPED, stem], capture_output=True, text=True)
    os.unlink(f"{stem}.sto")
    assert message in done.stdout, done.stderr
