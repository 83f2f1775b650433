"""What a run tells its listeners. Values are in the user's own sense and units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """Base of all events. Later releases may add kinds: ignore those that you do not know."""


@dataclass(frozen=True)
class Message(Event):
    """A line for the user."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class BendersIteration(Event):
    """The root was solved again. A bound that is not yet known is infinite."""

    iteration: int
    lower_bound: float
    upper_bound: float
    gap: float
    cuts: int
    seconds: float


@dataclass(frozen=True)
class Progress(Event):
    """Part of some countable work, such as EVPI paths or validation paths, is done."""

    what: str
    done: int
    total: int


@dataclass(frozen=True)
class SamplingIteration(Event):
    """One tree of a sampling run was solved."""

    iteration: int
    scenarios: int
    objective: float
    evpi: float
    seconds: float


@dataclass(frozen=True)
class TrainingIteration(Event):
    """More cuts were made. `bound` is their value at the root, and `paths` counts all so far."""

    iteration: int
    bound: float
    seconds: float
    paths: int
