"""What a sampling run has established so far, apart from any work in progress."""

import math
from dataclasses import astuple, dataclass, field, fields

import numpy as np

from nestedsp.arrays import State
from nestedsp.events import SamplingIteration
from nestedsp.results.intervals import Validation
from nestedsp.sampling.summary import SamplingSummary, SolvedTree
from nestedsp.sampling.validation import validation_from


@dataclass
class Record:
    """The fields' names are keys of the checkpoint."""

    mean_tails: bool
    """Whether tails hold means."""
    stochasticity: float
    """The tolerance on EVPI that shaped the newest tree."""
    tolerance: float
    """That of the newest solve."""
    status: str = "interrupted"
    stopped_by: str | None = None
    message: str | None = None
    filled: int = 0
    """The budget that the newest tree fills; 0 if it has room."""
    sampled_share: float = 0.0
    """How much of a tree that fills the budget gets sampled tails in place of means."""
    unmixed_from: int = 0
    """The row of the history after the last tree that filled a budget."""
    again: bool = False
    """Whether the tree being solved is the last one, under a tighter tolerance."""
    seconds: float = 0.0
    history: list[SamplingIteration] = field(default_factory=list)
    """Saved as an array, with columns iteration, scenarios, objective, EVPI and seconds."""
    last: SolvedTree | None = None

    def add(self, solved: SolvedTree) -> None:
        if self.again:
            self.again = False
            self.history.pop()
        found = solved.tree.scenarios, solved.objective, solved.evpi.root_evpi
        self.history.append(SamplingIteration(len(self.history) + 1, *found, self.seconds))
        self.last = solved
        if self.filled:
            self.unmixed_from = len(self.history)

    def summary(self, validation: State | None, maximize: bool) -> SamplingSummary:
        last = None if self.status in ("infeasible", "unbounded") else self.last
        found = (
            None if validation is None or last is None else validation_from(validation, maximize)
        )
        unsolved = validation.get("tree_doubt") if validation else None
        message = self.message or (found and _doubts(found, maximize, unsolved))
        if not message and last is not None and last.summary.unproved:
            message = f"the last tree is not proved optimal: {last.summary.message}"
        history = tuple(self.history)
        return SamplingSummary(self.status, self.stopped_by, message or None, history, last, found)

    def snapshot(self) -> State:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "history": np.array([astuple(row) for row in self.history], float).reshape(-1, 5),
            "last": None if self.last is None else self.last.snapshot(),
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "Record":
        saved = {each.name: state[each.name] for each in fields(cls)}
        rows = state["history"].tolist()
        saved["history"] = [SamplingIteration(int(row[0]), int(row[1]), *row[2:]) for row in rows]
        saved["last"] = state["last"] and SolvedTree.from_snapshot(state["last"])
        return cls(**saved)


def _doubts(validation: Validation, maximize: bool, unsolved: str | None) -> str:
    """Why a side of the validation is not finite, or not proved."""
    trees, paths = validation.lower, validation.upper
    if maximize:
        trees, paths = -paths, -trees
    doubts = []
    if validation.infeasible_paths:
        doubts.append(
            f"{validation.infeasible_paths:,} of {validation.paths:,} validation paths are "
            "infeasible after these decisions, so the paths give no bound"
        )
    if paths.mean == -math.inf:
        doubts.append("the last stage of a validation path is unbounded")
    if trees.mean == math.inf:
        doubts.append("a validation tree is infeasible, and so is the problem")
    if unsolved:
        doubts.append(unsolved)
    elif trees.mean == -math.inf:
        doubts.append("a validation tree is unbounded, so the trees give no bound; try larger ones")
    return "; ".join(doubts)
