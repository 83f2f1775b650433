"""The `nestedsp` command."""

import gc
import importlib.util
import sys


def main() -> None:
    # Looking for garbage while importing, and again at exit, is much of a short run's time.
    gc.disable()
    try:
        _put_off_numpy_tools()
        from nestedsp.cli.app import run

        gc.freeze()
        gc.enable()
        status = run(sys.argv[1:])
        gc.freeze()
        sys.exit(status)
    except KeyboardInterrupt:
        sys.exit(130)


def _put_off_numpy_tools() -> None:
    """scipy fetches every name in numpy. These load only when used, which saves a tenth."""
    import numpy

    for name in ("f2py", "polynomial", "testing"):
        spec = None if name in vars(numpy) else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])
