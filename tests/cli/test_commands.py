"""Flags, JSON keys, exit statuses and files, with the command line run in this process."""

import csv
import dataclasses
import os
import re
import subprocess
import sys

import highspy
import pytest

import nestedsp
from nestedsp.api.options import SampleOptions
from nestedsp.cli.app import commands
from nestedsp.sampling.options import SamplingOptions
from tests.support import instances
from tests.support.command_line import BREWERY, ROOT, finish, invoke, spawned, write_newsvendor

KEYS = {"status", "objective", "lower_bound", "upper_bound", "iterations", "scenarios", "method"}
KEYS |= {"first_stage", "read_seconds", "solve_seconds"}


@pytest.fixture
def news(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_newsvendor(tmp_path)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_solve_puts_json_on_stdout_and_progress_on_stderr(news):
    ending = invoke("solve", news, "--json", "--aggregate", "none")
    assert (ending.status, ending.json.keys()) == (0, KEYS)
    assert (ending.json["status"], ending.json["scenarios"]) == ("optimal", 3)
    assert ending.json["objective"] == pytest.approx(-5)
    assert ending.json["first_stage"] == {"ORDER": pytest.approx(10)}
    assert re.search(
        r"3 scenarios\niteration +lower bound +upper bound +gap +cuts +seconds", ending.err
    )
    assert invoke("solve", news, "--quiet").err == ""


def test_evpi_gives_tables_json_and_nodes(news):
    ending = invoke("evpi", news, "--json", "--nodes", "nodes.csv")
    added = {"evpi": 5, "wait_and_see": -10, "stochasticity": 1, "eev": -2.5, "vss": 2.5}
    assert ending.json.keys() == KEYS | added.keys() | {"evpi_seconds"}
    assert {key: ending.json[key] for key in added} == pytest.approx(added)
    rows = read_csv("nodes.csv")
    assert [float(row["evpi"]) for row in rows] == pytest.approx([5, 0, 0, 0])
    assert [row["parent"] for row in rows] == ["", "0", "0", "0"]
    text = invoke("evpi", news).out
    assert re.search(r"Stochasticity +100.00%", text)
    assert re.search(r"by stage\n.*\n +NOW +1 +1 +5 +5 +100.00%", text)
    assert re.search(r"matter most.*\n.*\n +0 +NOW +1 +-5 +5 +100.00%", text)


def test_sample_is_an_estimate_whose_tree_can_be_written(tmp_path):
    flags = ["--max-scenarios", "15", "--threads", "1", "--write-smps", tmp_path / "tree"]
    ending = invoke("sample", BREWERY, *flags, "--validate", 6, "--validation-trees", 2, "--json")
    data = ending.json
    assert (ending.status, data["status"], data["lower_bound"]) == (0, "sampled", None)
    assert data.keys() == KEYS | {"history", "validation"}
    assert data["history"][-1].keys() == {"scenarios", "objective", "evpi"}
    assert data["validation"]["upper"].keys() == {"mean", "half_width"}
    again = invoke("solve", tmp_path / "tree", "--json").json
    assert again["scenarios"] == data["scenarios"] <= 15
    assert again["objective"] == pytest.approx(data["objective"], rel=2e-6)
    assert "Objective (estimate)" in invoke("sample", BREWERY, *flags).out


def test_solution_file(news):
    assert invoke("solve", news, "--solution", "out.csv").status == 0
    cells = {(r["node"], r["kind"], r["name"]): float(r["value"]) for r in read_csv("out.csv")}
    assert len(cells) == 2 + 3 * 4
    assert cells["0", "primal", "ORDER"] == cells["3", "primal", "SALES"] == pytest.approx(10)
    assert cells["3", "dual", "SOLD"] == pytest.approx(-1.5 * 0.25)


def test_infeasible_names_the_rows_and_keeps_an_old_output(news, tmp_path):
    write_newsvendor(tmp_path, least=15)
    (tmp_path / "out.csv").write_text("precious")
    ending = invoke("solve", news, "--json", "--solution", "out.csv")
    assert (ending.status, ending.json["status"]) == (1, "infeasible")
    assert ending.json["objective"] is ending.json["lower_bound"] is None
    assert "LEAST" in ending.err
    assert "LEAST" in invoke("evpi", news).out
    assert (tmp_path / "out.csv").read_text() == "precious"


@pytest.mark.parametrize("command", ["solve", "evpi", "sample"])
def test_a_time_limit_is_status_1(command, news):
    ending = invoke(command, news, "--time-limit", 0, "--json")
    assert (ending.status, ending.json["status"], ending.json["objective"]) == (1, "limit", None)
    assert "stopped by a limit" in invoke(command, news, "--time-limit", 0).out


def test_maximising_an_order_without_end_is_unbounded(news):
    ending = invoke("solve", news, "--maximize", "--json")
    assert (ending.status, ending.json["status"]) == (1, "unbounded")


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("solve", "Missing argument"),
        ("solve nowhere", "nowhere"),
        ("solve nowhere.py", "No such file"),
        ("solve news --tol nan", "tol must be"),
        ("solve news --tol abc", "--tol"),
        ("solve news --threads 1.5", "whole number"),
        ("solve news --threads 1 --workers 1", "one place to run"),
        ("solve news --cuts singel", "Did you mean 'single'"),
        ("solve news --aggregate 2,x", "cannot aggregate"),
        ("solve news --without speed", "no technique"),
        ("solve news --max-nodes 3", "nestedsp sample"),
        ("solve news --max-line-length 5", "--max-line-length"),
        ("solve news --solution missing/out.csv", "does not exist"),
        ("solve news --solution .", "folder"),
        ("solve news --solution news.cor", "input"),
        ("solve news --solution a --checkpoint a", "one file"),
        ("solve news --checkpoint missing/run.h5", "does not exist"),
        ("solve model.py --maximize", "for SMPS files"),
        ("evpi news --probabilities as-written", "is for `solve`"),
        ("sample news --write-smps news", "input"),
        ("sample news --write-smps ./", "folder"),
        ("sample news --validate 1", "validate must be"),
        ("export news.cor news.tim news.sto", "Is OUT missing"),
        ("export news", "Missing argument 'OUT'"),
        ("export", "Missing argument 'PROBLEM'"),
        ("resume nowhere.h5", "No such file"),
        ("report news.cor", "not a nestedsp checkpoint"),
    ],
)
def test_bad_input_is_status_2_before_any_solve(line, text, news):
    ending = invoke(*line.split())
    assert (ending.status, ending.out) == (2, "")
    assert text in ending.err
    assert "lower bound" not in ending.err


