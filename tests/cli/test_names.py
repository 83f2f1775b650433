"""Users' names stay text wherever they are shown or stored."""

import csv
import os
import pty
from contextlib import suppress

import h5py
import pytest

import nestedsp
from nestedsp.report.text import printable
from tests.support.command_line import invoke, spawned, write_newsvendor


@pytest.mark.parametrize("name", ["=1+1", "+cmd", "-2+3", "@SUM(A1)"])
def test_csv_holds_no_formula(name, tmp_path):
    stem = write_newsvendor(tmp_path, order=name, row=f"{name}r", period=f"{name}p")
    files = tmp_path / "solution.csv", tmp_path / "nodes.csv"
    assert invoke("evpi", stem, "--solution", files[0], "--nodes", files[1]).status == 0
    solution, nodes = (list(csv.DictReader(file.read_text().splitlines())) for file in files)
    assert {f"'{name}", f"'{name}r"} <= {row["name"] for row in solution}
    assert solution[-1]["stage"] == nodes[-1]["stage"] == f"'{name}p"


def test_hdf5_and_json_keep_names_exactly(tmp_path):
    name, path = 'é/..,"株"', tmp_path / "run.h5"
    ending = invoke("solve", write_newsvendor(tmp_path, order=name), "--checkpoint", path, "--json")
    assert (
        list(ending.json["first_stage"]) == list(nestedsp.load_result(path).first_stage) == [name]
    )
    with h5py.File(path) as file:
        assert file["problem/core/column_names"].asstr()[0] == name


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[2Jb\u202ec\né") == r"a\x1b[2Jb\u202ec\né"


def test_a_terminal_reads_no_name_as_markup(tmp_path):
    stem = write_newsvendor(tmp_path, order="[/red]:smile:", period="[blink]")
    master, slave = pty.openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm", "NO_COLOR": "", "COLUMNS": "100"}
    with spawned("evpi", stem, stdout=slave, stderr=slave, env=environment) as process:
        os.close(slave)
        with suppress(OSError):
            while chunk := os.read(master, 4096):
                shown += chunk
        assert process.wait() == 0
    os.close(master)
    assert b"\x1b[1" in shown
    assert b"[/red]:smile:" in shown
    assert b"[blink]" in shown
