"""Stands between the algorithms and outside code, whose faults then name their plugin."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import NestedspError, PluginError
from nestedsp.registry.identity import Identity


class Guard:
    """Passes everything on. Subclasses check what the contract's methods return."""

    def __init__(self, identity: Identity, inner: Any) -> None:
        self.identity = identity
        self.inner = inner

    def __reduce__(self) -> tuple[Any, ...]:
        # The identity is unpickled first, and says so if the plugin is missing.
        return type(self), (self.identity, self.inner)

    def __repr__(self) -> str:
        return repr(self.inner)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self.inner, name)
        if name == "get_state":
            return self._state
        return partial(self._call, name) if callable(found) else found

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.inner, method)(*arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            # A sampler calls the user's model, whose errors already say what is wrong.
            if isinstance(error, NestedspError) and not isinstance(error, PluginError):
                raise
            raise self.identity.failed(method, error) from error

    def _state(self) -> Any:
        state = self._call("get_state")
        try:
            json.dumps(state, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise self.identity.broke_contract("get_state", f"is not JSON: {error}") from error
        return state

    def _expect(self, method: str, found: object, wanted: str, valid: bool) -> None:
        if not valid:
            raise self.identity.broke_contract(method, f"returned {_brief(found)}, not {wanted}")

    def _array(self, method: str, found: object, shape: tuple[int, ...], whole: bool) -> Any:
        array = _attempt(np.asarray, found)
        kinds = "iub" if whole else "iuf"
        if array is None or array.dtype.kind not in kinds or array.shape != shape:
            size = " by ".join(map(str, shape))
            self._expect(method, found, f"{size} {'integers' if whole else 'numbers'}", False)
        return array

    def _floats(self, method: str, found: object, *shape: int) -> Floats:
        array = self._array(method, found, shape, whole=False).astype(float, copy=False)
        if not np.isfinite(array).all():
            raise self.identity.broke_contract(method, "returned NaN or an infinite number")
        return array


def _attempt(convert: Callable[[Any], Any], found: object) -> Any:
    try:
        return convert(found)
    except (TypeError, ValueError):
        return None


def _brief(found: object) -> str:
    if isinstance(found, np.ndarray):
        return f"{found.dtype} of shape {found.shape}"
    text = " ".join(repr(found).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
