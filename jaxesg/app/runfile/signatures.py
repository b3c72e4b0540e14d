"""A section's keys, from the signature of the class or function that it feeds.

The run file checks only the types. The class or function has the defaults, and checks the values.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import create_model

from jaxesg.app.runfile.section import OneOrSeveral, Section, Several, Whole, parameters_of

S = TypeVar("S", bound=Section)

# How `Numbers` is marked where it is more than one number.
_SHAPES: dict[str, Any] = {"vector": Several, "pair": list[float], "by term": OneOrSeveral}
_PLAIN: dict[type, Any] = {bool: bool, int: Whole, float: float, str: str}


def with_keys(
    *builders: Callable[..., object],
    only: Collection[str] = (),
    without: Collection[str] = (),
    defaults: bool = True,
) -> Callable[[type[S]], type[S]]:
    """A class decorator that adds a key for each argument, unless the section has it already.

    Args:
        builders: the classes or functions.
        only: the arguments to take, if not all.
        without: those that come from elsewhere.
        defaults: if false, every key is optional, and None unless the file gives it.
    """

    def extended(section: type[S]) -> type[S]:
        keys: dict[str, Any] = {}
        for builder in builders:
            for name, parameter in parameters_of(builder).items():
                if name in (only or [name]) and name not in (*without, *section.model_fields):
                    default = default_of(builder, name) if defaults else None
                    kind = _key_type(parameter.annotation)
                    keys[name] = kind | None if default is None else kind, default
        return create_model(section.__name__, __base__=section, __module__=section.__module__, **keys)

    return extended


def default_of(builder: Callable[..., object], name: str) -> Any:
    """An argument's default as TOML would give it, or `...` if it has none."""
    parameter = parameters_of(builder)[name]
    for field in fields(builder) if is_dataclass(builder) else ():
        if field.name == name and field.default_factory is not MISSING:
            # Any other factory is left for the class to call: a chunk's size depends on the device.
            return {} if field.default_factory is dict else None
    if parameter.default is inspect.Parameter.empty:
        return ...
    return list(parameter.default) if isinstance(parameter.default, tuple) else parameter.default


def _key_type(annotation: Any) -> Any:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _SHAPES[parts[1]]
    if origin is Literal:
        return _key_type(type(parts[0]))
    if origin in (Mapping, dict):
        return dict[str, _key_type(parts[1])]  # type: ignore[misc]
    if origin in (Sequence, tuple, list):
        return Several if parts[0] is float else list[_key_type(parts[0])]  # type: ignore[misc]
    if Sequence[Sequence[float]] in parts:  # `Matrix`
        return list[list[float]]
    if Sequence[float] in parts and float in parts:  # `Numbers`
        return float
    if len(parts) == 2 and parts[1] is NoneType:
        return _key_type(parts[0])
    if annotation not in _PLAIN:
        raise TypeError(f"a run file cannot give an argument of type {annotation}")
    return _PLAIN[annotation]
