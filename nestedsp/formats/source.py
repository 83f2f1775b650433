"""From a file's bytes to plain text: unpacking, size limits, encodings and line ends."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

import numpy as np

from nestedsp.errors import InputError, TooLargeError
from nestedsp.formats.limits import Limits, raise_hint

_CHUNK = 1 << 20
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_ARCHIVES = {b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# How it differs from Latin-1. Like Windows, this keeps the five bytes that it lacks.
_WINDOWS_1252 = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}
_CONTROLS = bytes([*range(9), *range(14, 32), 127]).decode()
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_LINE_ENDS = re.compile("[\x85\u2028\u2029]")


def read_text(path: Path, limits: Limits) -> str:
    """The file as text whose lines end in a line feed."""
    with _reported(path):
        if not path.is_file() and path.exists():
            raise InputError("not a regular file", str(path))
        # The first pass keeps nothing, so that a file past the limits costs no memory.
        _check_size(path, limits)
        with open(path, "rb") as raw, _unpacked(raw, path) as file:
            return decode(file.read(), str(path))


def read_start(path: Path) -> str:
    """Roughly the first lines, for telling what kind of file this is."""
    with _reported(path), open(path, "rb") as raw, _unpacked(raw, path) as file:
        data = file.read(1 << 16)
    return data.decode(_marked_encoding(data) or "latin-1", errors="replace").lstrip("\ufeff")


def decode(data: bytes, name: str) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with its harmless variations removed."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            hint = "The file may be cut short or mix encodings. Save it as UTF-8."
            raise InputError(f"not valid {encoding.upper()}", name, line, hint=hint) from None
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    if not text.isascii():
        text = _LINE_ENDS.sub("\n", _INVISIBLE.sub("", unicodedata.normalize("NFC", text)))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS ends a file with Ctrl-Z, and some tools pad it with zeros.
    text = text.rstrip("\x1a\x00\n")
    _check_plain(text, name)
    return text


def _decode_line(line: bytes) -> str:
    """UTF-8 or else Windows-1252. A file edited on two systems may hold lines of both."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_WINDOWS_1252)


def _check_plain(text: str, name: str) -> None:
    # Looking for each character in turn is far quicker than the pattern.
    if any(control in text for control in _CONTROLS):
        found = re.search(f"(?m)^(?![*!#]).*?([{_CONTROLS}])", text)
        if found:
            cause = f"not a text file: it holds the control character {found[1]!r}"
            raise InputError(cause, name, text.count("\n", 0, found.start()) + 1)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, wide encodings show by where the zeros of the first ASCII characters fall.
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    wide = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return wide.get(zeros)


class _Metered(io.FileIO):
    """Reads in small steps, so that the position tells how much an unpacker has used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = path.stat().st_size
        self.step = max(self.size // 256, 64)

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(self.step if size is None or size < 0 else min(size, self.step))


def _check_size(path: Path, limits: Limits) -> None:
    size = lines = run = 0
    with _Metered(path) as raw, _unpacked(raw, path) as file:
        expected = 0
        if file is raw:
            expected, raw.step = raw.size, _CHUNK
        while expected <= limits.file_size and (chunk := file.read(_CHUNK)):
            size += len(chunk)
            # Unpacking a bomb all the way to the limit would take too long, so project its size.
            projected = size * raw.size // max(raw.tell(), 1)
            hopeless = size > limits.file_size // 16 and projected > 1.25 * limits.file_size
            expected = projected if hopeless else size
            codes = np.frombuffer(chunk, dtype=np.uint8)
            ends = np.flatnonzero((codes == 10) | (codes == 13))
            lengths = np.diff(ends, prepend=-1 - run, append=len(chunk)) - 1
            if lengths.max() > limits.line_length:
                line = lines + np.count_nonzero(codes[ends[: lengths.argmax()]] == 10) + 1
                cause = f"the line is longer than the limit of {limits.line_length:,} bytes"
                raise TooLargeError(cause, str(path), int(line), hint=raise_hint("line_length"))
            lines, run = lines + chunk.count(b"\n"), int(lengths[-1])
    if expected > limits.file_size:
        cause = f"the file's unpacked size is over the limit of {limits.file_size:,} bytes"
        raise TooLargeError(cause, str(path), hint=raise_hint("file_size"))


@contextmanager
def _unpacked(raw: IO[bytes], path: Path) -> Iterator[IO[bytes]]:
    start = raw.read(8)
    raw.seek(0)
    for mark, archive in _ARCHIVES.items():
        if start.startswith(mark):
            hint = "Unpack it first. Files packed with gzip, bzip2 or xz are read directly."
            raise InputError(f"this is a {archive} archive", str(path), hint=hint)
    packer = next((name for mark, name in _PACKERS.items() if start.startswith(mark)), None)
    if packer is None:
        yield raw
        return
    damage = (EOFError, OSError, import_module("zlib").error, import_module("lzma").LZMAError)
    try:
        with import_module(packer).open(raw) as file:
            yield file
    except damage as error:
        raise InputError(f"the packed file is damaged or cut short ({error})", str(path)) from None


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", str(path)) from None
