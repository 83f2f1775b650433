"""Array types, and the few vectorised idioms that the whole package shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]

State: TypeAlias = dict[str, Any]
"""A snapshot: arrays, numbers, strings, None, and dicts (string keys) or lists of these."""

_CACHED_CELLS = 32_768


def offsets(counts: Ints | Bools) -> Ints:
    """Where each run starts when runs of these lengths lie end to end, then the total."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=starts[1:])
    return starts


def ranges(starts: Ints, counts: Ints) -> Ints:
    """`arange(start, start + count)` for each pair, concatenated."""
    begin = offsets(counts)
    return np.arange(begin[-1]) + (starts - begin[:-1]).repeat(counts)


def distinct_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first row of each set of equal rows, in order of appearance, and each row's set."""
    count, width = table.shape
    if count <= 1 or width == 0:
        return np.arange(min(count, 1)), np.zeros(count, dtype=np.int64)
    # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bits.
    plain = table + 0.0 if table.dtype.kind == "f" else table.astype(np.int64)
    bits = np.ascontiguousarray(plain).view(np.uint64)
    # Blocks that fit in the processor's cache spare a huge table its trips to memory.
    step = _CACHED_CELLS // width + 1
    hashes = np.concatenate([_hash_rows(bits[at : at + step]) for at in range(0, count, step)])
    # A plain sort is ten times quicker than numbering, and settles the usual case.
    if len(run_starts(np.sort(hashes))) == count:
        return np.arange(count), np.arange(count)
    first, label = _number_by_appearance(hashes)
    if len(first) < count and not np.array_equal(bits[first][label], bits):
        first, label = _number_by_appearance(bits.view(f"V{8 * width}").ravel())
    return first, label


def distinct_numbers(keys: Ints) -> tuple[Ints, Ints]:
    """`distinct_rows` for whole numbers. Those in order or in a narrow range need no sorting."""
    if (keys[1:] >= keys[:-1]).all():
        starts = run_starts(keys)
        return starts, np.arange(len(starts)).repeat(np.diff(starts, append=len(keys)))
    keys = keys - keys.min()
    most = int(keys.max())
    if most > 4 * len(keys):
        return _number_by_appearance(keys)
    first = np.full(most + 1, len(keys), dtype=np.int32)
    np.minimum.at(first, keys, np.arange(len(keys), dtype=np.int32))
    ordered = np.sort(first[first < len(keys)])
    first[keys[ordered]] = np.arange(len(ordered))
    return ordered.astype(np.int64), first[keys]


def _hash_rows(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    salt = np.arange(1, bits.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed: NDArray[Any] = bits + salt
    for shift, multiplier in ((32, 0xBF58476D1CE4E5B9), (29, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(multiplier)
    mixed ^= mixed >> np.uint64(32)
    return mixed.sum(axis=1, dtype=np.uint64)


def _number_by_appearance(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    _, first, label = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return first[order], rank[label]


def coarse(values: Floats) -> Floats:
    """Rounded to about 11 digits, so that numbers that differ by noise mostly become equal."""
    mantissa, exponent = np.frexp(np.where(np.abs(values) < 1e-11, 0.0, values))
    return np.ldexp(np.round(mantissa * 2.0**37), exponent - 37)


def sum_by(labels: Ints, table: Floats) -> tuple[Ints, Floats]:
    """The distinct labels, ascending, and the sum of the rows that bear each."""
    if not len(labels):
        return labels, table
    if (labels[1:] < labels[:-1]).any():
        order = np.argsort(labels, kind="stable")
        labels, table = labels[order], table.take(order, axis=0)
    if len(starts := run_starts(labels)) == len(labels):
        return labels, table
    return labels[starts], np.add.reduceat(table, starts, axis=0)


def run_starts(labels: NDArray[Any]) -> Ints:
    """Where each run of equal labels begins."""
    return np.flatnonzero(np.concatenate([[len(labels) > 0], labels[1:] != labels[:-1]]))
