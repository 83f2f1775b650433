"""What an algorithm is given to reach the outside: an executor, listeners and a way to stop."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from nestedsp.events import Event
from nestedsp.execution.contract import Executor, Task
from nestedsp.execution.threads import ThreadExecutor

R = TypeVar("R")


class StoppedError(Exception):
    """Unwinds to the algorithm's loop, which returns what it has under `status`."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


@dataclass
class Interrupt:
    """Set from a signal handler to end the run at its next check."""

    requested: bool = False


@dataclass(frozen=True)
class Context:
    """The surroundings of one run. The default runs on the calling thread, in silence."""

    executor: Executor = field(default_factory=lambda: ThreadExecutor(1))
    emit: Callable[[Event], None] = lambda event: None
    on_safe_point: Callable[[], None] = lambda: None
    interrupt: Interrupt = field(default_factory=Interrupt)
    deadline: float = math.inf
    """On the clock of `time.monotonic`."""

    def check(self) -> None:
        """Raise `StoppedError` if the run was interrupted or is out of time."""
        if self.interrupt.requested:
            raise StoppedError("interrupted")
        if time.monotonic() >= self.deadline:
            raise StoppedError("limit")

    @property
    def check_in_task(self) -> Callable[[], None] | None:
        """`check`, for a task to call as it goes; None where tasks run in other processes."""
        return None if self.executor.remote else self.check

    def safe_point(self) -> None:
        """Declare that every `snapshot()` is consistent now, then check for a stop."""
        self.on_safe_point()
        self.check()

    def map(self, tasks: Sequence[Task[R]]) -> Iterator[tuple[int, R]]:
        """Each task's position and result as it finishes, checking for a stop meanwhile."""
        return self.executor.map(tasks, self.check)

    def within(self, seconds: float | None) -> "Context":
        """This context, ending no later than `seconds` from now."""
        if seconds is None:
            return self
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def share_of_time(self, share: float) -> float:
        """The moment when this share of the time that is left will have passed."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def quiet(self) -> "Context":
        """This context for an inner solve whose events would only confuse."""
        return replace(self, emit=lambda event: None)
