"""When a checkpoint is written, and what a failure to write it costs."""

import resource
import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import nestedsp
from nestedsp.checkpoint import saver
from nestedsp.events import BendersIteration, Message
from nestedsp.files import _create_beside
from tests.support.command_line import BREWERY, invoke


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_a_new_run_overwrites_only_if_asked(path):
    path.write_text("precious")
    ending = invoke("solve", BREWERY, "--checkpoint", path)
    assert (ending.status, path.read_text()) == (2, "precious")
    assert "--overwrite" in ending.err
    assert invoke("solve", "nowhere", "--checkpoint", path, "--overwrite").status == 2
    assert path.read_text() == "precious"
    assert invoke("solve", BREWERY, "--checkpoint", path, "--overwrite").status == 0
    assert nestedsp.load_result(path).status == "optimal"


@contextmanager
def disk_that_fills():
    """Gives a function after which no file can grow past a kilobyte."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_is_told_at_once_and_costs_neither_the_run_nor_the_last_save(path):
    events = []

    def listen(event):
        events.append(event)
        if isinstance(event, BendersIteration) and event.iteration == 3:
            fill()

    options = {"checkpoint": path, "checkpoint_every": 0, "aggregate": "none", "cuts": "single"}
    with pytest.warns(nestedsp.NestedspWarning, match="could not save"), disk_that_fills() as fill:
        result = nestedsp.solve(BREWERY, on_event=listen, **options)
    told = next(index for index, event in enumerate(events) if isinstance(event, Message))
    assert (result.status, events[told - 1].iteration) == ("optimal", 3)
    assert nestedsp.load_result(path).iterations == 2
    assert not list(path.parent.glob("*.part"))
    assert nestedsp.resume(path).objective == pytest.approx(result.objective, rel=2e-6)


@pytest.mark.parametrize(
    ("every", "cost", "expected"), [(0, 0, 601), (100, 0, 7), (None, 0, 11), (None, 2.5, 3)]
)
def test_the_timer(every, cost, expected, path, monkeypatch):
    now, saves = [0.0], []

    def write(path, state):
        saves.append(now[0])
        now[0] += cost

    monkeypatch.setattr(saver, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(saver, "write_checkpoint", write)
    timer = saver.Saver(path, every, print)
    for _ in range(601):
        timer.save_if_due(dict)
        now[0] += 1
    assert len(saves) == expected


@pytest.mark.parametrize("stem", ["run", "a-long-name-" * 15])
def test_a_run_removes_its_own_checkpoints_drafts_and_no_others(stem, tmp_path):
    path, other = tmp_path / f"{stem}1.h5", tmp_path / f"{stem}2.h5"
    abandoned, live = _create_beside(path), _create_beside(other)
    nestedsp.solve(BREWERY, max_iterations=1, checkpoint=path)
    assert (abandoned.exists(), live.exists()) == (False, True)
