"""Who a strategy is, in messages here and on the worker that unpickles it."""

import importlib
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from nestedsp.errors import PluginError
from nestedsp.registry.discovery import Origin, summarise
from nestedsp.registry.kinds import StrategyKind


@dataclass(frozen=True)
class Identity:
    kind: StrategyKind
    name: str
    origin: Origin | None = None
    """None for an object that the caller made."""
    module: str | None = None
    """What a worker must be able to import to use a plugin."""

    def __str__(self) -> str:
        label = f"{self.kind.noun} '{self.name}'"
        return f"{label} ({self.origin})" if self.origin else label

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.kind, self.name, self.origin, self.module)

    def failed(self, call: str, error: BaseException) -> PluginError:
        return PluginError(f"{self} failed in {call}(): {summarise(error)}")

    def broke_contract(self, call: str, cause: str) -> PluginError:
        return PluginError(f"{self} broke its contract: {call}() {cause}")


def _arrive(kind: StrategyKind, name: str, origin: Origin | None, module: str | None) -> Identity:
    identity = Identity(kind, name, origin, module)
    if origin is None or module is None:
        return identity
    try:
        importlib.import_module(module)
    except Exception as error:
        raise PluginError(
            f"{identity} is missing on a worker: {summarise(error)}. Install it there too."
        ) from error
    try:
        version = metadata.version(origin.distribution)
    except metadata.PackageNotFoundError:
        # Its code was shipped to the worker rather than installed.
        return identity
    if version != origin.version:
        raise PluginError(f"{identity} has version {version} on a worker")
    return identity
