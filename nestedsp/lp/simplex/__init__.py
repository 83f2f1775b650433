"""A compiled dual simplex that solves one LP for a whole batch of states and outcomes.

Importing this is cheap. `load` brings in the machine code, and only compiling imports numba.
"""

from nestedsp.lp.simplex.alike import Programs, differences, solve_alike
from nestedsp.lp.simplex.batch import Bases, Jobs, Solutions, Target, Varying
from nestedsp.lp.simplex.loading import load
from nestedsp.lp.simplex.sizes import repays_loading, serves
from nestedsp.lp.simplex.solver import Simplex

__all__ = [
    "Bases",
    "Jobs",
    "Programs",
    "Simplex",
    "Solutions",
    "Target",
    "Varying",
    "differences",
    "load",
    "repays_loading",
    "serves",
    "solve_alike",
]