def test_an_unreachable_cluster_is_status_3(news):
    ending = invoke("solve", news, "--scheduler-file", "absent.json", "--worker-timeout", 0)
    assert ending.status == 3
    assert "absent.json" in ending.err


def test_what_a_model_prints_stays_out_of_the_json(tmp_path):
    (tmp_path / "model.py").write_text(
        "from nestedsp import Model\n"
        "def demand(history, rng, n):\n"
        "    print('drawing')\n"
        "    return rng.uniform(1, 2, n)\n"
        "model = Model(2)\n"
        "model.stages[1].variable('x', lower=model.random(demand, start=0.0)[1], cost=1)\n"
    )
    ending = invoke("sample", tmp_path / "model.py", "--max-scenarios", 8, "--json")
    assert 1 < ending.json["objective"] < 2
    assert "drawing" in ending.err


def test_ctrl_c_while_reading_still_gives_json(tmp_path):
    (tmp_path / "model.py").write_text(
        "import signal, time\nsignal.raise_signal(signal.SIGINT)\nwhile True: time.sleep(0.01)"
    )
    ending = invoke("solve", tmp_path / "model.py", "--json")
    assert (ending.status, ending.json["status"], ending.json.keys()) == (130, "interrupted", KEYS)


def test_info(news):
    facts = invoke("info", news, "--json").json
    assert (facts["stages"], facts["scenarios"], facts["nodes"]) == (2, 3, 4)
    assert facts["extensive_form"] == {"rows": 10, "columns": 4, "nonzeros": 13}
    assert re.search(r"LATER +3 +1 +4 +1 +3", invoke("info", news).out)


