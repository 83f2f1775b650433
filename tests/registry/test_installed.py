"""The four distributions of plugins/, installed by pip and used from the command line."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.clusters import Cluster
from tests.support.fake_plugins import lay_out, offering

ROOT = Path(__file__).parents[2]
PROBLEM = (ROOT / "examples" / "brewery", "--aggregate", "none")
OPTIONS = {
    "backend": "soplex:pricing=steep",
    "protocol": "bounce:rounds=2,share=0.01",
    "cuts": "similar:groups=2",
}
STRATEGIES = [word for kind, spec in OPTIONS.items() for word in (f"--{kind}", spec)]


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder]
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, *offline, *(ROOT / "plugins").glob("nestedsp-*")], check=True)
    return folder


@pytest.fixture(scope="session")
def optimum():
    return answer(None, "solve", PROBLEM[0], "--method", "extensive")["objective"]


def run(site, *words):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, [site, ROOT])))}
    command = [sys.executable, "-m", "nestedsp", *map(str, words)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def answer(site, *words, status=0):
    done = run(site, *words, "--json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def test_each_is_listed_with_kind_version_and_origin(site):
    rows = [row for row in answer(site, "plugins")["plugins"] if row["origin"] != "nestedsp"]
    assert {(row["kind"], row["name"], row["version"], row["origin"]) for row in rows} == {
        ("backend", "soplex", "0.1.0", "nestedsp-soplex"),
        ("protocol", "bounce", "0.1.0", "nestedsp-bounce"),
        ("risk", "entropic", "0.1.0", "nestedsp-entropic"),
        ("cuts", "similar", "0.1.0", "nestedsp-similar-cuts"),
        ("sampler", "sobol", "0.1.0", "nestedsp-qmc"),
        ("sampler", "moments", "0.1.0", "nestedsp-qmc"),
    }
    assert not any(row["error"] for row in rows)
    table = run(site, "plugins").stdout
    assert all(row["origin"] in table for row in rows)


def test_installed_plugins_cost_other_runs_no_heavy_import(site):
    script = "import sys, nestedsp; nestedsp.solve(sys.argv[1]); print(*sys.modules)"
    environment = os.environ | {"PYTHONPATH": str(site)}
    output = subprocess.check_output([sys.executable, "-c", script, PROBLEM[0]], env=environment)
    loaded = set(output.decode().split())
    assert {"nestedsp_soplex", "nestedsp_qmc"} <= loaded
    assert not loaded & {"pyscipopt", "scipy.stats"}


def test_options_reach_the_plugin(site):
    def iterations(cuts):
        return answer(site, "solve", *PROBLEM, "--threads", 1, "--cuts", cuts)["iterations"]

    assert iterations("similar:groups=1") == iterations("single") != iterations("similar")
    refused = run(site, "solve", *PROBLEM, "--backend", "soplex:pricing=best")
    assert refused.returncode == 2
    assert "'soplex' (nestedsp-soplex 0.1.0): pricing must be one of" in refused.stderr


def test_they_run_on_a_worker_that_has_them_and_are_named_where_one_does_not(
    site, optimum, tmp_path
):
    with Cluster(tmp_path) as cluster:
        command = ("evpi", *PROBLEM, *STRATEGIES, "--scheduler", cluster.address)
        equipped = cluster.add_worker(PYTHONPATH=f"{site}{os.pathsep}{ROOT}")
        result = answer(site, *command)
        assert result["objective"] == pytest.approx(optimum, rel=2e-6)
        assert result["evpi"] == pytest.approx(answer(None, "evpi", *PROBLEM)["evpi"], rel=1e-4)
        (loaded,) = cluster.client.run(lambda: list(__import__("sys").modules)).values()
        assert "nestedsp_soplex.solver" in loaded

        if find_spec("nestedsp_soplex") is None:
            cluster.kill_worker(equipped)
            cluster.add_worker()
            done = run(site, *command)
            assert done.returncode == 3
            assert "'soplex' (nestedsp-soplex 0.1.0) is missing on a worker" in done.stderr


def test_a_resumed_solve_gets_them_back_with_their_options(site, optimum, tmp_path):
    file = tmp_path / "run.h5"
    limited = ("--max-iterations", 2, "--checkpoint", file)
    assert answer(site, "solve", *PROBLEM, *STRATEGIES, *limited, status=1)["status"] == "limit"
    result = answer(site, "resume", file, "--max-iterations", 500)
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(optimum, rel=2e-6)
    assert all(spec.encode() in file.read_bytes() for spec in OPTIONS.values())


@pytest.mark.parametrize(
    ("sampler", "place"),
    [("sobol:balanced=true", "--workers"), ("moments:order=3,pool=256,tries=2", "--threads")],
)
def test_a_resumed_sampling_run_grows_the_same_trees(site, sampler, place, tmp_path):
    file, model = tmp_path / "run.h5", tmp_path / "model.py"
    model.write_text("from nestedsp.examples import pension\nmodel = pension.model(stages=4)\n")
    start = ("sample", model, "--sampler", sampler, "--max-scenarios", 60, *STRATEGIES)
    whole = answer(site, *start, "--iterations", 3)["history"]
    answer(site, *start, "--iterations", 1, "--checkpoint", file)
    # Validation sends the backend, the protocol and the cut strategy to the workers.
    more = ("--model", model, "--iterations", 3, "--validate", 4, place, 1)
    resumed = answer(site, "resume", file, *more)["history"]
    assert len(whole) > 1
    for key in ("scenarios", "objective"):
        assert [row[key] for row in resumed] == pytest.approx([row[key] for row in whole], rel=2e-6)


def test_resuming_without_the_plugin_names_it(tmp_path):
    site, file = tmp_path / "site", tmp_path / "run.h5"
    site.mkdir()
    body = "def direction(self, position): return position.arrived"
    lay_out(site, "acme-onward", offering("protocols", "onward", body))
    limited = ("--protocol", "onward", "--max-iterations", 1, "--checkpoint", file)
    answer(site, "solve", *PROBLEM, *limited, status=1)
    done = run(None, "resume", file, "--max-iterations", 500)
    assert done.returncode == 2
    assert "'onward'" in done.stderr


def test_faulty_plugins_are_named_and_stop_only_the_runs_that_use_them(tmp_path, optimum):
    lay_out(tmp_path, "acme-broken", "print('banner')\nimport no_such_solver")
    lay_out(tmp_path, "acme-usurper", offering("backends", "highs", "def create(self): 1 / 0"))
    lay_out(tmp_path, "acme-wrong", offering("cuts", "wrong", "def group(self, children): ..."))
    lay_out(tmp_path, "acme-deaf", "@hookimpl\ndef nestedsp_event(event): 1 / 0")
    done = run(tmp_path, "solve", *PROBLEM, "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(optimum, rel=2e-6)
    assert all(name in done.stderr for name in ("acme-broken", "acme-usurper", "acme-deaf"))
    for flag, name, origin in (
        ("--cuts", "wrong", "acme-wrong"),
        ("--backend", "x", "acme-broken"),
    ):
        done = run(tmp_path, "solve", *PROBLEM, flag, name)
        assert done.returncode == 3
        assert origin in done.stderr
        assert "Traceback" not in done.stderr
    listing = run(tmp_path, "plugins")
    assert listing.returncode == 0
    assert "no_such_solver" in listing.stdout + listing.stderr
