"""Names the rows of a constraint, or of a list or dict of them, by labels or by positions."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nestedsp.modelling.expression import Constraint, Expression
from nestedsp.problem.names import Axis
from nestedsp.processes.labels import Labels, is_name
from nestedsp.processes.mistakes import mistake
from nestedsp.processes.tables import is_pandas, mapping_items, table_layout


def row_names(given: object) -> tuple[list[Constraint], list[str], tuple[Axis, ...] | None]:
    """The comparisons in `given`, what stands in brackets for each row, and the rows' axes.

    The axes are None if the comparisons of a list differ in theirs. A scalar's one name is empty.
    """
    if isinstance(given, Constraint):
        layout = given._difference._layout
        names = list(map(",".join, itertools.product(*map(_axis_names, layout))))
        if layout.labelled and len(set(names)) < len(names):
            names = [",".join(map(str, index)) for index in np.ndindex(layout.shape)]
        return [given], names, layout.described()
    if not isinstance(given, Iterable) or isinstance(given, str | Expression):
        raise mistake(
            f"expected a comparison of expressions, not {type(given).__name__}",
            hint="For example: `stage.constrain(x + y <= 10)`.",
        )
    keys, items = mapping_items(given) if isinstance(given, Mapping) else (None, list(given))
    keys = table_layout(given).axes[0] if is_pandas(given) else keys
    outer = replace(keys, declared=True) if keys else len(items)
    parts = [row_names(item) for item in items]
    names = [
        f"{head},{tail}" if tail else head
        for head, (_, tails, _) in zip(_axis_names(outer), parts, strict=True)
        for tail in tails
    ]
    if len(set(names)) < len(names):
        raise mistake("the commas in the labels of these constraints give two rows one name")
    inner = {axes for _, _, axes in parts}
    alike = inner.pop() if len(inner) == 1 else None
    axes = None if alike is None else (keys.items if keys else len(items), *alike)
    return [member for members, _, _ in parts for member in members], names, axes


def _axis_names(axis: Labels | int) -> Sequence[str]:
    """Labels name the rows, unless they are unfit or would take over another row's position."""
    positions = list(map(str, range(axis if isinstance(axis, int) else len(axis))))
    if isinstance(axis, int) or not axis.distinct or not all(map(is_name, axis.texts)):
        return positions
    taken = any(axis.places.get(text, place) != place for place, text in enumerate(positions))
    return positions if taken and not axis.declared else axis.texts
