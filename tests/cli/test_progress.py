"""The log has fixed columns, and thins out."""

import math
from itertools import pairwise

from nestedsp.events import BendersIteration, Event, Message, Progress
from nestedsp.report.progress import PlainScreen, ProgressLog


def log_of(capsys, events, seconds_each):
    now = [0.0]
    log = ProgressLog(PlainScreen(), lambda: now[0])
    for event in events:
        now[0] += seconds_each
        log(event)
    log.close()
    return capsys.readouterr().err.splitlines()


def iteration(number, upper=math.inf):
    return BendersIteration(number, -1.23456789012e-105, upper, 1 / number, 7 * number, 0.5)


def test_many_iterations_give_few_rows_of_one_width_with_the_last(capsys):
    lines = log_of(capsys, map(iteration, range(1, 100_001)), 0.01)
    numbers = [int(line.split()[0]) for line in lines[1:]]
    assert (numbers[:4], numbers[-1]) == ([1, 2, 3, 5], 100_000)
    assert len(lines) < 80
    assert {len(line) for line in lines} == {len(lines[0])}
    assert len(lines[0]) < 80


def test_slow_iterations_are_all_shown(capsys):
    assert len(log_of(capsys, map(iteration, range(1, 31)), 700.0)) == 31


def test_an_iteration_whose_bound_improves_has_one_row(capsys):
    lines = log_of(capsys, [iteration(1), iteration(2), iteration(2, upper=4.5)], 0.01)
    assert [line.split()[2] for line in lines[1:]] == ["inf", "4.5"]


def test_counted_work_and_messages(capsys):
    events = [Progress("paths", done, 1000) for done in range(1000)]
    lines = log_of(capsys, [*events, Event(), Message("odd \x1b name", warning=True)], 0.01)
    assert 3 <= len(lines) <= 6
    assert lines[-1] == r"warning: odd \x1b name"


def test_no_silence_lasts_five_seconds(capsys):
    now = [0.0]
    log = ProgressLog(PlainScreen(), lambda: now[0])
    news = {1000: iteration(1), 1001: iteration(2), 1500: Progress("paths", 3, 9)}
    lines = {}
    for now[0] in range(2000):
        log(news[now[0]]) if now[0] in news else log.heartbeat("solving")
        if written := capsys.readouterr().err:
            lines[now[0]] = written
    assert max(later - earlier for earlier, later in pairwise([0, *lines, 2000])) <= 5
    assert (lines[3], lines[1003].split()[0]) == ("still solving (3 s)\n", "2")
    assert lines[max(lines)].startswith("paths: 3 of 9")
