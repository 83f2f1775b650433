"""The commands that solve nothing: info, export, report and plugins."""

import os
from dataclasses import asdict
from functools import partial
from typing import Any

import click

from nestedsp import registry
from nestedsp.cli import flags
from nestedsp.cli.files import check_outputs, reader, smps_files
from nestedsp.cli.flags import PROBLEM_HELP, GroupedCommand, flag, group
from nestedsp.cli.output import complain, print_json, print_tables, tell, watched
from nestedsp.errors import InputError
from nestedsp.report.text import Table


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@flags.problem
@group("Output", flags.as_json)
@flags.reading
def info(paths: tuple[str, ...], as_json: bool = False, **given: Any) -> None:
    """Describe a problem, of any size, without solving it."""
    from nestedsp.report.description import describe, description_tables

    problem = watched("reading the problem", reader(paths, given))
    facts = watched("describing the problem", lambda: describe(problem))
    if as_json:
        print_json(facts)
    else:
        print_tables(description_tables(facts, problem.max_nodes))
    for warning in facts["warnings"]:
        complain("warning", warning)


@click.command(cls=GroupedCommand, epilog=PROBLEM_HELP)
@click.argument("names", metavar="PROBLEM OUT", nargs=-1)
@group(
    "Output", flag("--format/form", click.Choice(["mps", "smps", "sof"]), "Overrides OUT's suffix.")
)
@flags.reading
def export(names: tuple[str, ...] = (), form: str | None = None, **given: Any) -> None:
    """Write the extensive form as MPS, or the problem as SMPS or StochOptFormat.

    OUT ending in .smps, or with --format smps, is the stem of the SMPS files. OUT ending in
    .sof.json, packed or not, gets StochOptFormat.
    """
    from nestedsp.formats.json.paths import role
    from nestedsp.formats.json.sof.writer import write_sof
    from nestedsp.formats.smps import write_extensive, write_smps

    if len(names) < 2:
        missing = "OUT" if names else "PROBLEM"
        raise click.UsageError(f"Missing argument '{missing}'.", click.get_current_context())
    *paths, out = names
    suffix = os.path.splitext(out)[1].lower()
    if suffix in (".cor", ".tim", ".sto", ".core", ".time", ".stoch"):
        raise InputError("OUT is named like an SMPS input", out, hint="Is OUT missing?")
    if role(out) in ("problem", "lattice"):
        raise InputError("OUT is named like an MSPFormat input", out, hint="Is OUT missing?")
    form = form or ("smps" if suffix == ".smps" else role(out) or "mps")
    write = {"mps": write_extensive, "smps": write_smps, "sof": write_sof}[form]
    written = smps_files(out) if form == "smps" else [out]
    check_outputs(written, paths)
    problem = watched("reading the problem", reader(paths, given))
    watched(f"writing {out}", lambda: write(problem, out))
    tell(f"Wrote {', '.join(written)}")


@click.command(cls=GroupedCommand)
@click.argument("path", metavar="F.h5")
@group(
    "Output",
    flag("-o/--output F.html", str, "The page to write.", "F.h5 with the suffix .html"),
    flag("--variable/variables NAME", str, "Draw this variable's quantile fan.", multiple=True),
)
def report(path: str, output: str | None = None, variables: tuple[str, ...] = ()) -> None:
    """Write a checkpoint's result as one HTML page."""
    from nestedsp.api.entry import load_result
    from nestedsp.report.html import write_report

    output = os.path.splitext(path)[0] + ".html" if output is None else output
    check_outputs([output], [path])
    result = watched("reading the checkpoint", lambda: load_result(path))
    write = partial(write_report, result, output, variables=list(variables) or None)
    watched(f"writing {output}", write)
    tell(f"Wrote {output}")


@click.command(cls=GroupedCommand)
@group("Output", flags.as_json)
def plugins(as_json: bool = False) -> None:
    """List the LP backends, protocols, cut strategies, samplers and risk measures."""
    listed = registry.listing()
    if as_json:
        print_json({"plugins": [asdict(plugin) for plugin in listed]})
    else:
        rows: list[tuple[str, ...]] = [
            (plugin.kind, plugin.name, plugin.version, plugin.origin, _options(plugin))
            for plugin in listed
        ]
        header = ("kind", "name", "version", "origin", "options")
        note = "Choose one by name, with options as in --cuts grouped:groups=8."
        print_tables([Table("Plugins", rows, header, len(header), note)])
    for error in dict.fromkeys(plugin.error for plugin in listed if plugin.error):
        complain("warning", error)


COMMANDS = [info, export, report, plugins]


def _options(plugin: registry.PluginInfo) -> str:
    if plugin.error:
        return "(cannot be used)"
    return ", ".join(f"{key}={'?' if v is None else v}" for key, v in plugin.options.items())
