"""A module for each command that runs something. Each ties an algorithm to its result."""

from importlib import import_module

from nestedsp.api.commands.contract import Command


def command_named(name: str) -> type[Command]:
    """The command's class, which is imported only now."""
    return getattr(import_module(f"{__name__}.{name}"), name.title())
