"""Which JSON format a file's name stands for, and where its companion is."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from nestedsp.errors import InputError
from nestedsp.files import PathLike

PACKED = ("", ".gz", ".bz2", ".xz")
_SUFFIX = re.compile(
    r"(?:(?:^|\.)(sof|problem|lattice))?\.json(?:\.gz|\.bz2|\.xz)?$", re.IGNORECASE
)
_OTHER = {"problem": "lattice", "lattice": "problem"}


def role(path: PathLike) -> str | None:
    """For MSPFormat "problem" or "lattice", for any other JSON file "sof", and else None."""
    found = _SUFFIX.search(os.path.basename(path))
    return (found[1] or "sof").lower() if found else None


def stem(path: Path) -> str:
    return _SUFFIX.sub("", path.name)


def companions(path: PathLike) -> list[Path]:
    """Where the other file of an MSPFormat problem may be."""
    if (other := _OTHER.get(role(path) or "")) is None:
        return []
    name = f"{stem(Path(path))}.{other}" if stem(Path(path)) else other
    return [Path(path).with_name(f"{name}.json{packed}") for packed in PACKED]


def msp_files(paths: Sequence[Path]) -> tuple[Path, Path]:
    """The problem file and the lattice file. Of two names that tell nothing, that is the order."""
    if len(paths) == 1 and (places := companions(paths[0])):
        found = next(filter(os.path.exists, places), None)
        if found is None and os.path.exists(paths[0]):
            hint = "Put it there, packed or not, or name both files."
            raise InputError(f"there is no {places[0].name} beside it", str(paths[0]), hint=hint)
        paths = [paths[0], found or paths[0]]
    if len(paths) != 2:
        raise InputError("MSPFormat is two files, NAME.problem.json and NAME.lattice.json")
    first, second = paths
    swapped = role(first) == "lattice" or role(second) == "problem"
    return (second, first) if swapped else (first, second)
