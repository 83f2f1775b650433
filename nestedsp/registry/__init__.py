"""Finds strategies and listeners among the built-ins and the installed plugins."""

from nestedsp.registry.lookup import PluginInfo, listeners, listing, resolve, spec_of

__all__ = ["PluginInfo", "listeners", "listing", "resolve", "spec_of"]
