"""The page: its sections in order."""

from collections.abc import Callable
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxesg.app.report.blocks import Blocks
from jaxesg.app.report.sections.balance_sheet import balance_sheet
from jaxesg.app.report.sections.calibration import calibration
from jaxesg.app.report.sections.capital import capital
from jaxesg.app.report.sections.correlations import correlations
from jaxesg.app.report.sections.curve import curve
from jaxesg.app.report.sections.history import history
from jaxesg.app.report.sections.making import making
from jaxesg.app.report.sections.martingales import martingales
from jaxesg.app.report.sections.methods import methods
from jaxesg.app.report.sections.scenarios import scenarios
from jaxesg.app.report.sections.sensitivities import sensitivities
from jaxesg.app.report.sections.studies import study
from jaxesg.app.report.sections.volatilities import volatilities
from jaxesg.app.report.verdicts import headline_figures, verdicts
from jaxesg.app.results import Result

_SECTIONS: dict[str, tuple[str, Callable[[Result], Blocks]]] = {
    "curve": ("Curve", curve),
    "calibration": ("Calibration", calibration),
    "scenarios": ("Scenarios", scenarios),
    "martingales": ("Martingale tests", martingales),
    "volatilities": ("Volatilities", volatilities),
    "correlations": ("Correlations", correlations),
    "history": ("History", history),
    "balance-sheet": ("Balance sheet", balance_sheet),
    "capital": ("Solvency capital", capital),
    "methods": ("Capital methods compared", methods),
    "sensitivities": ("Sensitivities of own funds", sensitivities),
    "moments": ("Theoretical moments", study("moments")),
    "pension": ("Pension saver", study("pension")),
    "claims": ("Claims", study("claims")),
    "convergence": ("Convergence of the schemes", study("convergence")),
}


def report_html(results: Result, record: Result) -> str:
    """The page, from each stage's JSON under its name and the command's record in the manifest."""
    sections = [(anchor, title, list(blocks(results))) for anchor, (title, blocks) in _SECTIONS.items()]
    sections.append(("making", "How this run was made", list(making(record))))
    templates = Environment(
        loader=PackageLoader("jaxesg.app.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    insured = results.keys() & {"value", "scr", "compare", "sensitivities"}
    return templates.get_template("page.html").render(
        title="Valuation and solvency report" if insured else "Economic scenario report",
        run_file="/".join(PurePath(record["run_file"]["source"]).parts[-2:]),
        record=record,
        insured=insured,
        verdicts=list(verdicts(results)),
        headlines=list(headline_figures(results)),
        sections=[section for section in sections if section[2]],
    )
