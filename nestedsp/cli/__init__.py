"""The `nestedsp` command."""

import gc
import sys


def main() -> None:
    # Looking for garbage while importing, and again at exit, is much of a short run's time.
    gc.disable()
    try:
        from nestedsp.cli.app import run

        gc.freeze()
        gc.enable()
        status = run(sys.argv[1:])
        gc.freeze()
        sys.exit(status)
    except KeyboardInterrupt:
        sys.exit(130)
