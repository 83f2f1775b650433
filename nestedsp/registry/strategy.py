"""A strategy that a run has chosen."""

from dataclasses import dataclass
from typing import Any

from nestedsp.errors import InputError
from nestedsp.registry.lookup import resolve, spec_of
from nestedsp.risk.nested import NestedRisk


@dataclass(frozen=True)
class Strategy:
    """A resolved plugin. `spec` makes it again, and is None for an object of the user's own."""

    spec: str | None
    instance: Any

    @classmethod
    def of(cls, kind: str, given: object) -> "Strategy":
        """Resolves a name with options, or an object. A `Strategy` stays as it is."""
        if isinstance(given, Strategy):
            return given
        return cls._of_risk(given) if kind == "risk" else cls._of_one(kind, given)

    @classmethod
    def _of_risk(cls, given: object) -> "Strategy":
        """One measure, or one a stage: in a list, or with semicolons between their names."""
        listed = given.split(";") if isinstance(given, str) else given
        listed = listed if isinstance(listed, list | tuple) else [listed]
        if not listed:
            raise InputError("risk is an empty list", hint="Give one measure, or one a stage.")
        parts = [cls._of_one("risk", one) for one in listed]
        specs = [part.spec for part in parts if part.spec is not None]
        spec = ";".join(specs) if len(specs) == len(parts) else None
        return cls(spec, NestedRisk(tuple(part.instance for part in parts)))

    @classmethod
    def _of_one(cls, kind: str, given: object) -> "Strategy":
        instance = resolve(kind, given)
        return cls(given if isinstance(given, str) else spec_of(kind, given), instance)

    @property
    def class_name(self) -> str:
        each = self.instance.measures if isinstance(self.instance, NestedRisk) else [self.instance]
        return ", ".join(type(getattr(one, "inner", one)).__name__ for one in each)
