"""Errors that point at the line of the user's own code."""

import linecache
import math
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FrameType

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import ModelError, NestedspWarning
from nestedsp.problem.core import Core, Kind

RANDOM_START = "To draw the data of stage 0 too, write `Model(..., random_start=True)`."
_PACKAGE = Path(__file__).parent.parent
_WORDS = {
    Kind.RHS: "right-hand side",
    Kind.RANGE: "range",
    Kind.COST: "cost",
    Kind.MATRIX: "coefficient",
    Kind.LOWER: "lower bound",
    Kind.UPPER: "upper bound",
    Kind.CONSTANT: "constant",
}


@dataclass(frozen=True)
class Place:
    """A line of the user's code, as far as it is known."""

    file: str | None = None
    line: int | None = None

    def error(self, cause: str, hint: str | None = None) -> ModelError:
        text = linecache.getline(self.file, self.line).strip() if self.file and self.line else None
        return ModelError(cause, self.file, self.line, text, hint)


def caller() -> Place:
    """The user's line that is being run."""
    return _first_of_user(traceback.walk_stack(sys._getframe())) or Place()


def mistake(cause: str, hint: str | None = None) -> ModelError:
    """An error at the user's line that is being run."""
    return caller().error(cause, hint)


def warn(message: str) -> None:
    """A warning at the user's line that is being run."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((level for level, file in enumerate(files, 1) if _is_users(file)), 2)
    place = caller()
    # The command line shows only the message.
    where = f"line {place.line} of {Path(place.file).name}: " if place.file else ""
    warnings.warn(where + message, NestedspWarning, stacklevel=level)


def blame(error: BaseException, fallback: Place, what: str) -> ModelError:
    """An exception from the user's code, as an error at the last of their lines that it passed."""
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    place = _first_of_user(frames) or fallback
    return place.error(f"{what} raised {type(error).__name__}: {error}".removesuffix(": "))


def call_for_rows(
    function: Callable[..., object],
    arguments: Iterable[object],
    shape: tuple[int, ...],
    place: Place,
    arrange: Callable[[object], object] = lambda returned: returned,
) -> Floats:
    """What a user's function returns, checked against `shape`, with one flat row a draw."""
    name = getattr(function, "__name__", "the function")
    try:
        returned = function(*arguments)
    except Exception as error:
        raise blame(error, place, name) from error
    if type(returned) is np.ndarray and returned.shape == shape and returned.dtype == float:
        return returned if len(shape) == 2 else returned.reshape(shape[0], math.prod(shape[1:]))
    try:
        result = np.asarray(arrange(returned), dtype=float)
    except (TypeError, ValueError):
        raise place.error(f"{name} returned {type(returned).__name__}, not numbers") from None
    flat = math.prod(shape[1:]) == 1 and result.shape in (shape[:1], (shape[0], 1))
    if result.shape != shape and not flat:
        found = "None" if returned is None else f"shape {result.shape}"
        raise place.error(
            f"{name} returned {found} where shape {shape} was expected",
            hint=f"The first axis runs over the draws, of which there are {shape[0]} here.",
        )
    return result.reshape(shape[0], math.prod(shape[1:]))


def finite_array(values: object, what: str, hint: str | None = None) -> Floats:
    """A private copy of the user's numbers."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise mistake(f"{what} must be numbers, in rows of equal length", hint) from None
    if not np.isfinite(array).all():
        raise mistake(f"{what} must be finite, but there is NaN, None or infinity")
    return array


def check_length(given: int, stages: int, what: str, random_start: bool = False) -> None:
    """Refuses a list that has not one item for each stage at which something is drawn."""
    needed, which = (stages, "stage") if random_start else (stages - 1, "stage after the first")
    if given != needed:
        hint = RANDOM_START if given == stages and what.startswith("laws") else None
        raise mistake(f"the model needs {needed} {what}, one for each {which}, not {given}", hint)


def describe_place(core: Core, kind: Kind, row: int, column: int) -> str:
    """A number of the core, as a message names it. -1 stands for no row or no column."""
    names = [f"row {core.row_names[row]!r}"] if row >= 0 else []
    names += [f"column {core.column_names[column]!r}"] if column >= 0 else []
    return f"{_WORDS[kind]} of {' and '.join(names) or 'the objective'}"


def _first_of_user(frames: Iterable[tuple[FrameType, int]]) -> Place | None:
    for frame, line in frames:
        if _is_users(frame.f_code.co_filename):
            return Place(frame.f_code.co_filename, line)
    return None


@cache
def _is_users(filename: str) -> bool:
    path = Path(filename)
    if path.is_relative_to(_PACKAGE):
        return path.parent.name == "examples"
    libraries = (sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    generated = filename.startswith("<frozen") or path.suffix == ".pyx"
    return not generated and not any(path.is_relative_to(folder) for folder in libraries)
