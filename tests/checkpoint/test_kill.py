"""Real processes are killed or signalled, on threads and on Dask, and then resumed."""

import random
import signal
import sys

import pytest

import nestedsp
from nestedsp.examples import pension
from tests.support.checkpoints import trees
from tests.support.command_line import BREWERY, ROOT, finish, invoke, spawned, wait_until

DOOMED = [sys.executable, str(ROOT / "tests" / "support" / "doomed.py")]
PENSION = f"{pension.__file__}:small"
SAMPLING = {"max_scenarios": 30, "seed": 7, "validate": 8, "validation_trees": 2}
SAMPLING_FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in SAMPLING.items()]
SLOW = ["--aggregate", "none", "--cuts", "single"]
PLACES = {"threads": ["--threads", 2], "dask": ["--workers", 2]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def signalled(name, moment, count, *arguments):
    with spawned(name, moment, count, *arguments, command=DOOMED) as process:
        return finish(process)


def kill_repeatedly(seed, lives, longest, first, again):
    """Every other life ends in the middle of a write."""
    rng = random.Random(seed)
    for life in range(lives):
        moment = "write" if life % 2 else f"{rng.uniform(0, 0.02):.4f}"
        arguments = [*(again if life else first), "--checkpoint-every", 0]
        ending = signalled("SIGKILL", moment, rng.randint(2, longest), *arguments)
        assert ending.status == -signal.SIGKILL, ending.err


@pytest.mark.parametrize(
    ("problem", "place", "lives"),
    [(BREWERY, "threads", 4), (PENSION, "threads", 2), (PENSION, "dask", 2)],
    ids=["smps-threads", "model-threads", "model-dask"],
)
def test_sample_killed_at_random_gives_the_same_trees(problem, place, lives, path):
    model = ["--model", problem] if problem == PENSION else []
    first = ["sample", problem, *SAMPLING_FLAGS, "--checkpoint", path, *PLACES[place]]
    kill_repeatedly(lives, lives, 8, first, ["resume", path, *model, *PLACES[place]])
    assert nestedsp.load_result(path).status == "interrupted"
    assert list(path.parent.glob("*.part"))
    assert invoke("resume", path, *model, "--threads", 1, "--checkpoint-every", 99).status == 0
    resumed, whole = nestedsp.load_result(path), nestedsp.sample(problem, threads=1, **SAMPLING)
    assert (trees(resumed), resumed.validation) == (trees(whole), whole.validation)
    assert not list(path.parent.glob("*.part"))


@pytest.mark.parametrize(("command", "place"), [("solve", "dask"), ("evpi", "threads")])
def test_a_whole_tree_killed_at_random_gives_the_same_optimum(command, place, path):
    first = [command, BREWERY, *SLOW, "--checkpoint", path, *PLACES[place]]
    kill_repeatedly(command, 2, 15, first, ["resume", path, "--threads", 1])
    assert nestedsp.load_result(path).iterations > 0
    resumed = invoke("resume", path, "--json", "--checkpoint-every", 99).json
    whole = invoke(command, BREWERY, "--method", "extensive", "--json").json
    for key in {"objective", "wait_and_see"} & whole.keys():
        assert resumed[key] == pytest.approx(whole[key], rel=2e-6)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_saves_and_gives_both_bounds(name, path):
    ending = signalled(name, 0, 25, "solve", BREWERY, *SLOW, "--checkpoint", path, "--json")
    stopped = ending.json
    assert (ending.status, stopped["status"]) == (130, "interrupted")
    assert nestedsp.load_result(path).to_dict() == stopped
    assert stopped["lower_bound"] < nestedsp.resume(path).objective < stopped["upper_bound"]


def test_sigterm_still_ends_a_python_program_after_the_save(path):
    script = (
        "import signal, sys, nestedsp\n"
        "end = lambda event: signal.raise_signal(signal.SIGTERM)\n"
        "nestedsp.solve(sys.argv[1], checkpoint=sys.argv[2], on_event=end, aggregate='none')\n"
    )
    with spawned(BREWERY, path, command=[sys.executable, "-c", script]) as process:
        assert finish(process).status == -signal.SIGTERM
    assert nestedsp.load_result(path).iterations == 1


def test_two_runs_cannot_write_one_checkpoint(path):
    endless = [pension.__file__, "--max-scenarios", "none", "--stochasticity", 0, "--threads", 1]
    with spawned("sample", *endless, "--checkpoint", path, "--quiet") as process:
        wait_until(path.exists, process)
        process.send_signal(signal.SIGSTOP)
        for line in (["resume", path], ["solve", BREWERY, "--checkpoint", path, "--overwrite"]):
            ending = invoke(*line)
            assert ending.status == 2
            assert "another run is writing" in ending.err
        process.kill()
        process.wait()
    assert invoke("resume", path, "--model", pension.__file__, "--time-limit", 0).status == 1
