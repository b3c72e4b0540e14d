"""`jaxesg repeat`: run a manifest's commands again, and compare what they give.

It takes a manifest and not a run file, so it is no stage and is not in the registry.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxesg.app.commands import COMMANDS, RUN, load
from jaxesg.app.records import differences, provenance
from jaxesg.app.records.differences import Differences, figures_digest, repeatable, table_digest
from jaxesg.app.records.manifest import MANIFEST, Input, Record, file_digest, read_manifest
from jaxesg.app.render.blocks import Cell, Description, Notes, Row, Table, Verdict
from jaxesg.app.render.json import RESULTS
from jaxesg.app.render.report import REPORT
from jaxesg.app.runfile.file import RunFile, parse_change
from jaxesg.errors import FileError
from jaxesg.io.text import is_file, read_text

_SAME, _DIFFERENT, _NOT_COMPARED = "identical", "different", "not compared"
_SAME_FIGURES, _SAME_TABLE, _SAME_VALUES = "same figures", "same table", "same values"


class Rerun(NamedTuple):
    """A command that was run again: its record, and each stage's figures as JSON."""

    record: Record
    figures: dict[str, Any]


@dataclass(frozen=True)
class RepeatedCommand:
    """A verdict on each stage's figures and each file. `altered` files changed after the first run.

    `details` says what differs, for each stage or file that is not identical.
    """

    command: str
    identical: bool
    results: dict[str, str]
    outputs: dict[str, str]
    altered: list[str]
    details: dict[str, str]


@dataclass(frozen=True)
class Repeat:
    identical: bool
    commands: list[RepeatedCommand]
    warnings: list[str]


def repeat(
    path: Path, folder: Path, run_again: Callable[[Record, RunFile], Rerun], warn: Callable[[str], None]
) -> Repeat:
    """Repeat every command of a manifest, oldest first. `run_again` runs one into `folder`."""
    path = path / MANIFEST if path.is_dir() else path
    records, original = read_manifest(path), path.parent
    if folder.resolve() == original.resolve():
        raise FileError(
            folder, "holds the results that are to be checked; choose another folder with -o"
        )
    for record in records:
        if record.command not in (RUN, *COMMANDS):
            raise FileError(path, f"has the command '{record.command}', which this jaxesg lacks")
    files = [_run_file(record, original) for record in records]
    notes = list(dict.fromkeys(note for record in records for note in _differences(record)))
    for note in notes:
        warn(note)
    pairs = zip(records, files, strict=True)
    commands = [_comparison(record, run_again(record, file), original, folder) for record, file in pairs]
    return Repeat(all(command.identical for command in commands), commands, notes)


def _run_file(record: Record, folder: Path) -> RunFile:
    path = _checked(record.run_file, folder)
    copies = {key: _checked(given, folder) for key, given in record.inputs.items()}
    return RunFile(path, read_text(path), dict(map(parse_change, record.overrides)), copies)


def _checked(given: Input, folder: Path) -> Path:
    """The copy of an input, or else the original: where it was, or beside the manifest."""
    source = Path(given.source)
    places = [folder / given.kept_as, source] if given.kept_as else [source, folder / source.name]
    path = next(filter(is_file, places), places[0])
    if (digest := file_digest(path)) is None:
        raise FileError(path, "is missing or cannot be read, so the run cannot be repeated")
    if digest != given.sha256:
        raise FileError(
            path,
            f"has changed since the run: its SHA-256 begins {digest[:12]}, "
            f"but the manifest has {given.sha256[:12]}",
        )
    return path


def _differences(record: Record) -> Iterator[str]:
    """How the circumstances differ from those of the recorded run."""
    for given in record.given:
        if given.kept_as and file_digest(Path(given.source)) not in (None, given.sha256):
            yield f"{given.source} has changed since the run, so the copy {given.kept_as} is used"
    if record.unfinished:
        left = ", ".join(record.unfinished)
        yield f"'{record.command}' was stopped before it finished {left}, so that is not repeated"
    if "build" not in record.versions:
        yield "an earlier, unrecorded build of jaxesg made this run, so the outputs may differ"
    pairs = (
        ("", record.versions, provenance.versions()),
        ("device ", record.device, provenance.device()),
    )
    for kind, then, now in pairs:
        for name, value in then.items():
            if now.get(name) != value:
                yield f"{kind}{name} was {value!r} and is {now.get(name)!r}, so the outputs may differ"


