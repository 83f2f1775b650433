"""The log of a run: rows of fixed columns, which thin out as the run goes on."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeAlias

from nestedsp.events import (
    BendersIteration,
    Event,
    Message,
    Progress,
    SamplingIteration,
    TrainingIteration,
)
from nestedsp.report import text

_BENDERS = "{:>9} {:>17} {:>17} {:>9} {:>10} {:>9}"
_SAMPLING = "{:>9} {:>11} {:>17} {:>17} {:>9}"
_TRAINING = "{:>9} {:>11} {:>17} {:>9}"
_Iteration: TypeAlias = BendersIteration | SamplingIteration | TrainingIteration
_HEADERS = {
    TrainingIteration: _TRAINING.format("iteration", "paths", "value of the cuts", "seconds"),
    BendersIteration: _BENDERS.format(
        "iteration", "lower bound", "upper bound", "gap", "cuts", "seconds"
    ),
    SamplingIteration: _SAMPLING.format("iteration", "scenarios", "estimate", "EVPI", "seconds"),
}
_LONGEST_SILENCE = 3.0
"""Seconds. With start-up, or a wait for Python's lock, it must still come to less than five."""
_STALE_STATUS = 1.0


class Screen(Protocol):
    redraws: bool

    def line(self, line: str, style: str = "") -> None:
        """Write a line that stays."""

    def status(self, line: str, fraction: float | None = None) -> None:
        """Show the latest news until the next, where the screen can be redrawn."""

    def close(self) -> None: ...


class PlainScreen:
    """Lines on standard error, as a batch job's log wants them."""

    redraws = False

    def line(self, line: str, style: str = "") -> None:
        # Losing the log must not lose the run.
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    def status(self, line: str, fraction: float | None = None) -> None:
        pass

    def close(self) -> None:
        pass


def open_screen() -> Screen:
    if sys.stderr is None or not sys.stderr.isatty():
        return PlainScreen()
    from nestedsp.report.terminal import TerminalScreen

    return TerminalScreen()


class ProgressLog:
    """A listener. It writes an iteration when their number has grown by half, or after a pause of
    a tenth of the time so far, and it always writes the last."""

    def __init__(self, screen: Screen, clock: Callable[[], float] = time.monotonic) -> None:
        self._screen = screen
        self._clock = clock
        self._started = self._written = self._heard = clock()
        self._counted = ""
        self._header = ""
        self._next_iteration = 0
        self._held: tuple[int, str] | None = None

    def __call__(self, event: Event) -> None:
        self._heard, self._counted = self._clock(), ""
        if isinstance(event, Message):
            line = text.printable_lines(event.text)
            self._flush()
            self._write(*((f"warning: {line}", "yellow") if event.warning else (line, "")))
        elif isinstance(event, _Iteration):
            self._iteration(event)
        elif isinstance(event, Progress):
            self._progress(event)

    def heartbeat(self, phase: str) -> None:
        """Breaks a silence with the latest news, or else with the name of the phase."""
        now = self._clock()
        line = f"{self._counted or f'still {phase}'} ({now - self._started:.0f} s)"
        if self._screen.redraws:
            if now - self._heard >= _STALE_STATUS:
                self._screen.status(line)
        elif now - self._written >= _LONGEST_SILENCE:
            self._flush() if self._held else self._write(line)

    def close(self) -> None:
        self._flush()
        self._screen.close()

    def _iteration(self, event: _Iteration) -> None:
        if self._header != _HEADERS[type(event)]:
            self._flush()
            self._header, self._next_iteration = _HEADERS[type(event)], 0
            self._write(self._header, "bold")
        # An iteration's bounds may still improve, so its row waits for the next iteration.
        if self._held and self._next_iteration <= self._held[0] < event.iteration:
            self._flush()
        self._held = event.iteration, _row(event)
        first = event.iteration == 1 or (
            isinstance(event, SamplingIteration) and event.iteration < 20
        )
        if first or self._has_paused():
            self._flush()
        else:
            self._screen.status(self._held[1])

    def _progress(self, event: Progress) -> None:
        self._flush()
        line = f"{event.what}: {event.done:,} of {event.total:,}"
        self._counted = line if event.done < event.total else ""
        if not self._screen.redraws and self._has_paused():
            self._write(line)
        self._screen.status(line, event.done / max(event.total, 1))

    def _has_paused(self) -> bool:
        now = self._clock()
        return now - self._written >= min(max(2.0, (now - self._started) / 10), 600.0)

    def _flush(self) -> None:
        if self._held is not None:
            self._next_iteration = math.ceil(1.5 * self._held[0])
            self._write(self._held[1])

    def _write(self, line: str, style: str = "") -> None:
        self._held, self._written = None, self._clock()
        self._screen.line(line, style)


def _row(event: _Iteration) -> str:
    seconds = f"{event.seconds:.2f}"
    if isinstance(event, TrainingIteration):
        return _TRAINING.format(event.iteration, event.paths, text.number(event.bound), seconds)
    if isinstance(event, SamplingIteration):
        values = text.number(event.objective), text.number(event.evpi)
        return _SAMPLING.format(event.iteration, event.scenarios, *values, seconds)
    bounds = text.number(event.lower_bound), text.number(event.upper_bound)
    return _BENDERS.format(event.iteration, *bounds, text.gap(event.gap), event.cuts, seconds)
