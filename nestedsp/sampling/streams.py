"""Random streams that depend on the seed and a place in a tree, never on the order of work."""

from enum import IntEnum
from hashlib import blake2b

import numpy as np


class Use(IntEnum):
    """Keeps apart the streams of one place. A change to the numbers changes every seeded run."""

    TREE = 0
    CHILDREN = 1
    CHILD = 2
    TAIL = 3
    SHAPE = 4
    BOUND_TREE = 5
    PATHS = 6
    LOOKAHEAD = 7
    LATTICE = 8
    PASSES = 9
    TESTS = 10
    REPLAY = 11


def derive(key: int, use: Use, *place: int) -> int:
    """A key under 2**63, independent of that of any other arguments."""
    text = ",".join(map(str, (key, use.value, *place)))
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest()) >> 1


def stream(key: int, use: Use, *place: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(derive(key, use, *place)))
