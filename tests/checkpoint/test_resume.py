"""A resumed run reaches what the uninterrupted one reaches, without redoing its work."""

import dataclasses
import signal

import numpy as np
import pytest

import nestedsp
from nestedsp.benders.contract import Direction
from nestedsp.checkpoint.file import read_checkpoint, write_checkpoint
from nestedsp.events import BendersIteration, Progress
from nestedsp.lp.highs import HighsSolver
from nestedsp.subproblems.bases import Bases
from tests.support.checkpoints import assert_same, interrupt_at, keep_every_save, trees
from tests.support.command_line import BREWERY, invoke
from tests.support.random_problems import random_problem
from tests.support.reference import extensive

SLOW = {"aggregate": "none", "cuts": "single", "threads": 1}
SAMPLING = {"max_scenarios": 24, "seed": 3, "threads": 1, "validate": 8, "validation_trees": 2}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def resumed_from_safe_points(run, problem, path, monkeypatch, count, **options):
    """The whole run's result; then, for some of its saves, the state and the resumed result."""
    with monkeypatch.context() as patch:
        states = keep_every_save(patch)
        whole = run(problem, checkpoint=path, checkpoint_every=0, **options)
    pairs = []
    for index in np.unique(np.linspace(0, len(states) - 1, count).astype(int)):
        write_checkpoint(path, states[index])
        pairs.append((states[index], nestedsp.resume(path, threads=1, checkpoint_every=1e9)))
    return whole, pairs


@pytest.mark.parametrize("seed", range(4))
def test_solve_from_any_safe_point(seed, path, monkeypatch):
    problem = random_problem(seed, stages=3, solvable=seed % 2 == 1)
    reference = extensive(problem)
    _, pairs = resumed_from_safe_points(nestedsp.solve, problem, path, monkeypatch, 4, **SLOW)
    for _, result in pairs:
        assert result.status == reference.status
        if result.status == "optimal":
            assert result.objective == pytest.approx(reference.objective, rel=2e-6, abs=1e-6)


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_evpi_from_any_safe_point(method, path, monkeypatch):
    options = {"method": method, "threads": 1}
    whole, pairs = resumed_from_safe_points(nestedsp.evpi, BREWERY, path, monkeypatch, 6, **options)
    assert any(state["state"]["evpi"] and not state["finished"] for state, _ in pairs)
    for _, result in pairs:
        assert result.local_evpi.evpi == pytest.approx(whole.local_evpi.evpi, abs=0.1)
        assert result.vss == pytest.approx(whole.vss, abs=0.2)


def test_sample_from_any_safe_point(path, monkeypatch):
    run = nestedsp.sample
    whole, pairs = resumed_from_safe_points(run, BREWERY, path, monkeypatch, 7, **SAMPLING)
    assert any(s["state"]["sampling"]["validation"] and not s["finished"] for s, _ in pairs)
    for _, result in pairs:
        assert (trees(result), result.validation) == (trees(whole), whole.validation)


def test_sample_interrupted_again_and_again(path):
    whole = nestedsp.sample(BREWERY, **SAMPLING)
    result = nestedsp.sample(BREWERY, checkpoint=path, on_event=interrupt_at(1), **SAMPLING)
    assert nestedsp.load_result(path).status == result.status == "interrupted"
    while result.status == "interrupted":
        result = nestedsp.resume(path, threads=2, on_event=interrupt_at(2))
    assert (trees(result), result.validation) == (trees(whole), whole.validation)


def test_a_resumed_solve_uses_its_cuts_and_bases(path, tmp_path):
    options = SLOW | {"without": ["bunching"]}
    whole = nestedsp.solve(BREWERY, **options)
    first = nestedsp.solve(BREWERY, max_iterations=whole.iterations - 2, checkpoint=path, **options)
    rest = nestedsp.resume(path, max_iterations=None, threads=1)
    assert (first.status, rest.status) == ("limit", "optimal")
    assert rest.bounds[: first.iterations] == first.bounds
    assert rest.iterations <= whole.iterations + 1
    assert first.work.lps + rest.work.lps <= 1.15 * whole.work.lps
    assert rest.work.pivots <= 1.5 * (whole.work.pivots - first.work.pivots) + 10


def test_without_its_bases_a_resumed_solve_would_pivot_more(path, tmp_path):
    options = {"aggregate": "2,2", "cuts": "single", "without": ["bunching", "batching"]}
    late = nestedsp.solve(BREWERY, threads=1, **options).iterations - 2
    nestedsp.solve(BREWERY, max_iterations=late, checkpoint=path, threads=1, **options)
    state = read_checkpoint(path)
    for level in state["state"]["solver"]["sweep"]["levels"]:
        level["bases"] = Bases(0).snapshot()
    write_checkpoint(tmp_path / "cold.h5", state)
    warm, cold = (
        nestedsp.resume(p, iterations=99, threads=1) for p in (path, tmp_path / "cold.h5")
    )
    assert warm.work.pivots < 0.8 * cold.work.pivots


def test_a_resumed_evpi_pass_skips_finished_paths(path):
    nestedsp.evpi(BREWERY, checkpoint=path, threads=2, on_event=interrupt_at(1, Progress))
    stopped = nestedsp.load_result(path)
    assert (stopped.status, stopped.evpi, stopped.gap <= 1e-6) == ("interrupted", None, True)
    done = read_checkpoint(path)["state"]["evpi"]["analysis"]["done"].sum()
    events = []
    assert nestedsp.resume(path, threads=1, on_event=events.append).evpi > 0
    assert done > 0
    assert all(event.done > done for event in events if isinstance(event, Progress))
    assert not any(isinstance(event, BendersIteration) for event in events)


