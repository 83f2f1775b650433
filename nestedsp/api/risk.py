"""What the option `risk` means for each command."""

from dataclasses import dataclass

from nestedsp.errors import InputError, UnsupportedError
from nestedsp.problem.problem import Problem
from nestedsp.registry.strategy import Strategy
from nestedsp.risk.nested import NestedRisk
from nestedsp.risk.total import TotalCvar

_WITHOUT_NESTED = {
    "evpi": "its figures are means over paths, and a nested measure is no such mean",
    "sample": "its tree grows by local EVPI, and its validation takes means over paths",
}
_WITHOUT_TOTAL = {
    "evpi": "foresight would choose the tail's threshold path by path, which leaves only the mean",
}
_WITHOUT_LIMIT = {"sample": "a limit ties together all the scenarios, and it sees only a few"}
_WITHOUT_LIMIT["train"] = _WITHOUT_LIMIT["sample"]


@dataclass(frozen=True)
class RiskChoice:
    """A run's attitude to risk. The default is the expectation, unasked."""

    name: str | None = None
    nested: NestedRisk | None = None
    total: TotalCvar | None = None

    @classmethod
    def of(cls, strategy: Strategy | None) -> "RiskChoice":
        if strategy is None:
            return cls()
        name, risk = strategy.spec or strategy.class_name, strategy.instance
        if not any(isinstance(measure, TotalCvar) for measure in risk.measures):
            return cls(name, None if risk.is_neutral else risk)
        if len(risk.measures) > 1:
            raise InputError("total-cvar measures whole scenarios, so it is given alone")
        return cls(name, total=risk.measures[0])

    def check_suits(self, command: str) -> None:
        for what, given, reasons in (
            ("nested risk measure", self.nested, _WITHOUT_NESTED),
            ("CVaR of the total", self.total, _WITHOUT_TOTAL),
            ("limit on CVaR", self.total and self.total.limit, _WITHOUT_LIMIT),
        ):
            if given is not None and command in reasons:
                raise UnsupportedError(f"`{command}` takes no {what}: {reasons[command]}")

    def applied(self, problem: Problem) -> Problem:
        """The problem that the command is to work on."""
        return problem if self.total is None else self.total.rewritten(problem)
