"""Loads the installed plugins, and asks each on its own, so that a fault has an owner."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint
from typing import Any

import pluggy

from nestedsp import builtin_plugins, hookspecs
from nestedsp.registry.kinds import StrategyKind
from nestedsp.version import __version__

_NAME = re.compile(r"[^\s:,=]+")


@dataclass(frozen=True)
class Origin:
    """The distribution that a plugin came with."""

    distribution: str
    version: str

    def __str__(self) -> str:
        return f"{self.distribution} {self.version}"


BUILT_IN = Origin("nestedsp", __version__)


@dataclass(frozen=True)
class Plugin:
    name: str
    """Of its entry point."""
    origin: Origin
    namespace: object = None


@dataclass(frozen=True)
class Fault:
    plugin: Plugin
    cause: str

    def __str__(self) -> str:
        return f"plugin '{self.plugin.name}' ({self.plugin.origin}) {self.cause}"


@dataclass(frozen=True)
class Offer:
    name: str
    factory: Callable[..., Any]
    origin: Origin


@dataclass
class Offered:
    """What the plugins offer of one kind. A name with several offers is a clash."""

    offers: dict[str, list[Offer]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)


class InstalledPlugins:
    """The built-in plugin, then those of the entry points."""

    def __init__(self, entry_points: Iterable[EntryPoint]) -> None:
        self.plugins: list[Plugin] = []
        self.faults: list[Fault] = []
        self._offered: dict[StrategyKind, Offered] = {}
        self._manager = pluggy.PluginManager("nestedsp")
        self._manager.add_hookspecs(hookspecs)
        self._register(Plugin("nestedsp", BUILT_IN, builtin_plugins))
        # Standard output may be promised to JSON.
        with redirect_stdout(sys.stderr):
            for entry_point in sorted(entry_points, key=lambda point: (point.name, point.value)):
                self._load(entry_point)

    def offered(self, kind: StrategyKind) -> Offered:
        if kind not in self._offered:
            offered = Offered()
            with redirect_stdout(sys.stderr):
                for plugin, hook in self.implementations(kind.hook):
                    _add_offers(offered, plugin, hook)
            self._offered[kind] = offered
        return self._offered[kind]

    def implementations(self, hook_name: str) -> list[tuple[Plugin, pluggy.HookCaller]]:
        """The plugins that have this hook, each with a caller that reaches no other."""
        found = []
        for plugin in self.plugins:
            others = [other.namespace for other in self.plugins if other is not plugin]
            hook = self._manager.subset_hook_caller(hook_name, others)
            if hook.get_hookimpls():
                found.append((plugin, hook))
        return found

    def _load(self, entry_point: EntryPoint) -> None:
        dist = entry_point.dist
        origin = Origin(dist.name, dist.version) if dist else Origin(entry_point.value, "unknown")
        try:
            namespace = entry_point.load()
        except (Exception, SystemExit) as error:
            cause = f"failed to import: {summarise(error)}"
            self.faults.append(Fault(Plugin(entry_point.name, origin), cause))
        else:
            if not self._manager.is_registered(namespace):
                self._register(Plugin(entry_point.name, origin, namespace))

    def _register(self, plugin: Plugin) -> None:
        # Two distributions may give their entry points the same name.
        key = f"{plugin.origin.distribution}:{plugin.name}"
        try:
            self._manager.register(plugin.namespace, key)
            self._manager.check_pending()
            if not self._manager.get_hookcallers(plugin.namespace):
                raise TypeError("no function is marked with @hookimpl")
        except Exception as error:
            self._manager.unregister(name=key)
            self.faults.append(Fault(plugin, f"has wrong hooks: {' '.join(str(error).split())}"))
        else:
            self.plugins.append(plugin)


def _add_offers(offered: Offered, plugin: Plugin, hook: pluggy.HookCaller) -> None:
    try:
        pairs = [pair for answer in hook() for pair in _factories(answer)]
    except (Exception, SystemExit) as error:
        offered.faults.append(Fault(plugin, f"failed in {hook.name}(): {summarise(error)}"))
        return
    for name, factory in pairs:
        offered.offers.setdefault(name, []).append(Offer(name, factory, plugin.origin))


def _factories(answer: object) -> list[tuple[str, Callable[..., Any]]]:
    if not isinstance(answer, Mapping):
        raise TypeError(f"it returned a {type(answer).__name__}, not factories by name")
    for name, factory in answer.items():
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise ValueError(f"{name!r} is not a word without blanks, ':', ',' and '='")
        if not callable(factory):
            raise TypeError(f"'{name}' must be a class or function that makes the strategy")
    return list(answer.items())


def summarise(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