@pytest.mark.parametrize("run", [nestedsp.solve, nestedsp.evpi, nestedsp.sample])
def test_save_load_save_loses_nothing(run, path, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        states = keep_every_save(patch)
        run(
            BREWERY,
            checkpoint=path,
            checkpoint_every=0,
            **SAMPLING if run is nestedsp.sample else SLOW,
        )
    for state in states[:: len(states) // 3 + 1] + states[-2:-1]:
        write_checkpoint(path, state)
        with monkeypatch.context() as patch:
            again = keep_every_save(patch)
            nestedsp.resume(path, time_limit=0)
        write_checkpoint(tmp_path / "again.h5", again[0])
        found, expected = read_checkpoint(tmp_path / "again.h5"), read_checkpoint(path)
        assert_same(found, expected, ignore=["solve_seconds"])


@pytest.mark.parametrize("command", ["solve", "evpi", "sample"])
def test_a_finished_run_is_printed_and_loaded_without_solving(command, path, monkeypatch):
    more = ["--max-scenarios", 12, "--validate", 4, "--validation-trees", 2] * (command == "sample")
    first = invoke(command, BREWERY, "--checkpoint", path, "--json", "--threads", 1, *more)
    before = path.read_bytes()
    monkeypatch.delattr(HighsSolver, "solve")
    again, loaded = invoke("resume", path, "--json"), nestedsp.load_result(path)
    assert (again.status, again.json, loaded.to_dict()) == (0, first.json, first.json)
    assert loaded.solution.node(0).primal == pytest.approx(loaded.first_stage)
    assert path.read_bytes() == before


@pytest.mark.parametrize("run", [nestedsp.solve, nestedsp.evpi])
def test_tightening_the_tolerance(run, path):
    loose = run(BREWERY, tol=0.02, checkpoint=path, **SLOW)
    tight, direct = nestedsp.resume(path, tol=1e-8), run(BREWERY, tol=1e-8)
    assert (type(tight), tight.gap <= 1e-8 < loose.gap) == (type(loose), True)
    assert tight.solution.node(0).value == pytest.approx(direct.objective, rel=2e-8)
    assert nestedsp.load_result(path).to_dict() == tight.to_dict()


def test_raising_the_limits_of_sample(path):
    options = {"max_scenarios": 40, "threads": 1}
    nestedsp.sample(BREWERY, iterations=1, checkpoint=path, **options)
    whole = nestedsp.sample(BREWERY, iterations=3, **options)
    assert trees(nestedsp.resume(path, iterations=3)) == trees(whole)
    larger = invoke("resume", path, "--iterations", "none", "--max-scenarios", 80, "--json").json
    assert whole.scenarios < larger["scenarios"] <= 80
    assert "can only be raised" in invoke("resume", path, "--max-scenarios", 10).err


def test_an_iteration_limit_is_kept_but_a_time_limit_is_not(path):
    slow = ["--aggregate", "none", "--checkpoint", path, "--overwrite"]
    assert invoke("solve", BREWERY, *slow, "--max-iterations", 2).status == 1
    assert invoke("resume", path, "--json").json["iterations"] == 2
    assert "is for a run of `sample`" in invoke("resume", path, "--validate", 10).err
    assert invoke("resume", path, "--iterations", 1000).status == 0
    assert invoke("solve", BREWERY, *slow, "--time-limit", 0).status == 1
    assert invoke("resume", path).status == 0


def test_going_on_in_another_file(path, tmp_path):
    nestedsp.solve(BREWERY, checkpoint=path, max_iterations=3, **SLOW)
    before, other = path.read_bytes(), tmp_path / "other.h5"
    assert invoke("resume", path, "--iterations", 99, "--checkpoint", other).status == 0
    assert (path.read_bytes(), nestedsp.load_result(other).status) == (before, "optimal")
    assert "exists already" in invoke("resume", path, "--checkpoint", other).err


def test_an_unfinished_checkpoint_gives_its_incumbent(path):
    first = nestedsp.solve(BREWERY, checkpoint=path, on_event=interrupt_at(4), **SLOW)
    loaded = nestedsp.load_result(path)
    assert (loaded.status, loaded.objective) == ("interrupted", first.objective)
    assert loaded.solution.node(0).value == pytest.approx(first.objective)


@dataclasses.dataclass
class Counting:
    calls: int = 0

    def direction(self, position):
        self.calls += 1
        return Direction.FORWARD

    def get_state(self):
        return {"calls/so far": self.calls}

    def set_state(self, state):
        self.calls = state["calls/so far"]


def test_a_strategy_given_as_an_object_is_given_again_and_gets_its_state(path):
    first, second = Counting(), Counting()
    nestedsp.solve(BREWERY, protocol=first, checkpoint=path, on_event=interrupt_at(3), **SLOW)
    with pytest.raises(nestedsp.CheckpointError, match=r"protocol=Counting\("):
        nestedsp.resume(path)
    with pytest.raises(nestedsp.CheckpointError, match="cannot become another"):
        nestedsp.resume(path, protocol="fast-back")
    nestedsp.resume(path, protocol=second, time_limit=0)
    assert second.calls == first.calls > 0


def test_sigusr1_saves_and_goes_on(path):
    saved = []

    def listen(event):
        if isinstance(event, BendersIteration):
            saved.append(nestedsp.load_result(path).iterations)
            if event.iteration == 2:
                signal.raise_signal(signal.SIGUSR1)

    assert nestedsp.solve(BREWERY, checkpoint=path, on_event=listen, **SLOW).status == "optimal"
    assert saved[:4] == [0, 0, 2, 2]
