"""Lists the public interface of the installed nestedsp, through public paths alone.

`python tests/release/interface.py`, run where release 0.1.0 is installed, wrote `interface.json`.
"""

import csv
import dataclasses
import enum
import importlib
import inspect
import json
import re
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import nestedsp

RELEASED = Path(__file__).with_name("interface.json")
BREWERY = Path(__file__).parents[2] / "examples" / "brewery"
SAMPLING = {"max_scenarios": 8, "iterations": 2, "validate": 4, "validation_trees": 2}
TECHNIQUES = "bunching batching presolve sharing cut-retirement mean-start trust-region"
COMMANDS = "solve evpi sample resume info export report plugins"

MODULES = {
    "nestedsp": None,
    "nestedsp.plugin": None,
    "nestedsp.testing": None,
    "nestedsp.events": "Event Message BendersIteration Progress SamplingIteration",
    "nestedsp.examples.forest": "model",
    "nestedsp.examples.hydro": "model",
    "nestedsp.examples.pension": "model small",
    "nestedsp.report.html": "write_report",
    "nestedsp.report.plots": "plot_bounds plot_gap plot_tree plot_growth plot_fan",
    "nestedsp.cli": "main",
}
"""The public names of each module; None stands for its `__all__`."""

MANUAL = {
    "Model": "stages random problem",
    "CoreModel": "random problem set_rhs set_range set_coefficient set_cost set_lower set_upper",
    "Stage": "number name variable constrain add_objective __index__",
    "Series": "__getitem__",
    "Expression": "shape sum T __getitem__ __neg__ __abs__ __pow__ __le__ __ge__ __eq__ __add__ "
    "__radd__ __sub__ __rsub__ __mul__ __rmul__ __truediv__ __matmul__ __rmatmul__",
    "Constraint": "",
    "Outcomes": "",
    "MarkovChain": "",
    "ExplicitTree": "",
    "Recursion": "",
}
"""The members that the manual names, for classes whose other members serve the builder."""

HANDED_OUT = "Result EvpiResult SampleResult LocalEvpi Solution Node Stage Series Expression"
HANDED_OUT += " Constraint"
"""Users never make these, so their constructors are internal."""


def python_interface():
    """`names` by owner, `signatures` by callable, and the required members of `protocols`."""
    found = {"names": {}, "signatures": {}, "protocols": {}}
    for path, names in MODULES.items():
        module = importlib.import_module(path)
        found["names"][path] = names.split() if names else sorted(module.__all__)
        for name in found["names"][path]:
            value, label = getattr(module, name), f"{path}.{name}"
            if inspect.isfunction(value):
                found["signatures"][label] = _parameters(value)
            elif inspect.isclass(value) and value.__module__.startswith("nestedsp"):
                _add_class(found, label, value)
    for label, value in _instances().items():
        _add_members(found, label, value)
    return found


def _add_class(found, label, cls):
    _add_members(found, label, cls)
    if issubclass(cls, enum.Enum):
        found["names"][label] = [f"{each.name}={each.value!r}" for each in cls]
    elif issubclass(cls, Exception):
        bases = [f"is a {base.__name__}" for base in cls.__mro__[1:-2]]
        fields = [name for name in vars(cls("cause")) if not name.startswith("_")]
        found["names"][label] = bases + fields
    elif typing.Protocol in cls.__bases__:
        found["protocols"][label] = sorted({*found["names"][label], *cls.__annotations__})
    elif cls.__name__ not in HANDED_OUT.split():
        found["signatures"][label] = _parameters(cls)


def _add_members(found, label, owner):
    cls = owner if inspect.isclass(owner) else type(owner)
    names = set(dir(owner))
    if dataclasses.is_dataclass(owner):
        names |= {field.name for field in dataclasses.fields(owner)}
    if cls.__name__ in MANUAL:
        names &= set(MANUAL[cls.__name__].split())
    else:
        names = {n for n in names if not n.startswith("_") or n in ("__len__", "_repr_html_")}
        names -= {"of", "add", "sorted_from"}  # Only the solver makes or changes these records.
    found["names"][label] = sorted(names)
    for name in sorted(names):
        method = inspect.getattr_static(cls, name, None)
        if inspect.isfunction(method) and not name.startswith("_"):
            found["signatures"][f"{label}.{name}"] = _parameters(method)[1:]


