"""Makes a strategy from its name, and lists what there is."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from nestedsp.errors import InputError, NestedspWarning, PluginError
from nestedsp.events import Event
from nestedsp.registry import options
from nestedsp.registry.discovery import BUILT_IN, Fault, InstalledPlugins, Offer, Plugin, summarise
from nestedsp.registry.identity import Identity
from nestedsp.registry.kinds import KINDS, StrategyKind
from nestedsp.wording import choices, suggestion

_EVENT_HOOK = "nestedsp_event"


@dataclasses.dataclass(frozen=True)
class PluginInfo:
    """One strategy, listener or plugin that did not load."""

    kind: str
    """backend, protocol, cuts, sampler, risk, listener, or unknown if the plugin did not load."""
    name: str
    version: str
    origin: str
    """The distribution; nestedsp for a built-in."""
    summary: str = ""
    options: dict[str, str | None] = dataclasses.field(default_factory=dict)
    """Each option's default as it would be typed; None if it must be given."""
    error: str | None = None
    """Why it cannot be used."""


@cache
def installed_plugins() -> InstalledPlugins:
    return InstalledPlugins(entry_points(group="nestedsp"))


def resolve(kind: str, spec: object) -> Any:
    """The strategy of this kind for an object, "name" or "name:key=value,key=value".

    Whatever is not built in comes back inside a guard, which turns its faults into `PluginError`.
    """
    if not isinstance(spec, str):
        return _adopt(KINDS[kind], spec)
    name, texts = options.split(spec)
    offer = _choose(KINDS[kind], name)
    if offer.origin == BUILT_IN:
        return _make(Identity(KINDS[kind], name), offer, texts)
    identity = Identity(KINDS[kind], name, offer.origin)
    strategy = _make(identity, offer, texts)
    return _guard(dataclasses.replace(identity, module=type(strategy).__module__), strategy)


def spec_of(kind: str, strategy: object) -> str | None:
    """What `resolve` would make this object from; None if that cannot be told."""
    from nestedsp.registry.guard import Guard

    strategy = strategy.inner if isinstance(strategy, Guard) else strategy
    for name, (offer, *_) in installed_plugins().offered(KINDS[kind]).offers.items():
        if offer.factory is type(strategy):
            keys = options.parameters(offer.factory)
            # Only a dataclass is known to keep its arguments as they were given.
            if dataclasses.is_dataclass(strategy) or not keys:
                return options.join(name, {key: getattr(strategy, key, ...) for key in keys})
    return None


def listing() -> list[PluginInfo]:
    """Everything by kind, built-ins first, with whatever is broken."""
    found = installed_plugins()
    rows = []
    for kind in KINDS.values():
        offered = found.offered(kind)
        rows += [
            _row(kind, offer, offers) for offers in offered.offers.values() for offer in offers
        ]
        rows += [_plugin_row(kind.name, fault.plugin, str(fault)) for fault in offered.faults]
    rows += [_plugin_row("listener", plugin) for plugin, _ in found.implementations(_EVENT_HOOK)]
    return rows + [_plugin_row("unknown", fault.plugin, str(fault)) for fault in found.faults]


def listeners() -> list[Callable[[Event], None]]:
    """The event hooks, for one run. Warns of each plugin that did not load."""
    for fault in installed_plugins().faults:
        _warn(f"{fault}; going on without it")
    return [_Listener(*pair) for pair in installed_plugins().implementations(_EVENT_HOOK)]


@dataclasses.dataclass
class _Listener:
    """Wraps a plugin's listener, whose faults must not end a run that never asked for it."""

    plugin: Plugin
    hook: pluggy.HookCaller
    broken: bool = False

    def __call__(self, event: Event) -> None:
        if self.broken:
            return
        try:
            self.hook(event=event)
        except (Exception, SystemExit) as error:
            self.broken = True
            fault = Fault(self.plugin, f"failed in {_EVENT_HOOK}(): {summarise(error)}")
            _warn(f"{fault}; going on without it")


def _choose(kind: StrategyKind, name: str) -> Offer:
    offered = installed_plugins().offered(kind)
    offers = offered.offers.get(name)
    if offers is None:
        raise _unknown(kind, name)
    if len(offers) > 1:
        if offers[0].origin != BUILT_IN:
            raise PluginError(f"{_clash(kind, offers)}. Uninstall all but one.")
        _warn(f"{_clash(kind, offers)}; using the built-in one")
    return offers[0]


def _unknown(kind: StrategyKind, name: str) -> InputError | PluginError:
    offered = installed_plugins().offered(kind)
    cause = f"there is no {kind.noun} {name!r}"
    hint = choices(offered.offers)
    faults = installed_plugins().faults + offered.faults
    if faults:
        return PluginError("\n  ".join([f"{cause}, and", *map(str, faults), hint]))
    if near := suggestion(name, offered.offers):
        hint = f"{near} {hint}"
    return InputError(cause, hint=hint)


def _clash(kind: StrategyKind, offers: list[Offer]) -> str:
    origins = " and ".join(str(offer.origin) for offer in offers)
    return f"the {kind.noun} '{offers[0].name}' is offered by {origins}"


def _make(identity: Identity, offer: Offer, texts: dict[str, str]) -> Any:
    arguments = options.arguments(offer.factory, texts, str(identity))
    try:
        strategy = offer.factory(**arguments)
    except (Exception, SystemExit) as error:
        if arguments and isinstance(error, ValueError):
            raise InputError(f"{identity}: {error}") from error
        raise PluginError(f"{identity} failed to start: {summarise(error)}") from error
    if not callable(getattr(strategy, identity.kind.method, None)):
        raise PluginError(f"{identity} broke its contract: it has no {identity.kind.method}()")
    return strategy


def _adopt(kind: StrategyKind, strategy: object) -> Any:
    if isinstance(strategy, type) or not callable(getattr(strategy, kind.method, None)):
        hint = f"Give a name, or an instance of a class with the method {kind.method}()."
        raise InputError(f"{strategy!r} is no {kind.noun}", hint=hint)
    if type(strategy).__module__.startswith("nestedsp."):
        return strategy
    return _guard(Identity(kind, type(strategy).__name__), strategy)


def _guard(identity: Identity, strategy: object) -> Any:
    from nestedsp.registry.guard_strategies import guarded

    if hasattr(strategy, "get_state") != hasattr(strategy, "set_state"):
        raise PluginError(f"{identity} must have both get_state() and set_state(), or neither")
    return guarded(identity, strategy)


def _row(kind: StrategyKind, offer: Offer, rivals: list[Offer]) -> PluginInfo:
    return PluginInfo(
        kind.name,
        offer.name,
        offer.origin.version,
        offer.origin.distribution,
        summary=(inspect.getdoc(offer.factory) or "").partition("\n")[0],
        options=options.defaults(offer.factory),
        error=_clash(kind, rivals) if len(rivals) > 1 and offer.origin != BUILT_IN else None,
    )


def _plugin_row(kind: str, plugin: Plugin, error: str | None = None) -> PluginInfo:
    origin = plugin.origin
    return PluginInfo(kind, plugin.name, origin.version, origin.distribution, error=error)


def _warn(text: str) -> None:
    warnings.warn(text, NestedspWarning, stacklevel=2)
