"""Descriptions as one HTML page. Only the templates write markup, and they escape all text."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import Block, Description, Headline, Notes, Section, Verdict
from jaxesg.app.render.record import describe_record
from jaxesg.app.render.words import count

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
