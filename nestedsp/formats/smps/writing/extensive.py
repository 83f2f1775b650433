"""Writes a problem's extensive form as one MPS file."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from nestedsp.errors import TooLargeError
from nestedsp.files import PathLike, check_writable
from nestedsp.formats.packing import write_packed
from nestedsp.formats.smps.writing.mps import Names, mps_lines
from nestedsp.problem.assemble import assemble, by_node, tree_slabs
from nestedsp.problem.core import Core, Entries, Sense
from nestedsp.problem.problem import Problem
from nestedsp.problem.stages import StageData, stage_data
from nestedsp.problem.tree import Tree
from nestedsp.wording import unused

if TYPE_CHECKING:
    from nestedsp.modelling.randomness import RandomModel

MAX_SIZE = 100_000_000
"""Rows, columns and nonzeros in all. Writing takes about 100 bytes of memory for each."""


def write_extensive(problem: "Problem | RandomModel", path: PathLike) -> None:
    """Writes the extensive form in free MPS format, packed if the name ends in .gz, .bz2 or .xz.

    Node n's copy of row or column `name` is `name_n`. Costs are weighted by probability.
    """
    check_writable(path)
    problem = problem if isinstance(problem, Problem) else problem.problem()
    stages = stage_data(problem.core)
    _check_size(problem, stages)
    core = _extensive_core(problem.core, stages, problem.tree())
    rows, columns = list(core.row_names), list(core.column_names)
    sets = (unused(word, [core.objective_name]) for word in (Names.rhs, Names.ranges, Names.bounds))
    write_packed(path, mps_lines(core, Names(core.name, core.objective_name, rows, columns, *sets)))


def _check_size(problem: Problem, stages: list[StageData]) -> None:
    counts = problem.process.node_counts() or []
    size = sum(n * (x.height + x.width + len(x.row)) for n, x in zip(counts, stages, strict=False))
    # Past the limit on nodes, `Problem.tree` has the better message.
    if size > MAX_SIZE and sum(counts) <= problem.max_nodes:
        raise TooLargeError(
            f"the extensive form has {size:,} rows, columns and nonzeros, "
            f"over the limit of {MAX_SIZE:,}",
            hint="Use `nestedsp solve`, which never builds it, or write the problem as SMPS.",
        )


def _extensive_core(core: Core, stages: list[StageData], tree: Tree) -> Core:
    """The extensive form as a core of one stage."""
    assembly = assemble(stages, 0, tree_slabs(tree))
    lp, sign, names = assembly.lp, -1.0 if core.maximize else 1.0, Names.of(core)
    low, high = lp.row_lower, lp.row_upper
    # The end nearer to zero is the right-hand side, so the range's rounding falls on the other.
    sense = np.where(np.abs(low) < np.abs(high), Sense.GREATER, Sense.LESS) * (low != high)
    ranged = np.isfinite(low) & np.isfinite(high) & (low != high)
    height, width = len(low), len(lp.cost)
    rows = _copies(names.rows, core.rows, tree)
    return Core(
        name=names.problem,
        objective_name=unused(names.objective, rows),
        stage_names=("all",),
        column_names=_copies(names.columns, core.columns, tree),
        row_names=rows,
        column_start=np.array([0, width]),
        row_start=np.array([0, height]),
        cost=sign * lp.cost,
        lower=lp.lower,
        upper=lp.upper,
        sense=sense,
        rhs=np.where(sense == Sense.GREATER, low, high),
        range=np.subtract(high, low, out=np.full(height, np.nan), where=ranged),
        matrix=csr_array(
            (lp.matrix.values, lp.matrix.columns, lp.matrix.starts), shape=(height, width)
        ),
        entries=(Entries.of([]),),
        constant=sign * assembly.constant,
        maximize=core.maximize,
        integer=None if core.integer is None else by_node(core, tree, core.integer),
    )


def _copies(names: Sequence[str], of: Callable[[int], slice], tree: Tree) -> tuple[str, ...]:
    own = [names[of(stage)] for stage in range(tree.stages)]
    nodes = enumerate(tree.stage.tolist())
    return tuple(f"{name}_{node}" for node, stage in nodes for name in own[stage])
