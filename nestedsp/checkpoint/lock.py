"""Keeps two runs from writing one checkpoint, where the file system can."""

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from nestedsp.errors import CheckpointError, NestedspWarning
from nestedsp.files import remove_drafts

if sys.platform == "win32":
    import msvcrt

    def _set_lock(descriptor: int, held: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    def _set_lock(descriptor: int, held: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the checkpoint's lock, or warn that there is none to be had.

    Only the operating system's lock counts, since it ends with the process. A marker file would
    outlive a killed run, and no other machine could tell that it is stale.
    """
    # The checkpoint itself cannot carry the lock, since every save replaces it.
    real = path.resolve()
    lock = real.with_name(f".{real.name}.lock")
    with ExitStack() as held:
        try:
            taken = _take(lock, held)
        except OSError as error:
            text = (
                f"cannot lock the checkpoint {path}: {error.strerror}. Going on without a lock, "
                "so make sure that no other run writes this file."
            )
            warnings.warn(text, NestedspWarning, stacklevel=1)
        else:
            if not taken:
                cause = "another run is writing this checkpoint, and holds its lock"
                hint = f"Wait for that run, or stop it. The lock is {lock}."
                raise CheckpointError(cause, str(path), hint=hint)
        remove_drafts(real)
        yield


def _take(lock: Path, held: ExitStack) -> bool:
    """Lock the file until `held` closes. False if another run has it."""
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        # A colleague's run made the file. Only NFS needs it to be writable.
        descriptor = os.open(lock, os.O_RDONLY)
    held.callback(_let_go, descriptor)
    try:
        _set_lock(descriptor, True)
    except OSError as error:
        # SMB and Windows say EACCES.
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            return False
        raise
    return True


def _let_go(descriptor: int) -> None:
    # Closing alone would leave the lock with any process that was forked meanwhile.
    with suppress(OSError):
        _set_lock(descriptor, False)
    with suppress(OSError):
        os.close(descriptor)
