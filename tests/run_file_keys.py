"""Every key of a run file, with its default and the kinds of value that it takes."""

from contextlib import suppress
from typing import Annotated, Literal, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

SAMPLES = (
    *(True, 2, 2.0, 0.005, "word", "2024-12-31"),
    *([0.5], ["word"], [[0.5]]),
    *({"name": 0.5}, {"name": "word"}, {"name": [0.5]}, {"name": {"inner": 0.5}}),
)


def keys_of(section, prefix=""):
    """Each dotted key and its pydantic field. `*` is a free name, and `(cir)` the table's model."""
    if "model" in section.model_fields:
        prefix += f"({get_args(section.model_fields['model'].annotation)[0]})."
    for name, field in section.model_fields.items():
        yield prefix + name, field
        yield from _keys_within(field.annotation, f"{prefix}{name}.")
    yield from _keys_within(section.__annotations__.get("__pydantic_extra__"), prefix)


def _keys_within(kind, prefix):
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        yield from keys_of(kind, prefix)
    for part in get_args(kind):
        yield from _keys_within(part, prefix + "*." * (get_origin(kind) is dict))


def readings(field, values):
    """Those values that a key accepts, each with what it is read as."""
    kind = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    adapter, accepted = TypeAdapter(kind), []
    for value in values:
        with suppress(ValidationError):
            accepted.append([value, adapter.validate_python(value, strict=True)])
    return accepted


def description(field):
    """What a release records of a key, in its run_file_keys.json."""
    words = list(_words(field.annotation))
    values = [*SAMPLES, *words, *([word] for word in words)]
    is_table = any(_keys_within(field.annotation, ""))
    default = {} if field.is_required() else {"default": field.default}
    return default | {"reads": [] if is_table else readings(field, values)}


def _words(kind):
    for part in get_args(kind):
        yield from [part] if get_origin(kind) is Literal else _words(part)
