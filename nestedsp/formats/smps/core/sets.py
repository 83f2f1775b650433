"""The named sets of an RHS, RANGES or BOUNDS section."""

from typing import Generic, TypeVar

from nestedsp.formats.smps.records import Records

Key = TypeVar("Key")


class Sets(Generic[Key]):
    """Sets that complete each other are all kept. One that contradicts those is an alternative."""

    def __init__(self, records: Records, section: str) -> None:
        self._records, self._section = records, section
        self._first: str | None = None
        self._sets: dict[str | None, dict[Key, tuple[float, int]]] = {}

    def named(self, name: str | None) -> dict[Key, tuple[float, int]]:
        """A set's values and their lines, to be added to. Unnamed lines join the first set."""
        self._first = self._first or name
        return self._sets.setdefault(None if name == self._first else name, {})

    def merge(self) -> tuple[list[str], dict[Key, tuple[float, int]]]:
        """The names of the sets that count, and all their values."""
        names: list[str] = []
        kept: dict[Key, tuple[float, int]] = {}
        for name, own in self._sets.items():
            clash = next((key for key in own if key in kept and kept[key][0] != own[key][0]), None)
            if clash is None:
                kept.update(own)
                names += filter(None, [name or self._first])
            else:
                cause = (
                    f"the {self._section} set {name!r} is ignored: it contradicts line "
                    f"{kept[clash][1]}, and of alternative sets only the first counts"
                )
                self._records.warn(cause, self._section, own[clash][1])
        return names, kept
