"""The ways in which the loop can end without closing the gap."""

from typing import NamedTuple


class Verdict(NamedTuple):
    status: str
    """"infeasible", "unbounded", "stalled" when no cut can close the gap, or "unproved"."""
    message: str | None


class VerdictError(Exception):
    """Ends the loop from within a step."""

    def __init__(self, status: str, message: str) -> None:
        self.verdict = Verdict(status, message)


class UnboundedError(Exception):
    """The objective improves without end along some ray, unless the problem is infeasible."""
