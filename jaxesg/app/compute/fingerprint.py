"""Digests of all that decides a job's results, which are the same in every process."""

import hashlib
import inspect
import sysconfig
from collections.abc import Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property, partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxesg.app.compute.software import OUTSIDE_CHUNKS
from jaxesg.simulation.chunks import Job

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (type(None), type(...), int, float, complex, str, bytes, range, slice, Enum, np.dtype)


def job_parts(job: Job[Any]) -> dict[str, str]:
    """The job's function, its sizes, and a digest of each thing that the function holds, by name."""
    function, held = job.compute, {}
    if isinstance(function, partial):
        held = dict(inspect.signature(function.func).bind_partial(*function.args).arguments)
        held |= function.keywords
        function = function.func
    if isinstance(function, FunctionType):
        held |= _captured(function)
        name = f"{function.__module__}.{function.__qualname__}".partition(".<locals>")[0]
        if not _is_library(function):
            held["code"] = function
    else:
        name, held = type(function).__name__, held | {"function": function}
    parts = {"step": name, "size": str(job.items), "chunk": str(job.size)}
    for key, value in held.items():
        inside = _fields(value) | {"class": type(value)} if is_dataclass(type(value)) else {}
        # The dot marks a digest, which a message should not show.
        parts |= {f"{key}.{field}": digest(x) for field, x in (inside or {"": value}).items()}
    return parts


def digest(value: object) -> str:
    """Of numbers, containers, objects, and the code of a user's own classes and functions."""
    total = hashlib.sha256()
    for piece in _pieces(value, ()):
        total.update(b"%d:" % len(piece))
        total.update(piece)
    return total.hexdigest()[:24]


def _pieces(value: Any, ancestors: tuple[int, ...]) -> Iterator[bytes]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}".encode()
        yield array.tobytes()
    elif isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif id(value) in ancestors:
        yield b"cycle"
    else:
        contents = _contents(value)
        yield f"{type(value).__name__}[{len(contents)}]".encode()
        for item in contents:
            yield from _pieces(item, (*ancestors, id(value)))


def _contents(value: Any) -> list[Any]:
    """The parts that tell a value from any other of its type."""
    match value:
        case tuple() | list():
            return list(value)
        case Mapping():
            return list(value.items())
        case Set():
            return sorted(map(digest, value))
        case ModuleType() | BuiltinFunctionType() | np.ufunc():
            return [value.__name__]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case type() if _is_library(value):
            return [value.__module__, value.__qualname__]
        case type():
            names = (name for name in vars(value) if name == "__call__" or not name.startswith("__"))
            return [value.__qualname__, value.__bases__, {name: vars(value)[name] for name in names}]
        case FunctionType() if _is_library(value):
            return [value.__module__, value.__qualname__, _captured(value)]
        case FunctionType():
            code, known = value.__code__, value.__globals__
            used = {name: known[name] for name in _names(code) if name in known}
            for name, module in list(used.items()):
                if isinstance(module, ModuleType) and not _is_library(module):
                    used[name] = {n: vars(module)[n] for n in _names(code) if n in vars(module)}
            return [code, value.__defaults__, value.__kwdefaults__, _captured(value), used]
    if is_dataclass(value):
        return [type(value), _fields(value)]
    if hasattr(value, "__wrapped__"):  # by jit, staticmethod and the like
        return [value.__wrapped__]
    try:
        state = value.__reduce_ex__(4)  # what a copy is made from, such as a table's data
    except TypeError:
        return [type(value), getattr(value, "__dict__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _captured(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(definition: type | FunctionType | ModuleType) -> bool:
    """Whether its name is enough to know it by: it is Python's, installed, or in a computing layer."""
    if (module := inspect.getmodule(definition)) is None or module.__name__ == "__main__":
        return False
    package, *folders = module.__name__.split(".")
    if package == "jaxesg":
        return not folders or folders[0] not in OUTSIDE_CHUNKS
    return (getattr(module, "__file__", None) or _LIBRARY_FOLDERS[0]).startswith(_LIBRARY_FOLDERS)
