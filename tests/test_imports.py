"""No module imports another that imports it back, even late or only for types."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import nestedsp

ROOT = Path(nestedsp.__file__).parent


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def test_there_is_no_import_cycle():
    modules = {name_of(path): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}
    graph = {module: set() for module in modules}
    for module, code in modules.items():
        for line in (node for node in ast.walk(code) if isinstance(node, ast.ImportFrom)):
            for inner in (f"{line.module}.{alias.name}" for alias in line.names):
                graph[module] |= {inner if inner in modules else line.module} & modules.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules) > 100
