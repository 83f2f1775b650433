"""Keeps two runs from writing one checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from nestedsp.errors import CheckpointError
from nestedsp.files import remove_drafts


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the checkpoint's lock, which the operating system lets go if this process dies."""
    # The checkpoint itself cannot carry the lock, since every save replaces it.
    real = path.resolve()
    lock = FileLock(real.with_name(f".{real.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise CheckpointError(
            "another run is writing this checkpoint, and holds its lock",
            str(path),
            hint=f"Wait for that run, or stop it. The lock is {lock.lock_file}.",
        ) from None
    except (OSError, NotImplementedError) as error:
        hint = "Keep it on a file system that supports flock."
        raise CheckpointError(
            f"cannot lock the checkpoint: {error}", str(path), hint=hint
        ) from None
    try:
        remove_drafts(real)
        yield
    finally:
        lock.release()
