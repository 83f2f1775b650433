"""Decides when to save, and keeps a failed save from ending the run."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from nestedsp.arrays import State
from nestedsp.checkpoint.file import write_checkpoint
from nestedsp.errors import NestedspError
from nestedsp.events import Event, Message

DEFAULT_SECONDS = 60.0
_DEFAULT_SHARE = 0.01
"""The default interval grows until saving takes no more than this share of the time."""


class Saver:
    """Writes one run's checkpoint. `every` is in seconds; None chooses the interval."""

    def __init__(self, path: Path, every: float | None, emit: Callable[[Event], None]) -> None:
        self._path = path
        self._every = every
        self._emit = emit
        self._due = -math.inf
        self._requested = False
        self._failing = False

    def request(self) -> None:
        """Save at the next safe point. A signal handler may call this."""
        self._requested = True

    def save_if_due(self, snapshot: Callable[[], State]) -> None:
        requested, self._requested = self._requested, False
        if requested or time.monotonic() >= self._due:
            self.save(snapshot, announce=requested)

    def save(self, snapshot: Callable[[], State], announce: bool = False) -> None:
        """Save now. A failure is always told; success if asked, or if it ends a run of failures."""
        started = time.monotonic()
        try:
            write_checkpoint(self._path, snapshot())
        except (OSError, MemoryError, NestedspError) as error:
            self._failing = True
            cause = getattr(error, "cause", None) or getattr(error, "strerror", None) or repr(error)
            text = f"could not save the checkpoint {self._path}: {cause}; any earlier one is kept"
            self._emit(Message(text, warning=True))
        else:
            if announce or self._failing:
                self._emit(Message(f"Saved the checkpoint {self._path}"))
            self._failing = False
        now = time.monotonic()
        chosen = max(DEFAULT_SECONDS, (now - started) / _DEFAULT_SHARE)
        self._due = now + (chosen if self._every is None else self._every)
