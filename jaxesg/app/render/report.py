"""Descriptions as one HTML page. Only the templates write markup, and they escape all text."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import (
    Block,
    Blocks,
    Description,
    Facts,
    Heading,
    Headline,
    Notes,
    Section,
    SideBySide,
    Table,
    Verdict,
)
from jaxesg.app.render.words import count
from jaxesg.app.runfile.section import dotted

REPORT = "report.html"
_MOST_HEADLINES, _MOST_WARNINGS_QUOTED = 4, 2


def report_html(descriptions: Sequence[Description], record: Record) -> str:
    """The page for a command's stages and its record in the manifest."""
    sections: dict[str, list[Block]] = {}
    for one in descriptions:
        own = sections.setdefault(one.title, [])
        own.append(Notes("Warnings", one.warnings))
        for block in one.blocks:
            if isinstance(block, Section):
                sections.setdefault(block.title, []).extend(block.blocks)
            elif not isinstance(block, Verdict | Headline):
                own.append(block)
    sections["How this run was made"] = list(describe_record(record))
    templates = Environment(
        loader=PackageLoader("jaxesg.app.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    templates.filters["anchor"] = lambda title: re.sub(r"\W+", "-", title.lower())
    insured = any(one.of_insurer for one in descriptions)
    return templates.get_template("page.html").render(
        title="Valuation and solvency report" if insured else "Economic scenario report",
        run_file="/".join(PurePath(record.run_file.source).parts[-2:]),
        record=record,
        insured=insured,
        verdicts=[(verdict, one.title) for one in descriptions for verdict in _verdicts(one)],
        headlines=_headlines(descriptions),
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )


def _verdicts(description: Description) -> list[Verdict]:
    """A stage's verdicts, and one for its warnings unless it has a doubtful one under its own title."""
    title, warnings = description.title, description.warnings
    verdicts = [block for block in description.blocks if isinstance(block, Verdict)]
    if not warnings or any(one.topic == title and one.state != "good" for one in verdicts):
        return verdicts
    quoted = [f"{text.rstrip('.')}." for text in warnings[:_MOST_WARNINGS_QUOTED]]
    if others := len(warnings) - len(quoted):
        quoted.append(f"Read the {count(others, 'other')} in that section before using its figures.")
    return [Verdict(title, "caution", count(len(warnings), "warning"), " ".join(quoted)), *verdicts]


def _headlines(descriptions: Sequence[Description]) -> list[Headline]:
    """The first few, with the insurer's before the rest."""
    ranked = sorted(descriptions, key=lambda one: not one.of_insurer)
    figures = {b.label: b for one in ranked for b in one.blocks if isinstance(b, Headline)}
    return list(figures.values())[:_MOST_HEADLINES]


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
