"""A typed result as the plain values that --json prints.

Fields appear in their order, and an `Estimate` called `x` becomes `x` and `x_se`. A field's metadata
can change that, as in `field(metadata=HIDDEN)`. A manifest holds digests of this JSON, so changing a
name or the order makes `jaxesg repeat` find that earlier runs differ.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from jaxesg.regulation.rules import Rules
from jaxesg.risk.estimate import Estimate

RESULTS = "results.json"

HIDDEN = {"hidden": True}
"""The field is left out."""
OPTIONAL = {"optional": True}
"""The field is left out if it is None."""
PREFIXED = {"prefixed": True}
"""The field is spread like an `Estimate`: its `value` becomes `x`, and its `note` becomes `x_note`."""


def inline(*names: str, optional: bool = False) -> dict[str, object]:
    """The field's own fields take its place: the named ones or all, without any None if `optional`."""
    return {"inline": names, "optional": optional}


def to_json(value: Any) -> Any:
    """Dicts, lists, strings and numbers in place of dataclasses, tuples, paths and arrays."""
    if isinstance(value, Mapping) or is_dataclass(value) or hasattr(value, "_fields"):
        return dict(_entries(value))
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def with_rules(result: dict[str, Any], rules: Rules) -> dict[str, Any]:
    """A result that says which rules the run is under, and any parameters that replace theirs."""
    return result | {"rules": rules.name} | ({"overrides": rules.overrides} if rules.overrides else {})


def _entries(record: Any, names: Sequence[str] = ()) -> Iterator[tuple[str, Any]]:
    layouts = {f.name: f.metadata for f in fields(record)} if is_dataclass(record) else {}
    if not isinstance(record, Mapping):
        record = {name: getattr(record, name) for name in names or getattr(record, "_fields", layouts)}
    for name, value in record.items():
        layout: Mapping[str, Any] = layouts.get(name, {})
        if layout.get("hidden") or (layout.get("optional") and value is None):
            continue
        if "inline" in layout:
            inner = _entries(value, layout["inline"])
            yield from ((key, x) for key, x in inner if x is not None or not layout["optional"])
        elif isinstance(value, Estimate) or layout.get("prefixed"):
            yield from ((str(name) + f"_{key}" * (key != "value"), x) for key, x in _entries(value))
        else:
            yield str(name), to_json(value)
