"""Contract suites for plugin authors, which run under any test framework.

Each takes a strategy or its "name:key=value", and raises `AssertionError` with all that is wrong.
"""

from nestedsp.testing.backend import check_backend
from nestedsp.testing.risk import check_risk
from nestedsp.testing.sampler import check_sampler
from nestedsp.testing.strategies import check_cuts, check_protocol

__all__ = ["check_backend", "check_cuts", "check_protocol", "check_risk", "check_sampler"]
