"""`jaxesg repeat`: run a manifest's commands again, and compare what they give.

It takes a manifest and not a run file, so it is no stage and is not in the registry.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxesg.app.commands import COMMANDS, RUN, load
from jaxesg.app.records import provenance
from jaxesg.app.records.manifest import MANIFEST, Input, Record, file_digest, read_manifest
from jaxesg.app.render.blocks import Cell, Description, Row, Table, Verdict
from jaxesg.app.render.json import RESULTS
from jaxesg.app.render.report import REPORT
from jaxesg.app.runfile.file import RunFile, parse_change
from jaxesg.errors import FileError
from jaxesg.io.text import is_file, read_text

_SAME, _DIFFERENT, _NOT_COMPARED = "identical", "different", "not compared"


@dataclass(frozen=True)
class RepeatedCommand:
    """A verdict on each stage's figures and each file. `altered` files changed after the first run."""

    command: str
    identical: bool
    results: dict[str, str]
    outputs: dict[str, str]
    altered: list[str]


@dataclass(frozen=True)
class Repeat:
    identical: bool
    commands: list[RepeatedCommand]
    warnings: list[str]


def repeat(
    path: Path, folder: Path, run_again: Callable[[Record, RunFile], Record], warn: Callable[[str], None]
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
    commands = [_comparison(record, run_again(record, file), original) for record, file in pairs]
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
    pairs = (
        ("", record.versions, provenance.versions()),
        ("device ", record.device, provenance.device()),
    )
    for kind, then, now in pairs:
        for name, value in then.items():
            if now.get(name) != value:
                yield f"{kind}{name} was {value!r} and is {now.get(name)!r}, so the outputs may differ"


def _comparison(then: Record, now: Record, original: Path) -> RepeatedCommand:
    def verdict(recorded: str | None, repeated: str | None) -> str:
        return _SAME if recorded == repeated else _DIFFERENT

    # These hold timings, a date or the folder's name. The figures in them are compared stage by stage.
    varying = {RESULTS, REPORT, *(name for stage in now.results for name in load(stage).timed_files)}
    results = {
        stage: verdict(then.results.get(stage), now.results.get(stage))
        for stage in then.results | now.results
    }
    outputs = {
        name: _NOT_COMPARED if name in varying else verdict(digest, now.outputs.get(name))
        for name, digest in then.outputs.items()
    }
    # Large files are often left out of what is sent, so only those that are there are checked.
    altered = [
        name
        for name, digest in then.outputs.items()
        if file_digest(original / name) not in (None, digest)
    ]
    identical = not altered and _DIFFERENT not in (*results.values(), *outputs.values())
    return RepeatedCommand(then.command, identical, results, outputs, altered)


def describe(result: Repeat) -> Description:
    """A verdict on each output. The warnings are left out, since they were said before the work."""
    rows: list[Row] = []
    for one in result.commands:
        verdicts = {f"figures of {stage}": verdict for stage, verdict in one.results.items()}
        verdicts |= one.outputs | {f"the original {n}": "altered since the run" for n in one.altered}
        for name, verdict in verdicts.items():
            rows.append(
                (one.command, name, Cell(verdict, flagged=verdict not in (_SAME, _NOT_COMPARED)))
            )
    reason = "The outputs are identical." if result.identical else "The outputs differ."
    table = Table("", ("command", "output", "verdict"), rows, labels=3)
    return Description("Repeat", [table, Verdict.of_test("Repeat", result.identical, reason)])
