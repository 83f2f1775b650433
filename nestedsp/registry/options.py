"""Turns `name:key=value,key=value` into a factory's keyword arguments."""

import inspect
import keyword
import math
import types
import typing
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nestedsp.errors import InputError

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def split(spec: str) -> tuple[str, dict[str, str]]:
    """The name, and each option's text."""
    name, _, rest = spec.partition(":")
    texts: dict[str, str] = {}
    for item in rest.split(",") if rest.strip() else ():
        key, equals, text = item.partition("=")
        key = key.strip().replace("-", "_")
        if not (key.isidentifier() and equals) or keyword.iskeyword(key):
            raise InputError(f"cannot read {spec!r}", hint="Write name:key=value,key=value.")
        if key in texts:
            raise InputError(f"{spec!r} gives the option '{key}' twice")
        texts[key] = text.strip()
    return name.strip(), texts


def join(name: str, values: dict[str, Any]) -> str | None:
    """The spec that gives these values, or None if one of them cannot be typed."""
    for value in values.values():
        if not isinstance(value, int | float | str | None) or "," in str(value):
            return None
    items = ",".join(f"{key}={_text(value)}" for key, value in values.items())
    return f"{name}:{items}" if items else name


def defaults(factory: Callable[..., Any]) -> dict[str, str | None]:
    """Each option's default as it would be typed; None if it has none."""
    return {
        key: None if parameter.default is parameter.empty else _text(parameter.default)
        for key, parameter in parameters(factory).items()
    }


def parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that can be given by keyword."""
    return {
        name: parameter
        for name, parameter in _signature(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def arguments(factory: Callable[..., Any], texts: dict[str, str], label: str) -> dict[str, Any]:
    """Each option's value, of the type that its annotation or else its default has."""
    known = parameters(factory)
    for key in sorted(texts.keys() - known.keys()):
        if _takes_any_keyword(factory):
            known[key] = inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY)
            continue
        hint = f"Its options are: {', '.join(known)}." if known else "It takes no options."
        raise InputError(f"{label} has no option {key!r}", hint=hint)
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in texts:
            raise InputError(f"{label} needs the option '{key}'", hint="Write name:key=value.")
    return {key: _value(text, known[key], label) for key, text in texts.items()}


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | None) else str(value)


def _signature(factory: Callable[..., Any]) -> inspect.Signature:
    # An annotation may make sense to type checkers only, and a compiled class has no signature.
    for evaluate in (True, False):
        with suppress(Exception):
            return inspect.signature(factory, eval_str=evaluate)
    return inspect.Signature()


def _takes_any_keyword(factory: Callable[..., Any]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in _signature(factory).parameters.values())


def _value(text: str, parameter: inspect.Parameter, label: str) -> Any:
    allowed = _types(parameter)
    if type(None) in allowed and text.lower() == "none":
        return None
    wanted = [kind for kind in _EXPECTED if kind in allowed]
    for kind in wanted or (int, float, str):
        try:
            value = _TRUTH[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            continue
        if not (kind is float and math.isnan(value)):
            return value
    expected = " or ".join(_EXPECTED[kind] for kind in wanted)
    raise InputError(f"option '{parameter.name}' of {label} must be {expected}, not {text!r}")


def _types(parameter: inspect.Parameter) -> tuple[Any, ...]:
    annotation = parameter.annotation
    if annotation is parameter.empty or isinstance(annotation, str):
        return (type(parameter.default),)
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return typing.get_args(annotation)
    return (annotation,)
