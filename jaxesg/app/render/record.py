"""How the run was made, from its record in the manifest."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import Blocks, Facts, Heading, SideBySide, Table
from jaxesg.app.render.words import number
from jaxesg.app.runfile.section import dotted

_DIGITS_OF_A_HASH = 16
_ORIGINS = {
    "typed": "given in the run file",
    "fitted": "fitted to this run's quotes",
    "estimated": "estimated from history",
    "edited": "changed since their fit",
    "stale": "fitted to other inputs",
}
_TITLES = {"schemes": "Schemes", "versions": "Versions"}


def describe_record(record: Record) -> Blocks:
    """The command, its inputs, the device, the parameters, the settings and the versions."""
    yield (
        "The file manifest.json holds all of this in full. From it, \u2018jaxesg repeat\u2019 runs "
        "everything again and says whether the results are identical."
    )
    run = [("command", f"jaxesg {record.command}"), ("seed", str(record.seed))]
    run += rules_in_use(record).items()
    run += [("changed with --set", change) for change in record.overrides]
    inputs = {"run file": record.run_file} | record.inputs
    rows = [
        (key, PurePath(given.source).name, given.sha256[:_DIGITS_OF_A_HASH])
        for key, given in inputs.items()
    ]
    yield SideBySide([Facts("The run", run), Facts("The device", list(_entries(record.device)))])
    yield Table("Inputs", ("read as", "file", "SHA-256 begins"), rows, labels=3)
    origins = [
        (name, *(_ORIGINS.get(word, word) for word in (one["parameters"], one["premia"])))
        for name, one in record.origins.items()
    ]
    yield Table(
        "Where the parameters come from", ("model", "parameters", "risk premia"), origins, labels=3
    )
    yield _parameters(record)
    yield Heading("Other settings, with the defaults filled in, and versions")
    sections: dict[str, dict[str, Any]] = {}
    for key, value in (settings_by_key(record) | dotted({"versions": record.versions})).items():
        section, dot, rest = key.partition(".")
        if dot:
            sections.setdefault(section, {})[rest] = value
    tables = [Facts(_TITLES.get(name, f"[{name}]"), list(_entries(x))) for name, x in sections.items()]
    yield SideBySide(tables, flowing=True)


def parameters_in_use(record: Record) -> dict[str, Any]:
    """The models' parameters after any fit or estimate."""
    return dict(record.settings.get("parameters", {}))


def rules_in_use(record: Record) -> dict[str, str]:
    """The regime of Solvency II, and each of its parameters that the run file replaces."""
    replaced = {f"parameters.{name}": setting_text(x) for name, x in record.rule_overrides.items()}
    return {"rules": record.rules} | replaced


def settings_by_key(record: Record) -> dict[str, Any]:
    """The other settings. The file's own parameters are left out, since a fit may have replaced them."""
    in_use, settings = parameters_in_use(record), dotted(record.settings | {"parameters": {}})
    return {key: value for key, value in settings.items() if _parameter_name(key) not in in_use}


def setting_text(value: Any) -> str:
    """A value much as a run file spells it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting_text, value))}]"
    if isinstance(value, float):
        return number(value, ".7g")
    return value if isinstance(value, str) else json.dumps(value)


def _parameter_name(key: str) -> str:
    """What the economy calls the parameter that a run file gives under this key."""
    return re.sub(r"^(indices|economy)\.|(?<=^credit\.)classes\.", "", key)


def _parameters(record: Record) -> Table:
    given = {_parameter_name(key): value for key, value in dotted(record.settings).items()}
    rows = []
    for name, value in parameters_in_use(record).items():
        used, typed = setting_text(value), setting_text(given.get(name, value))
        rows.append((name, used, "" if typed in (used, used.strip("[]")) else typed))
    headings = ("parameter", "in use", "in the run file, if different")
    return Table("The parameters in use, after any fit or estimate", headings, rows, labels=3)


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], list):
            yield from ((f"{key}, row {n}", setting_text(row)) for n, row in enumerate(value, 1))
        elif value not in (None, "", [], ()):
            yield key, setting_text(value)
