"""Output files: a failure never harms what was there."""

import os
import signal
import stat
import subprocess
import sys

import pytest

from nestedsp.errors import InputError
from nestedsp.files import atomic_write, check_writable

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    return tmp_path / "out.csv"


def write(path, text="new", error=None):
    with atomic_write(path) as file:
        file.write(text)
        if error:
            raise error


def test_text_is_utf8_with_its_own_line_ends(old):
    write(old, "é\r\n\n")
    assert old.read_bytes() == b"\xc3\xa9\r\n\n"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_error_keeps_the_old_file_and_leaves_nothing(old, error):
    with pytest.raises(error):
        write(old, error=error)
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


@posix
@pytest.mark.parametrize(
    ("mishap", "status", "message"),
    [
        ("os.kill(os.getpid(), 9)", -signal.SIGKILL, ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))", 1, "out.csv: cannot write: File"),
    ],
)
def test_a_kill_or_a_full_disk_keeps_the_old_file(old, mishap, status, message):
    code = f"""import os, resource, sys
from nestedsp.files import atomic_write
with atomic_write(sys.argv[1]) as file:
    file.write("x" * 100_000); {mishap}; file.write("more")"""
    done = subprocess.run([sys.executable, "-c", code, old], capture_output=True, text=True)
    assert (done.returncode, old.read_text()) == (status, "old")
    assert message in done.stderr


@posix
def test_links_and_permissions_stay(old):
    old.chmod(0o640)
    link = old.with_name("link.csv")
    link.symlink_to(old)
    write(link)
    assert (link.is_symlink(), old.read_text()) == (True, "new")
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as other_end:
        check_writable(pipe)
        write(pipe)
        assert other_end.read() == "new"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing/out.csv", "does not exist"),
        ("", "is a folder"),
        ("new/", "is a folder"),
        ("out.csv/inner", "cannot write"),
        ("x" * 300, "cannot write"),
    ],
    ids=range(5),
)
def test_paths_that_cannot_be_written(old, name, message):
    for action in (check_writable, write):
        with pytest.raises(InputError, match=message):
            action(f"{old.parent}/{name}")


def test_checking_changes_nothing(old):
    check_writable(old)
    check_writable(old.with_name("other"))
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])
