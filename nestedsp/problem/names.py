"""How the elements of arrays are named: `flow[north,2030]@2` is one of `flow` at stage 2."""

import datetime
import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Ints, Shape
from nestedsp.errors import InputError
from nestedsp.wording import listed, suggestion

Axis: TypeAlias = int | tuple[Hashable, ...]
"""Its labels, or its length if it has none."""

_NAME = re.compile(r"(.*?)(?:\[(.*)\])?(@\d+)?", re.DOTALL)


def label_text(label: Hashable) -> str:
    """A label as names spell it. Labels with the same text are the same, as are 7, 7.0 and "7"."""
    if isinstance(label, tuple):
        return ",".join(map(label_text, label))
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime):
        return label.isoformat().removesuffix("T00:00:00")
    return str(label)


def axis_labels(axis: Axis) -> Sequence[Hashable]:
    return range(axis) if isinstance(axis, int) else axis


def shape_of(axes: Sequence[Axis]) -> Shape:
    return tuple(len(axis_labels(axis)) for axis in axes)


def element_names(name: str, axes: Sequence[Axis], suffix: str = "") -> list[str]:
    """The names of an array's elements, with the last axis running fastest."""
    if not axes:
        return [name + suffix]
    texts = [map(str, range(a)) if isinstance(a, int) else map(label_text, a) for a in axes]
    return [f"{name}[{','.join(index)}]{suffix}" for index in itertools.product(*texts)]


def split_name(name: str) -> tuple[str, str | None, str]:
    """The array's bare name, the text in brackets if there is any, and the stage's suffix."""
    parts = _NAME.fullmatch(name)
    assert parts is not None
    return parts[1], parts[2], parts[3] or ""


def without_stage(name: str) -> str:
    return name.removesuffix(split_name(name)[2])


@dataclass(frozen=True, eq=False)
class Block:
    """Rows or columns of one stage, arranged as an array."""

    stage: int
    places: Ints
    """Counted within the stage."""
    axes: tuple[Axis, ...]


class Catalogue:
    """Finds a problem's rows, or its columns, by name: one at a time, or as whole arrays."""

    def __init__(
        self, noun: str, names: Sequence[str], start: Ints, axes: Mapping[str, tuple[Axis, ...]]
    ) -> None:
        self.noun = noun
        self.names = names
        self.start = start
        self._axes = axes

    @cached_property
    def arrays(self) -> dict[str, dict[str, list[Block]]]:
        """By bare name and by suffix. Only a file's names can put one array in several stages."""
        members: dict[tuple[str, str, int], list[tuple[int, str | None]]] = {}
        for stage, (begin, end) in enumerate(itertools.pairwise(self.start.tolist())):
            for place, name in enumerate(self.names[begin:end]):
                bare, label, suffix = split_name(name)
                members.setdefault((bare, suffix, stage), []).append((place, label))
        arrays: dict[str, dict[str, list[Block]]] = {}
        for (bare, suffix, stage), found in members.items():
            places, labels = zip(*found, strict=True)
            axes = self._axes.get(bare + suffix) or _spelt_axes(labels)
            block = Block(stage, np.array(places), axes)
            arrays.setdefault(bare, {}).setdefault(suffix, []).append(block)
        return arrays

    def by_position(self) -> list[str]:
        """The names as they would be if no array had labels."""
        names = list(self.names)
        for key, axes in self._axes.items():
            bare, _, suffix = split_name(key)
            for block in self.arrays.get(bare, {}).get(suffix, ()):
                numbers = block.places + self.start[block.stage]
                plain = element_names(bare, shape_of(axes), suffix)
                for number, name in zip(numbers.tolist(), plain, strict=True):
                    names[number] = name
        return names

    def find(self, key: object, stage: int | None = None) -> Block:
        """What a name or a model's variable stands for, at one stage.

        A name without a suffix is that of `stage` if one is given. Otherwise it is the first
        stage's, or else that of the only stage that has it.
        """
        if not isinstance(key, str):
            found = [self._block(*self._selected(key))]
        elif key in self._numbers:
            found = [self._block([key], ())]
        else:
            bare, label, suffix = split_name(key)
            found = self.arrays.get(bare, {}).get(suffix, []) if label is None else []
        found = [block for block in found if stage in (None, block.stage)]
        if not found and isinstance(key, str) and not split_name(key)[2]:
            found = [block for block in self.across(key) if stage in (None, block.stage)]
        if len(found) > 1:
            hint = f"Add the stage, as in '{key}@1', or use `result.table` for all stages."
            raise InputError(f"{len(found)} stages have a {self.noun} {key!r}", hint=hint)
        if not found:
            raise self._unknown(key, "" if stage is None else " at this stage")
        return found[0]

    def across(self, key: object) -> list[Block]:
        """What a name or a model's variable stands for, at every stage that has it."""
        if isinstance(key, str) and split_name(key)[2]:
            return [self.find(key)]
        if isinstance(key, str) and key in self.arrays:
            return [block for blocks in self.arrays[key].values() for block in blocks]
        names, axes = ([key], ()) if isinstance(key, str) else self._selected(key)
        plain = list(map(without_stage, names))
        suffixes = self.arrays.get(split_name(plain[0])[0], ())
        named = ([name + suffix for name in plain] for suffix in suffixes)
        blocks = [self._block(own, axes) for own in named if self._numbers.keys() >= set(own)]
        if not blocks:
            raise self._unknown(key)
        return blocks

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """An element with labels also answers to its position, unless that is another's label."""
        names = itertools.chain(enumerate(self.by_position()), enumerate(self.names))
        return {name: number for number, name in names}

    def _selected(self, key: object) -> tuple[list[str], tuple[Axis, ...]]:
        if self.noun != "variable" or not hasattr(key, "_selected"):
            raise self._unknown(key)
        return key._selected()

    def _block(self, names: Sequence[str], axes: tuple[Axis, ...]) -> Block:
        for name in names:
            if name not in self._numbers:
                raise self._unknown(name)
        numbers = np.array([self._numbers[name] for name in names])
        stages = self.start.searchsorted(numbers, side="right") - 1
        if stages.min() != stages.max():
            raise InputError(f"the variables {listed(names, 4)} belong to different stages")
        return Block(int(stages[0]), numbers - self.start[stages[0]], axes)

    def _unknown(self, key: object, where: str = "") -> InputError:
        known = dict.fromkeys([*self.names, *self.arrays])
        hint = None if where else suggestion(str(key), known)
        return InputError(f"there is no {self.noun} {key!r}{where}", hint=hint)


def _spelt_axes(labels: Sequence[str | None]) -> tuple[Axis, ...]:
    """The axes of an array of which only the names are known, as in a file."""
    if list(labels) == [None]:
        return ()
    positional = all(label == str(place) for place, label in enumerate(labels))
    return (len(labels) if positional else tuple(label or "" for label in labels),)
