"""Finds the core, time and stoch file from whatever the user names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from nestedsp.errors import InputError
from nestedsp.files import PathLike
from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.core.dialects import refuse_other_format
from nestedsp.formats.smps.records import Source
from nestedsp.formats.source import read_start, read_text
from nestedsp.wording import listed, suggestion

ROLES = ("core", "time", "stoch")

_EXTENSIONS = {
    **dict.fromkeys([".cor", ".core", ".mps"], "core"),
    **dict.fromkeys([".tim", ".time"], "time"),
    **dict.fromkeys([".sto", ".stoch", ".stoc"], "stoch"),
    ".smps": "listing",
}
_HEADERS = {
    "ROWS": "core",
    **dict.fromkeys(["TIME", "PERIODS"], "time"),
    **dict.fromkeys(["STOCH", "INDEP", "BLOCKS", "SCENARIOS", "NODES", "DISTRIB"], "stoch"),
}
_OTHER_CORES = (".lp", ".ltx", ".mpi", ".lng", ".mod", ".nl", ".gms", ".osil", ".glp")
_FORMS = "Give three SMPS files, their common stem, their folder or a .smps listing."


def find_files(paths: Sequence[PathLike], limits: Limits) -> list[Path]:
    """The core, time and stoch file, in this order."""
    given = [Path(path) for path in paths]
    try:
        if len(given) == 3:
            return _by_role(given)
        if len(given) != 1:
            raise InputError(f"expected one path or three, not {len(given)}", hint=_FORMS)
        return _from_one(given[0], limits)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", error.filename) from None


def split_name(path: Path) -> tuple[str, str | None]:
    """The stem, and the role that the extension gives."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)
    stem, extension = os.path.splitext(name)
    role = _EXTENSIONS.get(extension.lower())
    return (stem, role) if role else (path.name, None)


def _from_one(path: Path, limits: Limits) -> list[Path]:
    stem, role = split_name(path)
    if path.is_file() and role == "listing":
        return _from_listing(path, limits)
    folder = _smps_files(path) if path.is_dir() else []
    if folder:
        return _choose(folder, path, limits)
    if role and not path.exists():
        stem = path.name
    beside = _smps_files(path.parent) if path.parent.is_dir() else []
    namesakes = [file for file in beside if split_name(file)[0] == stem]
    if path.is_file() and role:
        namesakes = [path, *(x for x in namesakes if split_name(x)[1] not in (role, "listing"))]
    if namesakes:
        return _choose(namesakes, path, limits, beside)
    if path.is_file():
        _refuse_other_format(path)
    if path.exists():
        cause = "the folder holds no SMPS files" if path.is_dir() else "not an SMPS file name"
        raise InputError(cause, str(path), hint=_FORMS)
    known = {name for file in beside for name in (file.name, split_name(file)[0])}
    hint = suggestion(path.name, sorted(known)) or _FORMS
    raise InputError("no such file, folder or stem of SMPS files", str(path), hint=hint)


def _smps_files(folder: Path) -> list[Path]:
    # Hidden files are left out: macOS puts a ._ twin beside each file that it copies.
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(file for file in files if split_name(file)[1] and file.is_file())


def _choose(
    files: list[Path], given: Path, limits: Limits, beside: Sequence[Path] = ()
) -> list[Path]:
    found = {role: [x for x in files if split_name(x)[1] == role] for role in (*ROLES, "listing")}
    # An .mps file beside a .cor file is most likely its exported extensive form.
    found["core"] = [x for x in found["core"] if ".mps" not in x.name.lower()] or found["core"]
    if len(found["stoch"]) == 1 and not found["listing"]:
        # Several stoch files often share the folder's only core or time file.
        for role in ("core", "time"):
            others = [file for file in beside if split_name(file)[1] == role]
            found[role] = found[role] or (others if len(others) == 1 else [])
    if all(len(found[role]) == 1 for role in ROLES):
        return [found[role][0] for role in ROLES]
    if len(found["listing"]) == 1 and not all(found[role] for role in ROLES):
        return _from_listing(found["listing"][0], limits)
    missing = next((role for role in ROLES if not found[role]), None)
    if missing == "core":
        stems = {split_name(file)[0] for file in files}
        for file in sorted(files[0].parent.iterdir()):
            if file.stem in stems and file.suffix.lower() in _OTHER_CORES and file.is_file():
                _refuse_other_format(file)
    if missing:
        names = listed((x.name for x in beside if split_name(x)[1] == missing), 40)
        hint = f"Name all three files. This folder has: {names}." if names else _FORMS
        raise InputError(f"found no {missing} file", str(given), hint=hint)
    choices = [
        f"several {role} files: {listed((file.name for file in found[role]), 40)}"
        for role in reversed(ROLES)
        if len(found[role]) > 1
    ]
    hint = "Choose one: name the three files, or their common stem."
    raise InputError(f"found {'; '.join(choices)}", str(given), hint=hint)


def _from_listing(listing: Path, limits: Limits) -> list[Path]:
    files = []
    for line, text in enumerate(read_text(listing, limits).split("\n", 1000), 1):
        name = text.strip().strip('"')
        if not name or name[0] in "*#!":
            continue
        # Listings travel, so a path of another machine is also tried as a file beside the listing.
        foreign = PureWindowsPath(name)
        tried = [listing.parent / form for form in (name, foreign.as_posix(), foreign.name)]
        file = next((file for file in tried if os.path.isfile(file)), None)
        if file is None:
            hint = suggestion(foreign.name, (x.name for x in _smps_files(listing.parent)))
            raise InputError("no such file", str(listing), line, name[:200], hint)
        files.append(file)
    if len(files) != 3:
        cause = f"a listing names three files, one a line, but this names {len(files)}"
        raise InputError(cause, str(listing))
    return _by_role(files)


def _by_role(files: list[Path]) -> list[Path]:
    for file in files:
        if file.exists() and not file.is_file():
            raise InputError("not a file", str(file), hint=_FORMS)
        if not file.exists():
            beside = _smps_files(file.parent) if file.parent.is_dir() else []
            hint = suggestion(file.name, (other.name for other in beside))
            raise InputError("no such file", str(file), hint=hint)
    roles = [split_name(file)[1] for file in files]
    if set(roles) != set(ROLES):
        roles = [_role(file) for file in files]
    for role in ROLES:
        if roles.count(role) > 1:
            same = listed(str(file) for file, its in zip(files, roles, strict=True) if its == role)
            hint = "Give one core, one time and one stoch file."
            raise InputError(f"several {role} files: {same}", hint=hint)
    return [files[roles.index(role)] for role in ROLES]


def _refuse_other_format(file: Path) -> None:
    refuse_other_format(Source(str(file), read_start(file)))


def _role(file: Path) -> str:
    """Tells which of the three files this is, by its first telling header or its extension."""
    for line in read_start(file).splitlines():
        words = line.upper().split()
        if words and words[0] in _HEADERS:
            return _HEADERS[words[0]]
    role = split_name(file)[1]
    if role is None or role == "listing":
        _refuse_other_format(file)
        hint = "Name it .cor, .tim or .sto."
        raise InputError("not a core, time or stoch file", str(file), hint=hint)
    return role
