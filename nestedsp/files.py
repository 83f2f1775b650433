"""Writing files so that a failure or an interruption never harms what was there."""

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


def check_writable(path: PathLike) -> None:
    """Raises InputError unless `atomic_write` can write here. Changes nothing."""
    with _reported(path):
        if not _is_stream(path):
            _create_beside(_target(path)).unlink()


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
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            with open(draft, mode, **text) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def remove_drafts(target: Path) -> None:
    """Removes what killed writers left beside this file. Nobody may be writing it now."""
    for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}{'[0-9a-f]' * 12}.part"):
        with suppress(OSError):
            draft.unlink()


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
    # Unlike tempfile, this gives the permissions of an ordinary new file.
    draft = target.with_name(f"{_draft_prefix(target)}{os.urandom(6).hex()}.part")
    draft.touch(exist_ok=False)
    return draft


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", os.fspath(path)) from error
