import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from nestedsp.lp.simplex import load, loading, repays_loading, serves
from tests.support.command_line import BREWERY


def python(code, **environment):
    command = [sys.executable, "-W", "always", "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_once_compiled_it_loads_in_silence_without_numba():
    assert load()
    done = python(
        "import sys; from nestedsp.lp.simplex import load\n"
        "print('llvmlite' in sys.modules, load(), 'numba' in sys.modules)"
    )
    assert (done.stdout.split(), done.stderr) == (["False", "True", "False"], "")


@pytest.mark.parametrize("broken", ["numba", "llvmlite"])
def test_a_broken_compiler_gives_one_warning(tmp_path, broken):
    (tmp_path / f"{broken}.py").write_text("raise ImportError('built for another numpy')")
    done = python(
        "from nestedsp.lp.simplex import load; print(load(), load())",
        **dict.fromkeys(
            ["PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], str(tmp_path)
        ),
    )
    assert done.stdout.split() == ["False", "False"]
    assert done.stderr.count("built for another numpy") == 1


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The installation's cannot be written, even by root, so the user's serves."""
    (tmp_path / "installation").touch()
    places = [tmp_path / "installation" / "__pycache__", tmp_path / "user"]
    monkeypatch.setattr(loading, "_folders", lambda: iter(places))
    return places


def test_many_who_start_together_compile_once(folders):
    builds = []

    def build(output):
        builds.append(time.sleep(0.1))
        loading.save(b"code", output)

    with ThreadPoolExecutor(100) as pool:
        assert set(pool.map(lambda _: loading._cached("a", build), range(100))) == {b"code"}
    assert len(builds) == 1


def test_a_damaged_file_is_compiled_again(folders):
    loading._cached("a", partial(loading.save, b"old code"))
    (folders[1] / "a").write_bytes((folders[1] / "a").read_bytes()[:-1])
    assert loading._cached("a", partial(loading.save, b"new code")) == b"new code"


def test_with_nowhere_to_write_it_says_what_to_set(folders):
    folders.pop()
    with pytest.raises(OSError, match="NUMBA_CACHE_DIR"):
        loading._cached("a", partial(loading.save, b"code"))


def test_a_small_problem_loads_no_compiler():
    done = python(
        "import sys, nestedsp\n"
        f"nestedsp.evpi({str(BREWERY)!r})\n"
        "print({'llvmlite', 'numba'} & sys.modules.keys())"
    )
    assert done.stdout.strip() == "set()"


def test_a_change_to_any_compiled_file_or_the_machine_changes_the_name(tmp_path, monkeypatch):
    copy = shutil.copytree(loading._PACKAGE, tmp_path / "simplex")
    monkeypatch.setattr(loading, "_PACKAGE", copy)
    files = [*copy.glob("kernel/*.py"), copy / "memory.py", copy / "compiler.py"]
    names = {loading._file_name("this"), loading._file_name("other")}
    for path in files:
        path.write_text(path.read_text() + "\n")
        names.add(loading._file_name("this"))
    assert len(names) == len(files) + 2


def test_small_work_and_huge_lps_stay_with_the_backend():
    assert [repays_loading(solves, 19 * solves) for solves in (20, 30_000)] == [False, True]
    assert [serves(500), serves(5000)] == [True, False]
