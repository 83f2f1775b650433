import importlib.metadata
import sys

import pytest

from nestedsp.registry.lookup import installed_plugins
from tests.support.fake_plugins import lay_out


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a plugin visible to this process, for this test."""
    modules = []
    monkeypatch.syspath_prepend(tmp_path)

    def install_one(name, source, **details):
        modules.append(lay_out(tmp_path, name, source, **details))
        importlib.invalidate_caches()
        # A folder's listing is cached by its time of change, which may be too coarse.
        importlib.metadata.MetadataPathFinder().invalidate_caches()
        installed_plugins.cache_clear()

    yield install_one
    installed_plugins.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)