@instances.needs_instances
def test_a_vast_problem_is_described_and_refused():
    assert re.search(r"Scenarios +1.0e\+70", invoke("info", *instances.paths("ssn")).out)
    ending = invoke("solve", *instances.paths("ssn"))
    assert ending.status == 2
    assert "nestedsp sample" in ending.err


def test_export(news):
    assert invoke("export", news, "whole.mps").status == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("whole.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-5)
    assert invoke("export", news, "copy.smps").status == 0
    assert invoke("export", news, "other", "--format", "smps").status == 0
    assert nestedsp.solve("copy.smps").objective == pytest.approx(-5)
    assert nestedsp.solve("other").objective == pytest.approx(-5)


def test_report(news, tmp_path):
    invoke("evpi", news, "--checkpoint", "run.h5")
    assert invoke("report", "run.h5", "-o", "run.h5").status == 2
    assert invoke("report", "run.h5", "-o", "page.html", "--variable", "SALES").status == 0
    assert "ORDER" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_plugins():
    assert re.search(rf"backend +highs +{nestedsp.__version__} +nestedsp", invoke("plugins").out)
    kinds = {plugin["kind"] for plugin in invoke("plugins", "--json").json["plugins"]}
    assert kinds >= {"backend", "protocol", "cuts", "sampler"}


def test_every_sampling_option_has_a_keyword_and_a_flag_with_its_default():
    helps = {flag.name: getattr(flag, "help", "") for flag in commands.commands["sample"].params}
    for field in dataclasses.fields(SamplingOptions):
        assert field.name in SampleOptions.__annotations__
        if field.default not in (None, 0, dataclasses.MISSING):
            assert f"[default: {field.default}]" in helps[field.name]


@pytest.mark.parametrize("name", commands.commands)
def test_every_flag_is_in_the_help_and_the_manual(name):
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    shown = invoke(name, "--help").out
    for flag in (f for each in commands.commands[name].params for f in each.opts if f[0] == "-"):
        assert flag in shown
        assert re.search(rf"{flag}(?![\w-])", manual), flag


@pytest.mark.skipif(os.name != "posix", reason="prints through the C library")
def test_what_compiled_code_prints_stays_out_of_the_json(tmp_path):
    model = tmp_path / "noisy.py"
    model.write_text(
        "import ctypes, nestedsp\n"
        "ctypes.CDLL(None).printf(b'from C')\n"
        "model = nestedsp.Model(1)\n"
        "model.stages[0].variable('x', lower=2, cost=1)\n"
    )
    with spawned("solve", model, "--json") as process:
        ending = finish(process)
    assert ending.json["objective"] == 2
    assert "from C" in ending.err


def test_an_empty_output_name_is_refused_as_such(news):
    ending = invoke("solve", news, "--solution", "")
    assert (ending.status, ending.err) == (2, "error: cannot write: the file name is empty\n")


def test_one_of_a_thing_is_singular(tmp_path):
    model = tmp_path / "one.py"
    model.write_text("import nestedsp\nm = nestedsp.Model(1)\nm.stages[0].variable('x', cost=1)\n")
    ending = invoke("solve", model)
    assert "Solving model: 1 stage, 1 scenario\n" in ending.err
    assert "1 (1 node in 1 stage)" in ending.out


@pytest.mark.parametrize(
    ("flag", "value", "named"),
    [("--max-iterations", 1, "iteration"), ("--time-limit", 1e-9, "time")],
)
def test_a_stopped_solve_says_which_limit_it_met(flag, value, named):
    ending = invoke("solve", BREWERY, "--aggregate", "none", flag, value, "--json")
    assert (ending.status, ending.json["status"]) == (1, "limit")
    assert f"the {named} limit" in ending.err


def test_numpy_tools_load_only_when_used():
    script = """
import sys
from nestedsp.cli import _put_off_numpy_tools
_put_off_numpy_tools()
import numpy, scipy.sparse
assert "numpy.f2py.rules" not in sys.modules
from numpy.polynomial.hermite_e import hermegauss
numpy.testing.assert_allclose(hermegauss(2)[0], [-1, 1])
assert numpy.polynomial.Polynomial([1, 2])(3) == 7
"""
    subprocess.run([sys.executable, "-c", script], check=True)
