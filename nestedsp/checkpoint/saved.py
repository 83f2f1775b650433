"""A run as its checkpoint holds it."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from nestedsp.arrays import State
from nestedsp.checkpoint.file import blaming, read_checkpoint
from nestedsp.checkpoint.problem import core_from, tree_from
from nestedsp.checkpoint.results import result_fields
from nestedsp.checkpoint.strategies import strategy_from
from nestedsp.files import PathLike
from nestedsp.registry.strategy import Strategy
from nestedsp.results.summary import NodeSolution


class SavedRun:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._stamp = _stamp(self.path)
        self.contents = contents = read_checkpoint(self.path)
        with blaming(self.path):
            self.command: str = contents["command"]
            self.finished: bool = contents["finished"]
            self.every: float | None = contents["checkpoint_every"]
            self.options: State = contents["options"]
            self.plugins: State = contents["plugins"]
            self.process: State = contents["problem"]["process"]
            self.core = core_from(contents["problem"]["core"])
            self.tree = None if contents["tree"] is None else tree_from(contents["tree"])
            stored = contents["solution"]
            self.solution = stored and NodeSolution(stored["primal"], stored["value"])
            self.seconds = {
                phase: contents["result"].get(f"{phase}_seconds", 0.0)
                for phase in ("read", "solve", "evpi")
            }

    def is_stale(self) -> bool:
        return self._stamp != _stamp(self.path)

    def blamed(self) -> AbstractContextManager[None]:
        """A block that takes the contents apart. What goes wrong in it is the file's fault."""
        return blaming(self.path)

    def strategy(self, kind: str, given: object = None) -> Strategy:
        with self.blamed():
            return strategy_from(kind, self.plugins[kind], given, str(self.path))

    def result_fields(self) -> dict[str, Any]:
        """The fields of the saved record, but for the solution."""
        with self.blamed():
            # Version 1 has the method only among its options.
            state = {"method": self.options["method"]} | self.contents["result"]
            return result_fields(self.command, state, self.core) | {"tree": self.tree}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
