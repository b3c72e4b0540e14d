"""Recording where parameters came from, and holding a run file against that record.

Digests are of the file's own keys and of its tables' bytes. Unlike computed figures and defaults, those
are the same on every machine and in every release.
"""

import hashlib
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from jaxesg.app.runfile.curve import SMOOTHING_POINT
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.models import EconomySections
from jaxesg.app.runfile.origins import Origin
from jaxesg.errors import FileError, OfPremia
from jaxesg.io.text import read_bytes
from jaxesg.regulation.rules import Rules

# These keys change neither a model nor its fit.
_LABEL = "kind"
_REPORTING = ("sensitivities", "limits", "max_error", "max_feller_cost", "plausible")


@dataclass(frozen=True)
class Standing:
    """What a model's parameters and its premia now are, in a word each, and the doubts about them.

    `recorded` are the warnings of their fit or estimate. `unfitted` says why they are not the fit to
    the quotes that the file names.
    """

    parameters: str
    premia: str
    recorded: list[str]
    unfitted: str | None


def fitted(file: RunFile, name: str, warnings: Sequence[str]) -> dict[str, object]:
    """The record of a fit to quotes, for a file that has the fitted parameters."""
    market = {
        "quotes": _table_digest(file, f"calibration.{name}"),
        "curve": _table_digest(file, "curve"),
    }
    return _recorded(file, name, warnings) | market | {"valuation_date": file.spec.valuation_date}


def estimated(
    file: RunFile, name: str, keys: Collection[str], premia: Collection[str], warnings: Sequence[str]
) -> dict[str, object]:
    """The record of an estimate of some `keys`, for a file that has their estimates."""
    values = _values(file, name)
    record: dict[str, object] = _origin(file, name).model_dump(exclude_defaults=True)
    if set(keys) - set(premia):
        plain = [text for text in warnings if not isinstance(text, OfPremia)]
        history = file.spec.history
        if name == "rates" and history and history.fits_swaptions:
            record = fitted(file, name, plain)
        else:
            own = {key: values[key] for key in values if key in ("model", *keys)}
            record = _recorded(file, name, plain) | {"source": "estimated", "values": own}
        warnings = [text for text in warnings if isinstance(text, OfPremia)]
    if own := {key: values[key] for key in premia if key in keys and key in values}:
        record["premia"] = {"values": own, "warnings": list(warnings)}
    return record


def validated(file: RunFile, warnings: Sequence[str]) -> dict[str, object]:
    """The changes that record a validation's doubts. They stand with the rates, which every run has."""
    if not (warnings or _origin(file, "rates").validation):
        return {}
    record = {"tested": _tested_digest(file), **_by_kind(warnings)}
    return {"origins.rates.validation": record if warnings else None}


def validation_doubts(file: RunFile) -> list[str]:
    """Those that were recorded, if the scenarios are still made and tested in the same way."""
    record = _origin(file, "rates").validation
    if record is None or file.spec.curve is None or record.tested != _tested_digest(file):
        return []
    return [*record.warnings, *map(OfPremia, record.premia_warnings)]


def concerning(name: str, names: Collection[str], sentences: Sequence[str]) -> list[str]:
    """The sentences that name this model, or none of the others."""

    def named(text: str) -> set[str]:
        return set(re.findall(r"[\w-]+", text)).intersection(names)

    return [text for text in sentences if name in (named(text) or {name})]


def keys_of(name: str, changes: Mapping[str, object]) -> list[str]:
    """The keys of one model's table among some changes."""
    prefix = f"{_table_of(name)}."
    return [key.removeprefix(prefix) for key in changes if key.startswith(prefix)]


def standing(file: RunFile, name: str, premia: Collection[str]) -> Standing:
    """How the rates or an index stand against their record. `premia` are the keys of the risk premia."""
    origin, now = _origin(file, name), _values(file, name)
    checked = origin.values | now if origin.source == "fitted" else origin.values
    changed = [key for key in checked if origin.values.get(key) != now.get(key)]
    edited = [key for key in changed if key not in premia]
    recorded = []
    if "model" not in edited and not (edited and origin.source == "typed"):
        recorded += origin.warnings
        if len(edited) == len(changed):
            recorded += map(OfPremia, origin.premia_warnings)
    of_premia = "typed"
    if origin.premia and origin.premia.values.items() <= now.items():
        of_premia = "estimated"
        recorded += map(OfPremia, origin.premia.warnings)
    word, cause = _verdict(file, name, origin, edited)
    return Standing(word, of_premia, recorded, cause if name in file.spec.fits else None)


