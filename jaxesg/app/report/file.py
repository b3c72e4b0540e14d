"""DIR/report.html, and its place in the manifest."""

from pathlib import Path

from jaxesg.app.records import manifest
from jaxesg.app.report.page import report_html
from jaxesg.app.results import Result
from jaxesg.io.atomic import write_atomically

REPORT = "report.html"


def write_report(folder: Path, results: Result, record: manifest.Record) -> Path:
    """Write the report of the command that the folder's manifest ends with."""
    path = folder / REPORT
    # A file's name need not be valid Unicode.
    write_atomically(path, report_html(results, record.model_dump()).encode(errors="replace"))
    manifest.retire(folder, [REPORT])
    # The manifest drops a record once its files are replaced, so a stage such as `validate` would
    # lose its record to the next report if it listed its own.
    if record.command == "run":
        outputs = record.outputs | {REPORT: manifest.file_digest(path)}
        manifest.add_record(folder, record.model_copy(update={"outputs": outputs}), {})
    return path
