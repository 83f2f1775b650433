"""Training as a command: its output, limits, checkpoints and executors."""

import csv

import pytest

import nestedsp
from nestedsp.events import TrainingIteration
from nestedsp.examples import hydro
from nestedsp.training import schedule
from tests.support import stores
from tests.support.checkpoints import interrupt_at
from tests.support.command_line import invoke

MODEL = "from nestedsp.examples import hydro\nmodel = hydro.model(10, {})\n"


def course(result):
    return [(row.bound, row.paths) for row in result.history], result.validation


@pytest.fixture
def split(monkeypatch):
    """Even a small problem's iterations become several tasks."""
    monkeypatch.setattr(schedule, "_STAGE_WORK", 100)


def test_a_seed_repeats_on_any_executor(split):
    model, options = hydro.model(12, 4), {"iterations": 5, "validate": 20}
    alone = course(nestedsp.train(model, threads=1, **options))
    assert course(nestedsp.train(model, threads=3, **options)) == alone
    assert course(nestedsp.train(model, workers=2, **options)) == alone
    assert course(nestedsp.train(model, seed=1, **options)) != alone


@pytest.mark.parametrize("make", [lambda: hydro.model(12, 4), lambda: stores.reservoir(4)])
def test_a_resumed_run_is_the_uninterrupted_one(tmp_path, make):
    model, path = make(), tmp_path / "run.h5"
    options = {"iterations": 6, "validate": 10, "gap": 0, "lattice": 4}
    whole = nestedsp.train(model, **options)
    stop = interrupt_at(3, TrainingIteration)
    assert nestedsp.train(model, checkpoint=path, on_event=stop, **options).status == "interrupted"
    assert course(nestedsp.resume(path, model=model)) == course(whole)
    loaded = nestedsp.load_result(path)
    assert (course(loaded), loaded.stopped_by) == (course(whole), "iterations")
    assert loaded.policy.simulate(5, model=model).mean == whole.policy.simulate(5, model=model).mean
    assert nestedsp.resume(path, model=model, iterations=8).iterations == 8


def test_a_test_of_the_policy_that_a_stop_cut_short_is_taken_on_resuming(tmp_path):
    model, path = stores.independent_store(30), tmp_path / "run.h5"
    whole = nestedsp.train(model)
    stop = interrupt_at(whole.tests[0][0], TrainingIteration)
    assert nestedsp.train(model, checkpoint=path, on_event=stop).tests == ()
    resumed = nestedsp.resume(path, model=model)
    assert (resumed.tests, course(resumed)) == (whole.tests, course(whole))


def test_the_json_has_a_validation_even_without_time_for_one():
    found = nestedsp.train(hydro.model(), on_event=interrupt_at(1, TrainingIteration)).to_dict()
    assert found["validation"] == {
        "lower": {"mean": found["objective"], "half_width": 0},
        "upper": {"mean": None, "half_width": None},
        "infeasible_paths": None,
    }


def test_the_time_limit_covers_the_validation(tmp_path):
    path, model = tmp_path / "run.h5", hydro.model(60, 6)
    result = nestedsp.train(model, gap=0, time_limit=6, checkpoint=path)
    if result.status == "trained":
        assert result.stopped_by == "time"
        # The clock decides how many paths are drawn, so their mean may fall just short.
        assert result.validation.upper.mean > 0.95 * result.lower_bound
    more = nestedsp.resume(path, model=model, iterations=result.iterations + 1, validate=4)
    assert more.iterations == result.iterations + 1


def test_the_commands(tmp_path):
    stem, path, out = tmp_path / "store.sof.json", tmp_path / "run.h5", tmp_path / "paths.csv"
    nestedsp.write_sof(stores.independent_store(30).problem(), stem)
    assert "nestedsp train" in invoke("solve", stem).err
    ending = invoke("train", stem, "--gap", "1e-6", "--checkpoint", path, "--json")
    found, optimum = ending.json, stores.independent_optimum(30)
    assert (ending.status, found["status"], found["stopped_by"]) == (0, "trained", "gap")
    assert found["objective"] == found["upper_bound"] == pytest.approx(optimum)
    assert found["lower_bound"] is None
    assert found["validation"]["upper"] == {"mean": found["objective"], "half_width": 0}
    assert found["history"][-1].keys() == {"iteration", "bound", "seconds"}
    assert "value of the cuts" in ending.err
    assert "proved upper bound" in invoke("resume", path).out

    found = invoke("simulate", path, "--paths", 300, "--json", "--solution", out).json
    assert (found["paths"], found["infeasible_paths"]) == (300, 0)
    assert found["mean"] == pytest.approx(optimum, abs=2 * found["half_width"])
    with open(out, newline="") as file:
        costs = [float(row["value"]) for row in csv.DictReader(file) if row["kind"] == "cost"]
    assert sum(costs) / 300 == pytest.approx(found["mean"])
    assert invoke("train", stem, "--start", path, "--json").json["history"][0][
        "bound"
    ] == pytest.approx(optimum)


def test_a_python_model_is_asked_for_only_where_it_is_needed(tmp_path):
    for branching, status in ((3, 0), (None, 2)):
        model, path = tmp_path / f"m{branching}.py", tmp_path / f"{branching}.h5"
        model.write_text(MODEL.format(branching))
        invoke("train", model, "--iterations", 2, "--validate", 4, "--checkpoint", path)
        ending = invoke("simulate", path, "--paths", 3)
        assert (ending.status, "--model" in ending.err) == (status, bool(status))
        assert invoke("simulate", path, "--paths", 3, "--model", model).status == 0


@pytest.mark.parametrize("options", [{"gap": -1}, {"validate": 1}, {"lattice": 0}, {"seed": None}])
def test_bad_options(options):
    with pytest.raises(nestedsp.InputError, match=f"{next(iter(options))} must be"):
        nestedsp.train(hydro.model(), **options)