def _comparison(then: Record, again: Rerun, original: Path, folder: Path) -> RepeatedCommand:
    now, stored = again.record, _stored_figures(then, original)
    # These hold timings, a date or the folder's name. The figures in them are compared stage by stage.
    varying = {RESULTS, REPORT, *(name for stage in now.results for name in load(stage).timed_files)}
    of_stages = {
        stage: _figures_verdict(then.results.get(stage), again.figures.get(stage), stored.get(stage))
        for stage in then.results | now.results
    }
    of_files = {
        name: (_NOT_COMPARED, "")
        if name in varying
        else _file_verdict(name, then, now, original, folder)
        for name in then.outputs
    }
    results, outputs = ({name: one[0] for name, one in found.items()} for found in (of_stages, of_files))
    details = {name: detail for name, (_, detail) in (of_stages | of_files).items() if detail}
    # Large files are often left out of what is sent, so only those that are there are checked.
    altered = [
        name
        for name, digest in then.outputs.items()
        if file_digest(original / name) not in (None, digest)
    ]
    identical = not altered and _DIFFERENT not in (*results.values(), *outputs.values())
    return RepeatedCommand(then.command, identical, results, outputs, altered, details)


def _stored_figures(record: Record, folder: Path) -> dict[str, Any]:
    """The figures in the first run's results.json, if that is still this command's."""
    if record.command != RUN or file_digest(folder / RESULTS) == record.outputs.get(RESULTS):
        with suppress(FileError, ValueError, RecursionError):
            results = json.loads(read_text(folder / RESULTS))
            if isinstance(results, dict) and (
                record.command == RUN or results.keys() == {record.command}
            ):
                return _by_bare_names(repeatable(results, {}), {*record.outputs, *record.replaced})
    return {}


def _by_bare_names(value: Any, files: set[str]) -> Any:
    """JSON with these files named without their folder, which may have been moved since."""
    if isinstance(value, Mapping):
        return {key: _by_bare_names(item, files) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_bare_names(item, files) for item in value]
    name = value.replace("\\", "/").rpartition("/")[2] if isinstance(value, str) else None
    return name if name in files else value


def _figures_verdict(digest: str | None, now: Any, then: Any) -> tuple[str, str]:
    if now is None or digest is None:
        return _DIFFERENT, "only one of the two runs has this stage"
    if figures_digest(now) == digest:
        return _SAME, ""
    # A later release adds `warnings` anywhere, and other keys at the end.
    for new in (["warnings"], *(list(now)[first:] for first in range(1, len(now)))):
        if figures_digest({key: value for key, value in now.items() if key not in new}) == digest:
            return _SAME_FIGURES, str(Differences(added=new))
    if then is None:
        return _DIFFERENT, f"without the first run's {RESULTS}, new keys cannot be told from new figures"
    found = Differences.between(then, now)
    return _DIFFERENT if found.changed else _SAME_FIGURES, str(found)


def _file_verdict(name: str, then: Record, now: Record, original: Path, folder: Path) -> tuple[str, str]:
    old, new = original / name, folder / name
    if now.outputs.get(name) == then.outputs[name]:
        return _SAME, ""
    if name not in now.outputs:
        return _DIFFERENT, "it was not written again"
    at_hand = file_digest(old) == then.outputs[name]
    if name in now.tables and (table := table_digest(old) if at_hand else then.tables.get(name)):
        if table != now.tables[name]:
            where = f": {differences.table_differences(old, new)}" if at_hand else ""
            return _DIFFERENT, f"the tables differ{where}"
        where = str(differences.metadata_differences(old, new)) if at_hand else ""
        return _SAME_TABLE, "only the metadata or the encoding differs" + f": {where}" * bool(where)
    if not at_hand:
        return _DIFFERENT, "without the first run's file, what differs cannot be told"
    if old.suffix == ".toml" and (found := differences.run_file_differences(old, new)):
        return _DIFFERENT if found.changed else _SAME_VALUES, str(found) or "only the layout differs"
    if old.suffix == ".csv":
        return _DIFFERENT, f"from line {differences.first_different_line(old, new):,} on"
    return _DIFFERENT, ""


def describe(result: Repeat) -> Description:
    """A verdict on each output. The warnings are left out, since they were said before the work."""
    rows: list[Row] = []
    for one in result.commands:
        verdicts = {f"figures of {stage}": verdict for stage, verdict in one.results.items()}
        verdicts |= one.outputs | {f"the original {n}": "altered since the run" for n in one.altered}
        for name, verdict in verdicts.items():
            flagged = verdict == _DIFFERENT or verdict.startswith("altered")
            rows.append((one.command, name, Cell(verdict, flagged=flagged)))
    notes = [f"{name}: {text}" for one in result.commands for name, text in one.details.items()]
    reason = "The outputs are identical." if result.identical else "The outputs differ."
    if result.identical and notes:
        reason = "Every figure and table is the same, though not every byte."
    table = Table("", ("command", "output", "verdict"), rows, labels=3)
    verdict_block = Verdict.of_test("Repeat", result.identical, reason)
    return Description("Repeat", [table, Notes("Difference", notes), verdict_block])
