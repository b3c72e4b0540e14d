"""How the run was made, from its record in the manifest."""

import json
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import Blocks, Facts, Heading, SideBySide, Table
from jaxesg.app.runfile.section import dotted

_DIGITS_OF_A_HASH = 16
_TITLES = {
    "parameters": "Parameters in use, after any fit",
    "schemes": "Schemes",
    "versions": "Versions",
}


def describe_record(record: Record) -> Blocks:
    """The command, its inputs, the device, the settings and the versions."""
    yield (
        "The file manifest.json holds all of this in full. From it, \u2018jaxesg repeat\u2019 runs "
        "everything again and says whether the results are identical."
    )
    run = [("command", f"jaxesg {record.command}"), ("seed", str(record.seed))]
    run += [("changed with --set", change) for change in record.overrides]
    inputs = {"run file": record.run_file} | record.inputs
    rows = [
        (key, PurePath(given.source).name, given.sha256[:_DIGITS_OF_A_HASH])
        for key, given in inputs.items()
    ]
    yield SideBySide([Facts("The run", run), Facts("The device", list(_entries(record.device)))])
    yield Table("Inputs", ("read as", "file", "SHA-256 begins"), rows, labels=3)
    yield Heading("Settings, with the defaults filled in, and versions")
    tables = [
        Facts(_TITLES.get(name, f"[{name}]"), list(_entries(keys)))
        for name, keys in (record.settings | {"versions": record.versions}).items()
        if isinstance(keys, dict)
    ]
    yield SideBySide(tables, flowing=True)


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in dotted(table).items():
        if isinstance(value, list) and value and isinstance(value[0], list):
            yield from ((f"{key}, row {n}", _text(row)) for n, row in enumerate(value, 1))
        elif value not in (None, "", [], ()):
            yield key, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.7g}"
    return value if isinstance(value, str) else json.dumps(value)