def _verdict(file: RunFile, name: str, origin: Origin, edited: Sequence[str]) -> tuple[str, str | None]:
    subject, quotes = f"The parameters of '{name}'", f"the quotes of [calibration.{name}]"
    remedy = (
        "Use the run.toml that 'jaxesg calibrate' writes, or keep them on purpose with "
        f'origins.{name}.source = "typed".'
    )
    if origin.source == "typed":
        return "typed", None
    if origin.source is None and file.predates_origins:
        return "unknown", (
            "jaxesg 0.1.0 wrote this run file, and kept no record of whether the parameters of "
            f"'{name}' are the fit to {quotes} on this curve. Calibrate again to record it, or vouch "
            f'for them with origins.{name}.source = "typed".'
        )
    if origin.source is None:
        return "typed", f"{subject} were not fitted to {quotes}, but are used as typed. {remedy}"
    if origin.source == "estimated":
        history = file.data.get("history", {}).get(name)
        only = history is not None and not history.get("premia_only")
        return "edited" if edited else "estimated", (
            f"{subject} were estimated from history, and not fitted to {quotes}: the estimate replaces "
            "any such fit. "
            + f"To take only the risk premia from history, set history.{name}.premia_only = true. "
            * only
            + f"Calibrate again to fit them, or remove [calibration.{name}] if the estimate is meant."
        )
    if edited:
        keys = ", ".join(f"{_table_of(name)}.{key}" for key in edited)
        return (
            "edited",
            f"{subject} were not fitted as they stand: {keys} changed after the fit. {remedy}",
        )
    if moved := " and ".join(_moved(file, name, origin)):
        return (
            "stale",
            f"{subject} were not fitted to this market: {moved} changed after the fit. {remedy}",
        )
    return "fitted", None


def _moved(file: RunFile, name: str, origin: Origin) -> Iterator[str]:
    if name in file.spec.fits and origin.quotes != _table_digest(file, f"calibration.{name}"):
        yield f"the quotes or keys of [calibration.{name}]"
    if origin.curve != _table_digest(file, "curve"):
        yield "the curve"
    if origin.valuation_date not in (None, file.spec.valuation_date):
        yield "valuation_date"


def _recorded(file: RunFile, name: str, warnings: Sequence[str]) -> dict[str, object]:
    premia = _origin(file, name).premia
    return {
        "source": "fitted",
        **_by_kind(warnings),
        "values": _values(file, name),
        "premia": premia and premia.model_dump(),
    }


def _by_kind(warnings: Sequence[str]) -> dict[str, object]:
    return {
        "warnings": [text for text in warnings if not isinstance(text, OfPremia)],
        "premia_warnings": [text for text in warnings if isinstance(text, OfPremia)] or None,
    }


def _tested_digest(file: RunFile) -> str:
    """Another seed or number of paths does not lift a doubt."""
    tables = {key: file.data.get(key) for key in (*EconomySections.model_fields, "validation")}
    scenarios = {key: x for key, x in file.data.get("scenarios", {}).items() if key != "paths"}
    given = {key: table for key, table in tables.items() if table}
    return _digest([given, scenarios, _table_digest(file, "curve")])


def _origin(file: RunFile, name: str) -> Origin:
    return file.spec.origins.get(name) or Origin()


def _table_of(name: str) -> str:
    return name if name == "rates" else f"indices.{name}"


def _table(file: RunFile, dotted: str) -> dict[str, Any]:
    return dict(reduce(getitem, dotted.split("."), file.data))


def _values(file: RunFile, name: str) -> dict[str, str]:
    return {key: _digest(x) for key, x in _table(file, _table_of(name)).items() if key != _LABEL}


def _table_digest(file: RunFile, dotted: str) -> str:
    """A table's keys, with each file by its content, wherever it lies and whatever its line ends."""
    table = _table(file, dotted)
    for key in (*_REPORTING, *["outlier_limit"] * (not table.get("drop_outliers"))):
        table.pop(key, None)
    if dotted == "curve":
        table |= _set_by_the_rules(file)
    for key, path in file.inputs().items():
        if key.startswith(f"{dotted}."):
            try:
                content = read_bytes(path).replace(b"\r\n", b"\n")
            except FileError:  # a command that needs the file will say so
                content = b""
            table[key.removeprefix(f"{dotted}.")] = hashlib.sha256(content).hexdigest()
    return _digest(table)


def _set_by_the_rules(file: RunFile) -> dict[str, Any]:
    """What moves the curve though it stands outside `[curve]`."""
    keys, rules = file.spec.curve_keys(), file.spec.rules_named()
    found = keys.given("last_liquid_point")
    if keys.method == SMOOTHING_POINT:
        found = keys.given("method", "first_smoothing_point", "alpha")
    return found | ({"rules": vars(rules)} if keys.shock and rules != Rules() else {})


def _digest(value: object) -> str:
    plain = json.loads(json.dumps(value, default=str), parse_int=float)  # 3 is 3.0
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]
