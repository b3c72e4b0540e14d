"""Descriptions as one HTML page. Only the templates write markup, and they escape all text."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import (
    Block,
    Description,
    Headline,
    Notes,
    Section,
    Verdict,
)
from jaxesg.app.render.changes import Earlier, describe_changes
from jaxesg.app.render.record import describe_record
from jaxesg.app.render.words import count

REPORT = "report.html"
_MOST_HEADLINES, _MOST_WARNINGS_QUOTED = 4, 2


def report_html(
    descriptions: Sequence[Description],
    record: Record,
    results: Mapping[str, Any] | None = None,
    earlier: Earlier | None = None,
) -> str:
    """The page for a command's stages and its record. `results` is their JSON, for a comparison."""
    sections: dict[str, list[Block]] = {}
    for one in descriptions:
        own = sections.setdefault(one.title, [])
        own.append(Notes("Warnings", one.warnings))
        for block in one.blocks:
            if isinstance(block, Section):
                sections.setdefault(block.title, []).extend(block.blocks)
            elif not isinstance(block, Verdict | Headline):
                own.append(block)
    if earlier is not None:
        changes = describe_changes(results or {}, record, earlier)
        sections["Changes since the earlier run"] = list(changes)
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
        verdicts=list(_verdicts(descriptions)),
        headlines=_headlines(descriptions),
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )


def _verdicts(descriptions: Sequence[Description]) -> Iterator[tuple[Verdict, str]]:
    """Each stage's verdicts, with the title of its section. Its warnings join one, or make one."""
    said: set[str] = set()
    for one in descriptions:
        verdicts = [block for block in one.blocks if isinstance(block, Verdict)]
        reasons = " ".join(verdict.reason for verdict in verdicts)
        new = [text for text in one.warnings if text not in said and text not in reasons]
        quoted = [f"{text.rstrip('.')}." for text in new[:_MOST_WARNINGS_QUOTED]]
        if others := len(new) - len(quoted):
            quoted.append(f"Read the {count(others, 'other')} in that section before using its figures.")
        if repeated := len(said.intersection(one.warnings)):
            quoted.append(f"Its figures rest on {count(repeated, 'warning')} given above.")
        own = next((v for v in verdicts if v.topic == one.title and v.state in ("caution", "bad")), None)
        if own is not None:
            verdicts[verdicts.index(own)] = replace(own, reason=" ".join([own.reason, *quoted]))
        elif quoted:
            word = count(len(one.warnings), "warning")
            verdicts.insert(0, Verdict(one.title, "caution", word, " ".join(quoted)))
        yield from ((verdict, one.title) for verdict in verdicts)
        said.update(one.warnings)


def _headlines(descriptions: Sequence[Description]) -> list[tuple[Headline, Description]]:
    """The first few, with the insurer's before the rest, each with the stage that it comes from."""
    ranked = sorted(descriptions, key=lambda one: not one.of_insurer)
    figures = {b.label: (b, one) for one in ranked for b in one.blocks if isinstance(b, Headline)}
    return list(figures.values())[:_MOST_HEADLINES]
