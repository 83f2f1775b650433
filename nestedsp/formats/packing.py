"""Writes text to a file, packed if the file's name says so."""

import gzip
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from itertools import islice
from typing import IO, Any

from nestedsp.files import PathLike, atomic_write


def write_packed(path: PathLike, lines: Iterable[str]) -> None:
    """Packs the lines if `path` ends in .gz, .bz2 or .xz."""
    rest, suffix = iter(lines), os.path.splitext(path)[1].lower()
    with atomic_write(path, "wb") as file, _packed(file, suffix) as packed:
        while text := "".join(islice(rest, 10_000)):
            packed.write(text.encode())


def _packed(file: IO[bytes], suffix: str) -> AbstractContextManager[Any]:
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    packer = {".bz2": "bz2", ".xz": "lzma"}.get(suffix)
    return nullcontext(file) if packer is None else import_module(packer).open(file, "wb")
