"""What checkpoints cost: `python benchmarks/checkpoint_cost.py [--validate N]`.

It times single saves of pltexpA6-6, which needs NESTEDSP_INSTANCES, and then the share that
checkpoints at the default interval take of a long sampling run. A share is measured within one run,
since it is smaller than the noise between two.
"""

import argparse
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import public

import nestedsp
from nestedsp.checkpoint.recorder import Recorder
from nestedsp.checkpoint.saver import Saver
from nestedsp.examples import pension

STEPS = ("__init__", "describe", "begin", "safe_point", "end")
"""All that a run does for its checkpoint."""


@contextmanager
def timed() -> Iterator[dict[str, list[float]]]:
    """The seconds of each call of each step, and under `save` of each save."""
    seconds: dict[str, list[float]] = defaultdict(list)

    def timing(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            started = time.perf_counter()
            try:
                return method(*arguments, **keywords)
            finally:
                seconds[method.__name__].append(time.perf_counter() - started)

        return call

    with ExitStack() as stack:
        for owner, name in [(Saver, "save"), *((Recorder, step) for step in STEPS)]:
            stack.enter_context(patch.object(owner, name, timing(getattr(owner, name))))
        yield seconds


def single_saves(path: Path) -> None:
    problem = public.read("pltexpA6-6")
    sizes = []
    with timed() as seconds:
        nestedsp.solve(
            problem,
            checkpoint=path,
            checkpoint_every=0,
            on_event=lambda event: sizes.append(path.stat().st_size / 1e6),
        )
    typical = statistics.median(seconds["save"][:-1])
    print(f"pltexpA6-6, a save during the run: {typical:.3f} s, up to {max(sizes):.1f} MB")
    print(
        f"pltexpA6-6, the last save: {seconds['save'][-1]:.3f} s, "
        f"{path.stat().st_size / 1e6:.1f} MB, after "
        f"{seconds['end'][0] - seconds['save'][-1]:.3f} s to work out every node's decisions"
    )


def share_of_a_run(validate: int, path: Path) -> None:
    problem = pension.model().problem()
    with timed() as seconds:
        started = time.perf_counter()
        nestedsp.sample(problem, validate=validate, checkpoint=path)
        total = time.perf_counter() - started
    spent = sum(sum(seconds[step]) for step in STEPS)
    print(
        f"pension, sampled and validated: {total:.1f} s, of which {spent:.2f} s for "
        f"{len(seconds['save'])} saves of up to {path.stat().st_size / 1e6:.1f} MB: "
        f"{spent / (total - spent):.2%} more (target: under 3%)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate", type=int, default=700, help="sets the long run's length")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        single_saves(Path(folder) / "solve.h5")
        share_of_a_run(arguments.validate, Path(folder) / "sample.h5")


if __name__ == "__main__":
    main()
