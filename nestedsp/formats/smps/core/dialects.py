"""Tells which tool wrote a core file, and which format it has if that is not MPS."""

import re

from nestedsp.errors import UnsupportedError
from nestedsp.formats.smps.records import Source

_START = 1 << 16
"""A file is recognised by this many characters."""

_MAXIMIZE = "--maximize (in Python, `maximize=True`)"
_CONVERT = "Have the tool that made it write MPS"

# The first that matches stands, so the loosest patterns come last.
_FORMATS = (
    (r"^BEGINMODEL\b", "LINDO's MPI format", "If the model is linear, have LINDO write MPS."),
    (r"\A\s*<[?!a-z]", "XML, such as OSiL", f"{_CONVERT}."),
    (r'\A\s*[{\[]\s*["{]', "JSON, such as MathOptFormat", f"{_CONVERT}."),
    (r"\A[gb]\d+ \d+ \d+", "AMPL's NL format", "In AMPL, `write mNAME;` writes NAME.mps."),
    (r"^p (lp|mip) (min|max) ", "GLPK's own format", "Use `glpsol --glp IN --wfreemps OUT`."),
    (r"^(from \S+ )?import \w", "Python", "A Python model's name must end in .py."),
    (r"^(var|param) \w[^;]*;", "AMPL or MathProg", "Try `glpsol -m IN --wfreemps OUT`."),
    (r"^solve \w+ .*\busing\b|=[elg]=", "GAMS", "GAMS's CONVERT solver writes MPS."),
    (r"^model ?:|^(max|min) ?=", "LINGO", f"{_CONVERT}."),
    (r"^(max|min)[a-z]* ?:[^;]*;", "lp_solve's LP format", "Use `lp_solve -parse IN -wfmps OUT`."),
    (
        r"^(max|min)(imi[sz]e|imum)?\b|^(subject to|such that|s\.t\.|st)\s*$",
        "LP format",
        f"{_CONVERT}, or use highspy's readModel and then writeModel('NAME.mps').",
    ),
)


def refuse_other_format(source: Source) -> None:
    """Raises if a file that was meant as a core is recognisably something other than MPS."""
    start = re.sub(r"(?m)^[ \t]+", "", source.text[:_START])
    if re.search(r"(?im)^ROWS\s+[NLGE]\s|^OBJSEN", start):
        return
    for pattern, name, cure in _FORMATS:
        if found := re.search(pattern, start, re.IGNORECASE | re.MULTILINE):
            line = start.count("\n", 0, found.end() - 1) + 1
            cause = f"this file is in {name}, but a core must be in MPS format"
            raise source.error(line, cause, cure, UnsupportedError) from None


class Dialect:
    """What the comments that a tool leaves in an MPS file say about its objective."""

    def __init__(self, source: Source) -> None:
        comments = "\n".join(re.findall(r"(?m)^[ \t]*\*[ \t]*(.*)", source.text[:_START]))
        self.is_glpk = bool(re.search(r"(?m)^Problem:.*\nClass: +(LP|MIP)\s*\nRows:", comments))
        self._is_cplex = bool(re.search(r"(?m)^ENCODING=", comments))
        self._is_negated = "Max problem is converted into Min one" in comments
        pulp = re.search(r"(?m)^SENSE:(Max|Min)", comments)
        self._pulp_sense = pulp[1] if pulp else None

    @property
    def minimises(self) -> bool:
        """Whether the costs are known to be written for a minimisation."""
        return self._is_cplex or self._is_negated or self._pulp_sense == "Min"

    def doubt(self, maximize: bool) -> str | None:
        """What speaks against solving a file without OBJSENSE in this sense."""
        if maximize and self.minimises:
            tool = "CPLEX" if self._is_cplex else "Gurobi" if self._is_negated else "PuLP"
            return (
                f"a comment shows that {tool} wrote this as a minimisation, with the costs of a "
                f"maximisation already negated; it is maximised as asked, but {_MAXIMIZE} "
                "is probably wrong here"
            )
        if not maximize and self._pulp_sense == "Max":
            return (
                "a comment says to maximise, as PuLP writes it, but without OBJSENSE the problem "
                f"is minimised; give {_MAXIMIZE}. PuLP also leaves out the objective's constant"
            )
        if self._is_negated:
            return "a comment says that a maximisation was negated, so the objective's sign is too"
        return None
