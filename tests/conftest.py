import os
import signal

from nestedsp.lp import simplex


def pytest_configure(config):
    # A shell starts background jobs deaf to Ctrl-C, which some tests press.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Compiled first and for all processes, so that no test waits for it or hears of it.
    os.environ.setdefault("NUMBA_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "numba"))
    simplex.load()
