"""How long reading SMPS takes, how that grows with the file, and how soon a refusal comes.

NESTEDSP_INSTANCES=... python benchmarks/reading.py
"""

import bz2
import gzip
import lzma
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import public

import nestedsp
from nestedsp.errors import TooLargeError
from nestedsp.formats.smps import read_smps

*WATSON, STOCH = public.files("wati-10-256")


def best_time(action: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(action: Callable[[], object]) -> float:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def multiplied(copies: int) -> str:
    """The stoch file with each scenario so many times. A copy branches off in period 2."""
    title, header, *body, end = STOCH.read_text().splitlines()
    second_period = WATSON[1].read_text().splitlines()[3].split()[-1]
    lines = [title, header]
    for copy in range(copies):
        for line in body:
            if line.startswith(" SC "):
                _, name, parent, probability, period = line.split()
                if parent != "ROOT":
                    parent = f"{parent}.{copy}"
                elif copy:
                    parent, period = f"{name}.0", second_period
                line = f" SC {name}.{copy} {parent} {float(probability) / copies} {period}"
            lines.append(line)
    return "\n".join([*lines, end])


def compare_with_solving() -> None:
    print(f"{'problem':<14}{'read s':>8}{'solve s':>9}")
    for name in ("wati-10-256", "sgpf5y6"):
        reading = best_time(partial(public.read, name))
        solving = best_time(partial(nestedsp.solve, public.read(name)))
        print(f"{name:<14}{reading:>8.3f}{solving:>9.3f}")
    print(f"{'ssn':<14}{best_time(partial(public.read, 'ssn')):>8.3f}")
    deep = public.read("pltexpA7-16")
    print(f"listing the {len(deep.tree()):,} nodes of pltexpA7-16: {best_time(deep.tree):.3f} s")


def measure_growth(scratch: Path) -> None:
    print(f"\n{'copies':<8}{'scenarios':>10}{'file MB':>9}{'read s':>8}{'peak MB':>9}")
    for copies in (1, 10):
        (path := scratch / "many.sto").write_text(multiplied(copies))
        read = partial(read_smps, *WATSON, path)
        size = f"{copies:<8}{read().scenarios:>10}{path.stat().st_size / 1e6:>9.1f}"
        print(f"{size}{best_time(read):>8.3f}{peak_megabytes(read):>9.0f}")


def measure_refusals(scratch: Path) -> None:
    print(f"\n{'8 GiB in':<10}{'refused after s':>16}{'peak MB':>9}")

    def refuse() -> None:
        with suppress(TooLargeError):
            read_smps(*WATSON, scratch / "bomb.sto")
            raise AssertionError("the file was read")

    for packer in (gzip, bz2, lzma):
        (scratch / "bomb.sto").write_bytes(packer.compress((b"*" * 1023 + b"\n") * 4096) * 2048)
        print(f"{packer.__name__:<10}{best_time(refuse):>16.3f}{peak_megabytes(refuse):>9.0f}")


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    compare_with_solving()
    with tempfile.TemporaryDirectory() as scratch:
        measure_growth(Path(scratch))
        measure_refusals(Path(scratch))


if __name__ == "__main__":
    main()