def _parameters(function):
    """As in source code, with the keywords of `**options: Unpack[...]` spelt out as `name=...`."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) and "*" not in "".join(listed):
            listed.append("*")
        if typing.get_origin(each.annotation) is typing.Unpack:
            listed += [f"{key}=..." for key in typing.get_args(each.annotation)[0].__annotations__]
        elif each.default is each.empty or isinstance(each.default, int | float | str | None):
            listed.append(str(each.replace(annotation=each.empty)))
        else:
            listed.append(f"{each.name}=...")
    return listed


def _instances():
    """Objects that have no public class, or whose attributes their class does not show."""
    sampled = nestedsp.sample(BREWERY, threads=1, **SAMPLING)
    model = nestedsp.Model(2)
    return {
        "Model()": model,
        "Model().stages[0]": model.stages[0],
        "Model().stages[0].variable()": model.stages[0].variable("x"),
        "result.core": sampled.core,
        "result.core.entries[0]": sampled.core.entries[0],
        "result.tree": sampled.tree,
        "result.work": sampled.work,
        "result.solution": sampled.solution,
        "result.validation": sampled.validation,
        "result.validation.lower": sampled.validation.lower,
    }


def pandas_tables():
    """Each table's index and columns."""
    analysed = nestedsp.evpi(BREWERY, method="benders", threads=1)
    names = ("variables", "constraints", "nodes", "bounds")
    tables = {name: analysed.to_pandas(name) for name in names}
    tables["history"] = nestedsp.sample(BREWERY, threads=1, **SAMPLING).to_pandas("history")
    return {name: [f"index {table.index.name}", *table] for name, table in tables.items()}


def flags():
    """Each command's flags. One that takes a value ends in `=`, and is repeated for each choice."""
    found = {}
    for command in ["", *COMMANDS.split()]:
        listed = found[f"nestedsp {command}".strip()] = []
        pattern = r"^  (-[\w-]+(?:, -[\w-]+)*)(?: (\S+))?"
        for names, value in re.findall(pattern, _run(*command.split(), "-h"), re.MULTILINE):
            choices = value.strip("[]").split("|") if "|" in value else []
            for name in names.split(", "):
                listed += [name + "=" * bool(value), *(f"{name}={each}" for each in choices)]
    return found


def outputs():
    """The keys of each command's JSON, the columns of CSV files, and the built-in strategies."""
    sampling = [f"--{key.replace('_', '-')}={value}" for key, value in SAMPLING.items()]
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / f"{name}.csv" for name in ("solution", "nodes")}
        runs = {
            "solve": [BREWERY, *(f"--without={name}" for name in TECHNIQUES.split())],
            "evpi": [BREWERY, *(f"--{name}={path}" for name, path in files.items())],
            "sample": [BREWERY, *sampling],
            "info": [BREWERY],
            "plugins": [],
        }
        printed = {name: json.loads(_run(name, *more, "--json")) for name, more in runs.items()}
        found = {f"{name} --json": sorted(set(_keys(each))) for name, each in printed.items()}
        for name, path in files.items():
            header = next(csv.reader(path.read_text("utf-8").splitlines()))
            found[f"--{name} F.csv"] = [f"{place}: {each}" for place, each in enumerate(header)]
    built_in = [each for each in printed["plugins"]["plugins"] if each["origin"] == "nestedsp"]
    found["strategies"] = [
        f"{each['kind']} {each['name']}{option}"
        for each in built_in
        for option in ["", *(f":{key}" for key in each["options"])]
    ]
    return found


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            if key != "options":
                yield from _keys(item, f"{prefix}{key}.")


def _run(*arguments):
    command = [sys.executable, "-m", "nestedsp", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


if __name__ == "__main__":
    parts = python_interface() | {"pandas": pandas_tables(), "flags": flags(), "outputs": outputs()}
    blocks = [
        f' "{part}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(row)}' for key, row in rows.items())
        + "\n }"
        for part, rows in parts.items()
    ]
    RELEASED.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
