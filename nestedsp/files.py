"""Writing files so that a failure or an interruption never harms what was there."""

import errno
import glob
import os
import shutil
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

from nestedsp.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524}
"""How a file system says that it lacks a call. Linux's own ENOTSUPP, 524, has no name here."""


def check_writable(path: PathLike) -> None:
    """Raises InputError unless `atomic_write` can write here. Changes nothing."""
    with _reported(path):
        if not _is_stream(path):
            # Some mounts of object stores cannot rename, which is better learnt before a solve.
            target = _target(path)
            draft, renamed = _create_beside(target), _draft_name(target)
            try:
                _rename(draft, renamed)
            finally:
                draft.unlink(missing_ok=True)
                renamed.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """An open file that takes the place of `path` once the block ends without an error.

    Text is UTF-8, with line ends as written. An OSError becomes an InputError.
    """
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    with _reported(path):
        if _is_stream(path):
            with open(path, mode, **text) as file:
                yield file
            return
        target = _target(path)
        draft = _create_beside(target)
        try:
            # The target may be new, and many network file systems refuse chmod.
            with suppress(OSError):
                shutil.copymode(target, draft)
            with open(draft, mode, **text) as file:
                yield file
                file.flush()
                _sync(file.fileno())
            _rename(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(target.parent)


def remove_drafts(target: Path) -> None:
    """Removes what killed writers left beside this file. Nobody may be writing it now."""
    for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}{'[0-9a-f]' * 12}.part"):
        with suppress(OSError):
            draft.unlink()


def _sync(descriptor: int) -> None:
    """Wait for the disk, if the file system can. Any other error means that data were lost."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. The new file is in place even where this is refused."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(draft: Path, target: Path) -> None:
    try:
        os.replace(draft, target)
    except OSError as error:
        cause = f"a finished draft cannot be renamed to it ({error.strerror})"
        raise OSError(error.errno, cause) from error


def _draft_name(target: Path) -> Path:
    return target.with_name(f"{_draft_prefix(target)}{os.urandom(6).hex()}.part")


def _draft_prefix(target: Path) -> str:
    """Short enough for any file system, yet different for names that start alike."""
    name = target.name
    return f".{name}." if len(name) <= 40 else f".{name[:40]}~{zlib.crc32(os.fsencode(name)):x}."


def _is_stream(path: PathLike) -> bool:
    """Pipes and devices, such as /dev/stdout, are written to, never replaced."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _target(path: PathLike) -> Path:
    """The file to replace: a link stays, and what it points to changes."""
    target, name = Path(os.path.realpath(path)), os.fspath(path)
    if not name:
        raise InputError("cannot write: the file name is empty")
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise InputError("cannot write: this is a folder", name, hint="Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write: the folder {target.parent} does not exist", name)
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError("cannot write: the file is read-only", name)
    return target


def _create_beside(target: Path) -> Path:
    """An empty draft, with a new file's permissions but none that the target withholds."""
    draft, mode = _draft_name(target), 0o666
    with suppress(FileNotFoundError):
        mode &= target.stat().st_mode | stat.S_IWUSR
    draft.touch(mode, exist_ok=False)
    return draft


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", os.fspath(path)) from error
