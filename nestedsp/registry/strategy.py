"""A strategy that a run has chosen."""

from dataclasses import dataclass
from typing import Any

from nestedsp.registry.lookup import resolve, spec_of


@dataclass(frozen=True)
class Strategy:
    """A resolved plugin. `spec` makes it again, and is None for an object of the user's own."""

    spec: str | None
    instance: Any

    @classmethod
    def of(cls, kind: str, given: object) -> "Strategy":
        instance = resolve(kind, given)
        return cls(given if isinstance(given, str) else spec_of(kind, given), instance)

    @property
    def class_name(self) -> str:
        return type(getattr(self.instance, "inner", self.instance)).__name__
