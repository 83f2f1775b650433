"""The checkpoint file: its format version, atomic writing and careful reading."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from nestedsp.arrays import State
from nestedsp.checkpoint.codec import read_attribute, read_state, write_state
from nestedsp.errors import CheckpointError, NestedspError
from nestedsp.files import atomic_write
from nestedsp.version import __version__

FORMAT = "nestedsp checkpoint"
FORMAT_VERSION = 2
"""Version 1 lacks some optional members, so it is read as it is."""

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The structures of HDF5 1.10 carry checksums; the older default ones do not.
_HDF5_VERSIONS = ("v110", "v110")


def write_checkpoint(path: Path, state: State) -> None:
    """Replace the file, or leave it as it was."""
    # HDF5 cannot recover from a failed write, so it never meets the disk.
    image = io.BytesIO()
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    with h5py.File(image, "w", libver=_HDF5_VERSIONS) as file:
        write_state(file, state | header)
    with atomic_write(path, "wb") as stream:
        stream.write(image.getbuffer())


def read_checkpoint(path: Path) -> State:
    """The whole file, with every checksum verified."""
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise CheckpointError(f"cannot open the checkpoint: {error.strerror}", str(path)) from None
    with stream, blaming(path):
        start = stream.read(len(_SIGNATURE))
        if start != _SIGNATURE:
            cause = "it is not an HDF5 file" if start else "it is empty"
            raise CheckpointError(f"not a nestedsp checkpoint: {cause}", str(path))
        # Given an open file, HDF5 takes no lock, which many parallel file systems would refuse.
        with h5py.File(stream, "r") as file:
            _check_format(file, path)
            return read_state(file)


def _check_format(file: h5py.File, path: Path) -> None:
    if read_attribute(file, "format") != FORMAT:
        raise CheckpointError("not a nestedsp checkpoint, but some other HDF5 file", str(path))
    version = read_attribute(file, "format_version")
    if version > FORMAT_VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that nestedsp {__version__} reads",
            str(path),
            hint="Upgrade nestedsp to open it.",
        )


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong while taking the file's contents apart is the file's fault."""
    try:
        yield
    except (NestedspError, MemoryError):
        raise
    except Exception as error:
        raise CheckpointError(
            f"the checkpoint is {_damage(error)}",
            str(path),
            hint="If it is a copy, copy it again; otherwise start a new run.",
        ) from error


def _damage(error: Exception) -> str:
    if "truncated" in str(error):
        return "truncated"
    # These are HDF5's words for a Fletcher-32 mismatch.
    if "filter returned failure" in str(error):
        return "corrupt (a checksum does not match)"
    return f"corrupt ({type(error).__name__}: {error})"
