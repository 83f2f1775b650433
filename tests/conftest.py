import os

from nestedsp.lp import simplex


def pytest_configure(config):
    """Compiles the simplex first and for all processes, so that no test waits or hears of it."""
    os.environ.setdefault("NUMBA_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "numba"))
    simplex.load()
