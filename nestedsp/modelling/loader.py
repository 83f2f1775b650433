"""Reading a problem from a Python file, named as `model.py` or `model.py:name`."""

import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from nestedsp.errors import InputError, ModelError, NestedspError
from nestedsp.problem.problem import Problem
from nestedsp.processes.mistakes import Place, blame

_MODULE = "_nestedsp_model"
_EXAMPLES = Path(__file__).parent.parent / "examples"


def is_model_file(spec: str | os.PathLike[str]) -> bool:
    """Whether a PROBLEM argument has the form `model.py[:name]`."""
    return _split(spec)[0].suffix.lower() == ".py"


def load_model(spec: str | os.PathLike[str]) -> Problem:
    """Run a file, and take the model, or the function without arguments, that `spec` names.

    Without a name: the one called `model`, or else the file's only model.
    """
    from nestedsp.modelling.randomness import RandomModel

    path, name = _split(spec)
    source = _read(path)
    with _errors_placed(path), _as_script(path) as module:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        name = _choose(vars(module), name, path, (RandomModel, Problem))
        found = vars(module)[name]
        if callable(found):
            found = _call(found, name, path)
        problem = found.problem() if isinstance(found, RandomModel) else found
    if not isinstance(problem, Problem):
        raise ModelError(
            f"{name!r} gives {type(problem).__name__}, not a Model or a Problem",
            str(path),
            hint="Does the function return its model?" if problem is None else None,
        )
    return problem


def _split(spec: str | os.PathLike[str]) -> tuple[Path, str | None]:
    text = os.fspath(spec)
    file, _, name = text.rpartition(":")
    if file.lower().endswith(".py") and not os.path.exists(text):
        return Path(file), name or None
    return Path(text), None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        example = _EXAMPLES / path.name
        hint = f"The example of that name is {example}" if example.is_file() else None
        raise InputError(f"cannot be read: {error.strerror}", str(path), hint=hint) from None


@contextmanager
def _errors_placed(path: Path) -> Iterator[None]:
    try:
        yield
    except NestedspError as error:
        if isinstance(error, ModelError) and error.file is None:
            raise Place(str(path)).error(error.cause, error.hint) from error
        raise
    except SyntaxError as error:
        place = Place(error.filename or str(path), error.lineno or None)
        raise place.error(f"not valid Python: {error.msg}") from error
    except (Exception, SystemExit) as error:
        raise blame(error, Place(str(path)), "the model") from error


@contextmanager
def _as_script(path: Path) -> Iterator[ModuleType]:
    """A module that can import its neighbours, and whose printing stays out of the results.

    None of them stays importable, so cloudpickle sends their functions to workers by value.
    """
    folder = path.resolve().parent
    known = set(sys.modules)
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.insert(0, str(folder))
    try:
        with redirect_stdout(sys.stderr):
            yield module
    finally:
        new = set(sys.modules) - known
        own = {name for name in new if _lies_in(sys.modules[name], folder / name)} | {_MODULE}
        for name in new:
            if name.partition(".")[0] in own:
                del sys.modules[name]
        if str(folder) in sys.path:
            sys.path.remove(str(folder))


def _lies_in(module: ModuleType, stem: Path) -> bool:
    spec = getattr(module, "__spec__", None)
    return spec is not None and spec.origin in (f"{stem}.py", str(stem / "__init__.py"))


def _choose(names: dict[str, Any], name: str | None, path: Path, kinds: tuple[type, ...]) -> str:
    if (name or "model") in names:
        return name or "model"
    models = [key for key, value in names.items() if isinstance(value, kinds)]
    if name is None and len({id(names[key]) for key in models}) == 1:
        return models[0]
    functions = [k for k, v in names.items() if inspect.isfunction(v) and v.__module__ == _MODULE]
    choices = [key for key in models + functions if not key.startswith("_")]
    if name is not None:
        cause = f"nothing is named {name!r}"
    else:
        cause = "there are several models" if models else "there is no model"
    hint = "Assign a Model to `model`, outside any `if __name__ == '__main__'` block."
    if choices:
        hint = f"Name one, as in {path}:{choices[0]}. The file defines: {', '.join(choices)}."
    raise ModelError(cause, str(path), hint=hint)


def _call(function: Any, name: str, path: Path) -> object:
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        raise ModelError(
            f"{name!r} cannot be called without arguments ({error})",
            str(path),
            hint="Give its arguments defaults, or assign its result to `model`.",
        ) from None
    return function()
