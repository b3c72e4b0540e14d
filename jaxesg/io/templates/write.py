"""The workbook: a sheet that says what the figures rest on, and then a sheet for each template."""

from collections.abc import Iterator
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from jaxesg.capital.standard_formula.result import StandardFormula
from jaxesg.errors import ParameterError
from jaxesg.io.atomic import atomic_file
from jaxesg.io.scenario_files.formats import repeatable_workbook
from jaxesg.io.templates.rows import ALLOCATION, Template, templates
from jaxesg.regulation.rules import Rules

TEMPLATES = "templates.xlsx"

_AMOUNT, _RATIO, _SHADE = "#,##0.00", "0.0%", "#E7E6E6"
_NO_FILING = (
    "This workbook is not an XBRL filing, and cannot be submitted. It has amounts to carry over into "
    "the templates, in the units of the company's accounts."
)
_LIMITS = (
    "Only the rows that the model can fill are listed, with the risks that it lacks. A shaded, blank "
    "cell is an amount that is absent. Receivables, payables, reinsurance and other such items are "
    "not modelled, and neither are the tiers of own funds.",
    "S.26.01 and S.26.03 have the charges, without the assets and liabilities before and after a shock.",
    "The codes are those of EIOPA's taxonomy 2.4. Check them against the version that you file in.",
)


class _Line(NamedTuple):
    """A line of the first sheet."""

    text: str = ""
    entries: tuple[str | float, ...] = ()
    heading: bool = False
    number_format: str = _AMOUNT


def write_templates(
    result: StandardFormula,
    path: str | PathLike[str],
    *,
    valuation_date: date | str | None = None,
    rules: Rules | None = None,
) -> None:
    """Write an xlsx workbook with the amounts of S.02.01, S.25.01, S.26.01, S.26.03 and S.28.01.

    Its first sheet has the rules, the standard errors and the result's warnings. It is no XBRL filing.

    Args:
        result: what `standard_formula` or `Run.standard_formula` gave.
        path: the file to write.
        valuation_date: the date to show on the first sheet.
        rules: those of the result. They are needed only if they override the MCR's corridor or floor.

    Examples:
        >>> write_templates(run.standard_formula(), "templates.xlsx", rules=run.rules)
    """
    rules = rules or Rules(result.rules)
    of_mcr = {"mcr_corridor", "mcr_floor"}
    if rules.name != result.rules or of_mcr & {*rules.overrides} != of_mcr & {*result.overrides}:
        raise ParameterError("rules", "must be those that the result was computed under")
    with atomic_file(Path(path)) as file, repeatable_workbook(file) as book:
        _write_about(book, _about(result, valuation_date))
        for template in templates(result, rules):
            _write_template(book, template)


def _about(result: StandardFormula, valuation_date: date | str | None) -> Iterator[_Line]:
    yield _Line("Solvency II reporting templates", heading=True)
    yield _Line(_NO_FILING)
    yield _Line()
    yield _Line("Rules", (result.rules,))
    yield _Line("Parameters overridden", (", ".join(result.overrides) or "none",))
    yield _Line("Valuation date", (str(valuation_date or "not given"),))
    yield _Line("Paths of each valuation", (result.paths,), number_format="#,##0")
    yield _Line()
    yield _Line("Simulated figures", ("amount", "standard error"), heading=True)
    figures = {
        "Best estimate": result.balance_sheet.best_estimate,
        "Future discretionary benefits": result.balance_sheet.discretionary,
        "Risk margin": result.risk_margin,
        "Own funds": result.own_funds,
        "Market risk, gross": result.market.total,
        "Life underwriting risk, gross": result.life.total,
        "Basic SCR, gross": result.bscr,
        "Basic SCR, net": result.net.bscr,
        "Operational risk": result.operational,
        "Loss-absorbing capacity of technical provisions": result.bonus_adjustment,
        "Loss-absorbing capacity of deferred taxes": result.tax_adjustment,
        "SCR": result.scr,
        "MCR": result.mcr,
    }
    yield from (_Line(label, figure) for label, figure in figures.items())
    if result.solvency_ratio is not None:
        yield _Line("Own funds over the SCR", result.solvency_ratio, number_format=_RATIO)
    paragraphs = {
        "Warnings": result.warnings or ("There are none.",),
        "Risk margin": (result.run_off_method, ALLOCATION),
        "What the sheets leave out": _LIMITS,
    }
    for heading, texts in paragraphs.items():
        yield from (_Line(), _Line(heading, heading=True), *map(_Line, texts))


def _write_about(book: Any, lines: Iterator[_Line]) -> None:
    sheet = book.add_worksheet("About")
    sheet.set_column(0, 0, 100)
    sheet.set_column(1, 2, 20)
    for number, line in enumerate(lines):
        words = {"bold": line.heading, "text_wrap": True, "valign": "top"}
        # A warning may name a file, whose name need not be valid Unicode.
        text = line.text.encode(errors="replace").decode()
        sheet.write_string(number, 0, text, book.add_format(words))
        style = book.add_format(words | {"align": "right", "num_format": line.number_format})
        for column, entry in enumerate(line.entries, 1):
            write = sheet.write_string if isinstance(entry, str) else sheet.write_number
            write(number, column, entry, style)


def _write_template(book: Any, template: Template) -> None:
    sheet, codes = book.add_worksheet(template.code), list(template.columns)
    notes = 2 + len(codes)
    sheet.set_column(0, 0, 84)
    sheet.set_column(2, notes - 1, 20)
    sheet.set_column(notes, notes, 50)
    sheet.freeze_panes(3, 2)
    bold = book.add_format({"bold": True})
    heading = book.add_format({"bold": True, "text_wrap": True, "align": "right"})
    sheet.write_string(0, 0, f"{template.code} {template.title}", bold)
    sheet.write_row(1, 2, template.columns.values(), heading)
    sheet.write_row(2, 2, codes, heading)
    for number, row in enumerate(template.rows, 3):
        label = row.label.lstrip()
        indent = (len(row.label) - len(label)) // 2
        sheet.write_string(number, 0, label, book.add_format({"bold": row.total, "indent": indent}))
        sheet.write_string(number, 1, row.code)
        for code, amount in row.amounts.items():
            column = 2 + codes.index(code)
            if amount is None:
                sheet.write_blank(number, column, None, book.add_format({"bg_color": _SHADE}))
            else:
                style = book.add_format({"bold": row.total, "num_format": _AMOUNT})
                sheet.write_number(number, column, amount, style)
        sheet.write(number, notes, row.note, book.add_format({"indent": 1}))
