"""Lays out a one-module distribution the way an installer would."""

import textwrap

PRELUDE = "from dataclasses import dataclass\nimport numpy as np\nfrom nestedsp.plugin import *\n"


def lay_out(folder, name, source, version="1.2", entry="plug"):
    """Write distribution `name`, whose module is `name` with underscores. Returns the module."""
    module = name.replace("-", "_")
    (folder / f"{module}.py").write_text(PRELUDE + textwrap.dedent(source))
    info = folder / f"{module}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(f"[nestedsp]\n{entry} = {module}\n")
    return module


def offering(hook, name, body):
    """The source of a plugin that offers a dataclass with this body under `name`."""
    return (
        f"@dataclass\nclass Strategy:\n{textwrap.indent(textwrap.dedent(body), '    ')}\n"
        f"@hookimpl\ndef nestedsp_{hook}():\n    return {{{name!r}: Strategy}}\n"
    )
