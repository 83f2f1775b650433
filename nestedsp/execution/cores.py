"""Counts the cores that this process may use, which in a batch job or container is not all."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def available_cores(process: Path = Path("/proc/self")) -> int:
    """The cores that it may run on, or its tightest cgroup CPU quota, rounded up, if less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    with suppress(OSError, ValueError):
        limits += map(_quota, _cgroup_folders(process))
    return min(limit for limit in limits if limit > 0)


def _cgroup_folders(process: Path) -> Iterator[Path]:
    """The process's cgroups for CPU time and all those above them, whose quotas bind it too."""
    groups = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).split("\n"):
        mount, _, source = line.partition(" - ")
        if group := groups.get(source.partition(" ")[0]):
            # A container's mount shows only the part of the hierarchy below `root`.
            root, folder = (Path(_unescaped(field)) for field in mount.split(" ")[3:5])
            if group.is_relative_to(root) and ".." not in group.parts:
                below = group.relative_to(root)
                yield from (folder / each for each in (below, *below.parents))


def _unescaped(field: str) -> str:
    return field.replace(r"\040", " ").replace(r"\134", "\\")


def _quota(folder: Path) -> int:
    """In whole cores; 0 or less if there is none, which version 2 writes as max and 1 as -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = " ".join((folder / name).read_text() for name in names).split()
            return math.ceil(int(quota) / int(period))
    return 0
