"""Children from a scrambled Sobol sequence."""

from dataclasses import dataclass

import numpy as np

from nestedsp.plugin import Floats, Request, Sample

_BITS = 30


@dataclass(frozen=True)
class Sobol:
    """Scrambled Sobol points: unbiased, and spread more evenly than independent draws."""

    balanced: bool = False
    """Round the number of children down to a power of two, where the points are most even."""

    def sample(self, request: Request) -> Sample:
        count = 1 << (request.count.bit_length() - 1) if self.balanced else request.count
        return Sample(sobol_draws(request, count), np.full(count, 1 / count))


def sobol_draws(request: Request, count: int) -> Floats:
    """The start of a newly scrambled sequence; independent draws if only a simulator can draw."""
    dimension = request.distribution.dimension
    if not dimension:
        return request.distribution.simulate(request.rng, count)
    # Every run imports this module, and scipy.stats takes half a second to load.
    from scipy.stats import qmc

    covered = min(dimension, qmc.Sobol.MAXDIM)
    engine = qmc.Sobol(covered, bits=_BITS, rng=int(request.rng.integers(2**63)))
    cells = np.hstack(
        [
            engine.random_base2((count - 1).bit_length())[:count],
            request.rng.integers(2**_BITS, size=(count, dimension - covered)) / 2**_BITS,
        ]
    )
    # The middle of a cell is never 0, where an inverse distribution may be infinite.
    return request.distribution.transform(cells + 0.5 / 2**_BITS)
