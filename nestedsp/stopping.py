"""Threads that can be abandoned, and the marks that tell when that leaves a run fit to save.

Nothing can make a thread leave an LP solver's presolve or a user's simulator. So whoever waits for
such a thread stops waiting, and the thread ends as soon as it is back in Python.
"""

import contextvars
import threading
from collections.abc import Callable
from contextlib import ContextDecorator


class Abandoned(BaseException):
    """Unwinds a thread that nobody waits for any longer. Only clean-up may catch it."""


class Errand:
    """One thread's share of some work. Its helpers are abandoned with it."""

    def __init__(self) -> None:
        self.abandoned = False
        self.blocks: list[stoppable] = []
        """The marked blocks that the thread is in, outermost first."""
        self.helpers: set[Errand] = set()

    def abandon(self) -> bool:
        """Abandons it, from another thread. Returns whether it is held in a `stoppable` block."""
        # Set first: a block that is seen open below can then only be left by `Abandoned`.
        self.abandoned = True
        blocks = self.blocks.copy()
        for block in blocks:
            if block.cancel is not None:
                block.cancel()
        for helper in self.helpers.copy():
            helper.abandon()
        return bool(blocks)


class _Here(threading.local):
    def __init__(self) -> None:
        self.errand = Errand()
        self.is_ours = False


_here = _Here()
_running: set[Errand] = set()


class stoppable(ContextDecorator):  # Named as contextlib's are.
    """Marks a block or function that changes nothing that a checkpoint holds.

    A run that is told to stop saves without waiting for it. `phase` names it in the log, and
    `cancel` is called from another thread to end it sooner.
    """

    def __init__(self, phase: str = "", cancel: Callable[[], None] | None = None) -> None:
        self.phase = phase
        self.cancel = cancel

    def __enter__(self) -> None:
        errand = _here.errand
        errand.blocks.append(self)
        if errand.abandoned:
            raise Abandoned

    def __exit__(self, *failure: object) -> None:
        errand = _here.errand
        errand.blocks.pop()
        if errand.abandoned:
            raise Abandoned


def is_our_thread() -> bool:
    return _here.is_ours


def has_stragglers() -> bool:
    """Whether any abandoned work is still running."""
    return any(errand.abandoned for errand in _running.copy())


def as_errand(errand: Errand, work: Callable[[], None]) -> Callable[[], None]:
    """`work` for another thread, with this thread's context variables. It must not raise."""
    owner, variables = _here.errand, contextvars.copy_context()
    owner.helpers.add(errand)
    _running.add(errand)
    errand.abandoned = owner.abandoned

    def run() -> None:
        _here.errand, _here.is_ours = errand, True
        try:
            variables.run(work)
        finally:
            _running.discard(errand)
            owner.helpers.discard(errand)

    return run
