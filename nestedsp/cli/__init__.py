"""The `nestedsp` command."""

import gc
import sys


def main() -> None:
    # Nothing that importing makes is garbage, and looking through it is a tenth of a short run.
    gc.disable()
    try:
        from nestedsp.cli.app import run

        gc.freeze()
        gc.enable()
        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
