"""A chunk's result as JSON and raw numbers. Reading it back runs no code, as unpickling would."""

import math
import sys
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import numpy as np


def encode(value: Any, numbers: bytearray) -> Any:
    """A description that JSON can hold. The content of each array is added to `numbers`."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array, start = np.asarray(value), len(numbers)
        numbers += array.tobytes()
        numbers += bytes(-len(numbers) % 16)  # so that the next is aligned
        return {"array": [array.dtype.str, array.shape, start]}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, numbers) for item in value]
    if isinstance(value, dict):
        return {"dict": encode([list(pair) for pair in value.items()], numbers)}
    if type(value) is tuple:
        return {"tuple": encode(list(value), numbers)}
    if not isinstance(value, tuple) and not is_dataclass(value):
        raise TypeError(f"a chunk's result cannot hold a {type(value).__name__}")
    items = value if isinstance(value, tuple) else (getattr(value, one.name) for one in fields(value))
    return {"record": [type(value).__module__, type(value).__name__, encode(list(items), numbers)]}


def decode(described: Any, numbers: bytearray) -> Any:
    """What `encode` was given. A record must be a dataclass or a named tuple that is loaded already."""
    match described:
        case list():
            return [decode(item, numbers) for item in described]
        case {"array": [dtype, shape, start]}:
            return np.frombuffer(numbers, dtype, math.prod(shape), start).reshape(shape).copy()[()]
        case {"dict": pairs}:
            return dict(decode(pairs, numbers))
        case {"tuple": items}:
            return tuple(decode(items, numbers))
        case {"record": [module, name, items]}:
            return _record(vars(sys.modules[module])[name], decode(items, numbers))
    return described


def _record(kind: type[Any], items: list[Any]) -> Any:
    if issubclass(kind, tuple):
        return tuple.__new__(kind, items)
    record = object.__new__(kind)
    for field, item in zip(fields(kind), items, strict=True):
        object.__setattr__(record, field.name, item)
    return record
