"""The stoch file: hands each section to its reader."""

from dataclasses import replace

from nestedsp.formats.limits import Limits
from nestedsp.formats.smps.core.file import Mps
from nestedsp.formats.smps.records import Grammar, Records
from nestedsp.formats.smps.stoch.blocks import BlockReader
from nestedsp.formats.smps.stoch.factors import Factors, check_family
from nestedsp.formats.smps.stoch.indep import read_indep
from nestedsp.formats.smps.stoch.linear import LinearReader
from nestedsp.formats.smps.stoch.nodes import NodeReader
from nestedsp.formats.smps.stoch.places import Places
from nestedsp.formats.smps.stoch.probabilities import Probabilities
from nestedsp.formats.smps.stoch.scenarios import ScenarioReader
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.processes.explicit import TreeProcess
from nestedsp.wording import suggestion

GRAMMAR = Grammar(
    dict.fromkeys(["SCENARIOS", "SCEN", "NODES", "INDEP", "BLOCKS", "DISTRIB"], 3),
    {
        "CHANCE": "chance constraints",
        "ICC": "integrated chance constraints",
        "SIMPLE": "simple recourse",
        "ROBUST": "quadratic penalties",
        "PLINQUAD": "piecewise linear-quadratic penalties",
        **dict.fromkeys(["STOCHI", "INST", "SVARS"], "LINDO's own extension"),
    },
    may_be_bare=True,
)

_MODIFIERS = {"REPLACE": "REPLACE", "ADD": "ADD", "MULTIPLY": "MULTIPLY", "MULT": "MULTIPLY"}
_BLOCK_TYPES = ("DISCRETE", "MVNORMAL", "LINTR", "LINTRAN")


def read_problem(records: Records, mps: Mps, core: Core, mode: str, limits: Limits) -> Problem:
    places, probabilities = Places(records, mps, core), Probabilities(records, mode)
    factors = Factors(places, probabilities, limits)
    linear = LinearReader(factors)
    listed: ScenarioReader | NodeReader | None = None
    first = None
    for keyword, *words in records.sections():
        keyword = "SCENARIOS" if keyword == "SCEN" else keyword
        first = first or keyword
        if first != keyword and {first, keyword} & {"SCENARIOS", "NODES"}:
            raise records.refusal(f"files that mix {first} and {keyword} sections")
        family, modifier = _header(records, words)
        if keyword in ("SCENARIOS", "NODES"):
            if family != "DISCRETE":
                raise records.unknown(f"type of {keyword}", family, ["DISCRETE", *_MODIFIERS])
            kind = ScenarioReader if keyword == "SCENARIOS" else NodeReader
            listed = listed or kind(places, probabilities, limits)
            listed.read(modifier)
        elif keyword == "INDEP":
            read_indep(factors, check_family(records, family, ["DISCRETE"]), modifier)
        elif keyword == "BLOCKS":
            _read_blocks(factors, linear, family, modifier)
        elif modifier != "REPLACE":
            raise records.error(f"DISTRIB takes no {modifier}", "Put it on the BLOCKS header.")
        else:
            linear.read_distrib(check_family(records, family, ["DISCRETE", "MVNORMAL"]))
    process: Process
    if listed is None:
        entries, process = factors.finish()
        if not places.address:
            records.warn("the stoch file has no random data")
    else:
        entries, tree = listed.finish()
        process = TreeProcess(tree)
    return Problem(replace(core, entries=tuple(entries)), process, limits.nodes)


def _header(records: Records, words: list[str]) -> tuple[str, str]:
    """The distribution and the modifier that a header names, or their defaults."""
    words = [word.upper() for word in words]
    if not words or words[0] in _MODIFIERS:
        words.insert(0, "DISCRETE")
    modifier = " ".join(words[1:]) or "REPLACE"
    if modifier not in _MODIFIERS:
        raise records.unknown("modifier", modifier, _MODIFIERS)
    return words[0], _MODIFIERS[modifier]


def _read_blocks(factors: Factors, linear: LinearReader, family: str, modifier: str) -> None:
    if family not in _BLOCK_TYPES:
        hint = suggestion(family, _BLOCK_TYPES) or f"Known here: {', '.join(_BLOCK_TYPES)}."
        raise factors.records.refusal(f"user routines, such as the block type {family!r},", hint)
    if family == "DISCRETE":
        BlockReader(factors).read(modifier)
    elif family == "MVNORMAL":
        linear.read_normal_blocks(modifier)
    else:
        linear.read_transformed_blocks(modifier)
