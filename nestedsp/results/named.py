"""One node's numbers by name, where an array's name gives all its elements."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.problem.names import Axis, Catalogue, shape_of

Presenter: TypeAlias = Callable[[Floats, tuple[Axis, ...], range | None], Any]
"""Makes what the user gets from flat values with these axes: one row, or a row for each node."""


def as_array(values: Floats, axes: tuple[Axis, ...], nodes: range | None) -> Any:
    shaped = values.reshape((*values.shape[:-1], *shape_of(axes)))
    return shaped if shaped.ndim else float(shaped)


class Named(dict[str, float]):
    """A dict of one stage's elements, which also takes an array's name or a model's variable."""

    def __init__(
        self, values: Iterable[float], catalogue: Catalogue, stage: int, present: Presenter
    ) -> None:
        names = catalogue.names[catalogue.start[stage] : catalogue.start[stage + 1]]
        super().__init__(zip(names, values, strict=True))
        self._catalogue, self._stage, self._present = catalogue, stage, present

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and super().__contains__(key):
            return super().__getitem__(key)
        try:
            block = self._catalogue.find(key, self._stage)
        except InputError as error:
            raise KeyError(" ".join(filter(None, (f"{error.cause}.", error.hint)))) from None
        numbers = block.places + self._catalogue.start[self._stage]
        values = [dict.__getitem__(self, self._catalogue.names[n]) for n in numbers.tolist()]
        return self._present(np.array(values), block.axes, None)

    def __contains__(self, key: object) -> bool:
        return self.get(key) is not None

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (list(self.values()), self._catalogue, self._stage, self._present)
