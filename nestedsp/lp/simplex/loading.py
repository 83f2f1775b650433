"""Finds the kernel's machine code, compiling it if no process has done so yet.

numba's own cache would need numba imported, and misses changes in the files that a function calls.
"""

import ctypes
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from nestedsp.errors import NestedspWarning
from nestedsp.stopping import stoppable

ENTRY = "nestedsp_simplex"
_PACKAGE = Path(__file__).parent
_SOURCES = ("kernel/*.py", "memory.py", "compiler.py")
_LOG = logging.getLogger("nestedsp")
_lock = threading.Lock()
_loaded: list[Any] = []
"""After the first try, the function or None."""


def load(announce: Callable[[str], None] = _LOG.warning) -> bool:
    """Make the compiled simplex ready, or warn once and return False."""
    with stoppable(), _lock:
        if not _loaded:
            try:
                _loaded.append(_link(announce))
            except Exception as error:  # A broken compiler can raise anything.
                _loaded.append(None)
                warnings.warn(
                    f"numba cannot load, so the slower LP backend does all the work: {error}",
                    NestedspWarning,
                    stacklevel=2,
                )
    return _loaded[0] is not None


def entry() -> Callable[[Any], None]:
    """The kernel's `run`. A call releases the GIL."""
    if not load():
        raise RuntimeError("the compiled simplex is not available: ask load() first")
    return _loaded[0]


def host_machine() -> tuple[Any, str]:
    """LLVM's target for this processor, and a description of both."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
    return machine, f"{llvm.llvm_version_info} {triple} {cpu} {features}"


def _compile(announce: Callable[[str], None], output: Path) -> None:
    announce("Compiling the simplex for this machine. It takes some seconds, and happens once.")
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    # numba would optimise each function again in every caller. The compiler does it once.
    settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-m", f"{__package__}.compiler", str(output)]
    # It outlives a run that is stopped, or runs with a short time limit would never get the code.
    done = subprocess.run(
        command,
        env=settings,
        input="",
        capture_output=True,
        errors="replace",
        start_new_session=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip().rpartition("\n")[2] or "the compiler was ended")


def save(code: bytes, path: Path) -> None:
    """Writes it with a checksum, since others may read it meanwhile."""
    path.write_bytes(hashlib.sha256(code).digest() + code)


def _link(announce: Callable[[str], None]) -> Any:
    import llvmlite.binding as llvm

    machine, description = host_machine()
    code = _cached(_file_name(description), lambda output: _compile(announce, output))
    if not code:
        raise OSError("the compiled code could not be read back")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(ENTRY))
    function.owner = engine
    return function


def _file_name(machine: str) -> str:
    key = hashlib.sha256(machine.encode())
    for source in sorted(path for name in _SOURCES for path in _PACKAGE.glob(name)):
        key.update(source.read_bytes())
    return f"simplex-{key.hexdigest()[:24]}.bin"


def _cached(name: str, build: Callable[[Path], None]) -> bytes:
    for folder in _folders():
        if code := _read(folder / name):
            return code
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            continue
        with ExitStack() as stack:
            # Where there are no locks, those who start together each compile.
            with suppress(OSError, ImportError):
                import fcntl

                fcntl.flock(stack.enter_context(open(folder / "simplex.lock", "a")), fcntl.LOCK_EX)
            if not _read(folder / name):
                build(folder / name)
            return _read(folder / name)
    raise OSError("no folder can be written; name one in NUMBA_CACHE_DIR")


def _read(path: Path) -> bytes:
    """Empty if the file is missing, half written or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return b""
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else b""


def _folders() -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen) / "nestedsp" if chosen else _PACKAGE / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nestedsp"
    # The file is run, so a shared place will do only if nobody else can write there.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"nestedsp-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private
