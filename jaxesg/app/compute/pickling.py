"""Pickling for a cluster, with classes and functions that exist only in a script or a notebook.

Cloudpickle sends those by value, but falls short in two ways. It makes an Equinox class without its
fields, which is then an empty pytree. And it makes a function anew each time, which JAX compiles anew.
"""

import dataclasses
import io
import uuid
from collections.abc import Callable
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import cloudpickle
import equinox as eqx

_tokens: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_definitions: WeakValueDictionary[str, Any] = WeakValueDictionary()


def dumps(value: object) -> bytes:
    """What `pickle.loads` reads back."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        recipe = super().reducer_override(value)
        is_module = isinstance(value, type) and issubclass(value, eqx.Module)
        if recipe is NotImplemented or not (is_module or isinstance(value, FunctionType)):
            return recipe
        make, arguments, *filling = recipe
        if is_module:
            static = {field.name: "static" in field.metadata for field in dataclasses.fields(value)}
            make, arguments = _module_class, (value.__name__, value.__bases__, static)
        token = _tokens.setdefault(value, uuid.uuid4().hex)
        _definitions[token] = value
        return _cached_definition, (token, make, arguments), *filling


def _cached_definition(token: str, make: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if (definition := _definitions.get(token)) is None:
        definition = _definitions[token] = make(*arguments)
        _tokens[definition] = token
    return definition


def _module_class(name: str, bases: tuple[type, ...], static: dict[str, bool]) -> type:
    """A class with the right fields, which cloudpickle then fills with the methods."""
    declared = {field: eqx.field(static=flag, kw_only=True) for field, flag in static.items()}
    return type(name, bases, {"__annotations__": dict.fromkeys(static, Any), **declared})
