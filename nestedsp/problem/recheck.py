"""Checks decisions against the rows and bounds of the user's own problem."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core
from nestedsp.problem.stages import StageData, stage_data
from nestedsp.problem.tree import Tree

_TOLERANCE = 1e-6
"""As a share of a row's terms, or of the largest value that a column takes; and at least this."""
_CELLS = 250_000
"""Held at one time."""


def breach(core: Core, tree: Tree, primal: Sequence[Floats]) -> str | None:
    """Names the first row or bound that the decisions of these first stages break, if any."""
    for stage, decisions in enumerate(primal):
        data, nodes = StageData(core, stage), tree.nodes(stage)
        entries = np.arange(len(data.row))
        summing = csr_array(
            (np.ones(len(entries)), (data.row, entries)), (data.height, len(entries))
        )
        largest = np.abs(decisions).max(axis=0, initial=0.0)
        step = _CELLS // (len(entries) + data.width + 1) + 1
        for begin in range(nodes.start, nodes.stop, step):
            chunk = np.arange(begin, min(begin + step, nodes.stop))
            values = tree.values[stage][tree.outcome[chunk]]
            terms = data.matrix.fill(values) * _operands(data, tree, primal[: stage + 1], chunk)
            activity, size = (summing @ terms.T).T, (summing @ np.abs(terms).T).T
            for what, value, ends, scale in (
                ("row", activity, data.row_bounds(values), size),
                (
                    "the bounds of",
                    decisions[chunk - nodes.start],
                    data.column_bounds(values),
                    largest,
                ),
            ):
                excess = np.maximum(ends[0] - value, value - ends[1])
                for node, place in np.argwhere(excess > _TOLERANCE * np.maximum(scale, 1.0))[:1]:
                    names = core.column_names[core.columns(stage)]
                    names = core.row_names[core.rows(stage)] if what == "row" else names
                    return (
                        f"the decisions break {what} {names[place]} at "
                        f"{tree.describe(int(chunk[node]))} by {excess[node, place]:.3g}"
                    )
    return None


def within_bounds(core: Core, tree: Tree, primal: Sequence[Floats]) -> list[Floats]:
    """The decisions, each moved to its bound if it lies beyond."""
    values = (table[tree.outcome[tree.nodes(stage)]] for stage, table in enumerate(tree.values))
    return [
        np.clip(decisions, *data.column_bounds(own))
        for decisions, data, own in zip(primal, stage_data(core), values, strict=True)
    ]


def _operands(data: StageData, tree: Tree, primal: Sequence[Floats], nodes: Ints) -> Floats:
    """For each node of the last stage of `primal`, the decision that each coefficient meets."""
    operands, last = np.empty((len(nodes), len(data.row))), len(primal) - 1
    for stage in range(last, int(data.column_stage.min(initial=last)) - 1, -1):
        used = data.column_stage == stage
        place = nodes - tree.stage_start[stage]
        operands[:, used] = primal[stage][place[:, None], data.column_offset[used]]
        nodes = tree.parent[nodes]
    return operands
