"""The default number of threads, under cgroups laid out as Linux shows them."""

import os

import pytest

from nestedsp.execution.cores import available_cores

V2 = "42 32 0:39 {root} {folder} rw,relatime shared:9 - cgroup2 cgroup2 rw"
V1 = "33 32 0:30 {root} {folder} rw,relatime - cgroup cgroup rw,cpu,cpuacct"
HYBRID = "4:cpuset:/other\n3:cpu,cpuacct:/job/step\n0::/other"


@pytest.fixture(autouse=True)
def _sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)


@pytest.mark.parametrize(
    ("mount", "root", "groups", "quotas", "expected"),
    [
        (V2, "/", "0::/", {".": "200000 100000"}, 2),
        (V2, "/", "0::/", {".": "max 100000"}, 16),
        (V2, "/", "0::/", {".": "10000 100000"}, 1),
        (V2, "/", "0::/", {".": "125000 50000"}, 3),
        (V2, "/", "0::/", {".": "6400000 100000"}, 16),
        (V2, "/", "0::/a/b", {"a": "300000 100000", "a/b": "max 100000"}, 3),
        (V2, "/", "0::/a/b:c", {"a": "800000 100000", "a/b:c": "400000 100000"}, 4),
        (V2, "/", "0::/a/b", {"a/c": "100000 100000"}, 16),
        (V2, "/", "0::/../elsewhere", {".": "100000 100000"}, 16),
        (V2, "/", "0::/a", {".": "200000 100000", "a": "1 0"}, 2),
        (V2, "/", "nonsense", {}, 16),
        (V1, "/", HYBRID, {"job": "500000 100000", "job/step": "-1 100000"}, 5),
        (V1, "/", HYBRID, {".": "-1 100000", "other": "100000 100000"}, 16),
        (V1, "/job", HYBRID, {"step": "200000 100000"}, 2),
        (V1, "/job/step", HYBRID, {".": "150000 100000"}, 2),
        (V1, r"/a\134x2db", r"1:cpu:/a\x2db", {".": "100000 100000"}, 1),
    ],
)
def test_the_tightest_quota_counts(mount, root, groups, quotas, expected, tmp_path):
    top = tmp_path / "control groups"
    for name, quota in quotas.items():
        (top / name).mkdir(parents=True, exist_ok=True)
        files = {"cpu.max": quota}
        if mount == V1:
            files = dict(zip(["cpu.cfs_quota_us", "cpu.cfs_period_us"], quota.split(), strict=True))
        for file, text in files.items():
            (top / name / file).write_text(text + "\n")
    line = mount.format(root=root, folder=str(top).replace(" ", r"\040"))
    (tmp_path / "mountinfo").write_text(f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n{line}\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    assert available_cores(tmp_path) == expected


def test_without_cgroups_or_affinity_every_core_counts(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert available_cores(tmp_path) == os.cpu_count()
