"""Saving and resuming where the file system refuses calls, as network and FUSE mounts do."""

import errno
import fcntl
import os
import stat

import pytest

import nestedsp
from nestedsp.files import atomic_write
from tests.support.command_line import BREWERY, invoke

OPTIMUM = pytest.approx(-100805.520589, rel=2e-6)
"""Of the brewery example, from its extensive form."""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def refuse(monkeypatch):
    def patch(module, name, number):
        def refused(*arguments, **options):
            raise OSError(number, os.strerror(number))

        monkeypatch.setattr(module, name, refused)

    return patch


def stop_and_resume(path):
    """What each of the two runs wrote to standard error."""
    first = invoke("solve", BREWERY, "--checkpoint", path, "--max-iterations", 2, "-q")
    assert (first.status, nestedsp.load_result(path).iterations) == (1, 2)
    second = invoke("resume", path, "--iterations", "none", "-q")
    assert (second.status, nestedsp.load_result(path).objective) == (0, OPTIMUM)
    assert not list(path.parent.glob("*.part"))
    return first.err, second.err


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_flock_a_run_warns_and_goes_on_past_a_stale_marker(number, path, refuse):
    path.with_name(".run.h5.lock").write_text("4242\nanother-node\n")
    refuse(fcntl, "flock", number)
    for told in stop_and_resume(path):
        assert told.count("without a lock") == 1


def test_python_is_warned_too(path, refuse):
    refuse(fcntl, "flock", errno.ENOLCK)
    with pytest.warns(nestedsp.NestedspWarning, match="without a lock"):
        assert nestedsp.solve(BREWERY, checkpoint=path).objective == OPTIMUM


@pytest.mark.parametrize("number", [errno.EWOULDBLOCK, errno.EACCES])
def test_a_lock_that_is_held_is_not_taken_for_a_missing_one(number, path, refuse):
    refuse(fcntl, "flock", number)
    with pytest.raises(nestedsp.CheckpointError, match="another run"):
        nestedsp.solve(BREWERY, checkpoint=path)


def test_a_colleagues_lock_file_still_locks(path, monkeypatch):
    def read_only(name, flags, *more, opened=os.open):
        if str(name).endswith(".lock") and flags & os.O_RDWR:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(name, flags, *more)

    monkeypatch.setattr(os, "open", read_only)
    with open(path.with_name(".run.h5.lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "another run" in invoke("solve", BREWERY, "--checkpoint", path).err
    assert "lock" not in "".join(stop_and_resume(path))


def test_hdf5_takes_no_lock_of_its_own(path):
    nestedsp.solve(BREWERY, checkpoint=path)
    with open(path, "r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert nestedsp.load_result(path).objective == OPTIMUM


@pytest.mark.parametrize(
    ("call", "number"),
    [("chmod", errno.EPERM), ("chmod", 524), ("fsync", errno.EINVAL), ("fsync", errno.ENOSYS)],
)
def test_every_save_works_without(call, number, path, refuse):
    refuse(os, call, number)
    assert "could not save" not in "".join(stop_and_resume(path))


def test_a_private_file_stays_private_without_chmod(path, refuse):
    path.touch(0o600)
    refuse(os, "chmod", errno.EPERM)
    with atomic_write(path) as file:
        file.write("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)


@pytest.mark.parametrize("number", [errno.EIO, errno.EDQUOT])
def test_data_that_did_not_reach_the_disk_replace_nothing(number, path, refuse):
    path.write_text("old")
    refuse(os, "fsync", number)
    with pytest.raises(nestedsp.InputError, match="cannot write"), atomic_write(path) as file:
        file.write("new")
    assert path.read_text() == "old"


def test_the_file_is_synced_before_the_rename_and_the_folder_after(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    with atomic_write(path) as file:
        file.write("new")
    assert synced == [(path.stat().st_ino, False), (path.parent.stat().st_ino, True)]


@pytest.mark.parametrize("flag", ["--checkpoint", "--solution"])
def test_without_rename_the_path_is_refused_before_the_solve(flag, path, refuse):
    refuse(os, "replace", errno.ENOSYS)
    ending = invoke("solve", BREWERY, flag, path)
    assert (ending.status, ending.out, list(path.parent.iterdir())) == (2, "", [])
    assert "cannot be renamed" in ending.err
