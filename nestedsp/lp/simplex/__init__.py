"""A compiled dual simplex that solves one LP for a whole batch of states and outcomes.

Importing this is cheap. `load` brings in the machine code, and only compiling imports numba.
"""

from nestedsp.lp.simplex.alike import Programs, solve_alike
from nestedsp.lp.simplex.batch import Bases, Jobs, Solutions, Target, Varying
from nestedsp.lp.simplex.loading import load
from nestedsp.lp.simplex.sizes import gains, repays_loading
from nestedsp.lp.simplex.solver import Simplex

__all__ = [
    "Bases",
    "Jobs",
    "Programs",
    "Simplex",
    "Solutions",
    "Target",
    "Varying",
    "gains",
    "load",
    "repays_loading",
    "solve_alike",
]
