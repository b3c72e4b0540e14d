"""The `repeat` command: run a manifest's commands again, and compare what they give."""

from collections.abc import Callable, Iterator
from pathlib import Path

from jaxesg.app.execution import RESULTS, Execution, ProgressBar
from jaxesg.app.records import provenance
from jaxesg.app.records.manifest import MANIFEST, Input, Record, file_digest, read_manifest
from jaxesg.app.results import Result
from jaxesg.app.runfile.file import RunFile, parse_change
from jaxesg.app.stages import Pipeline
from jaxesg.errors import FileError
from jaxesg.io.text import is_file, read_text

# These hold timings, a date or the folder's name. The figures in them are compared stage by stage.
_NEVER_THE_SAME = (RESULTS, "report.html", "error_against_time.png")


def repeat(path: Path, folder: Path, bar: ProgressBar, warn: Callable[[str], None]) -> Result:
    """Repeat every command of a manifest into `folder`, oldest first."""
    path = path / MANIFEST if path.is_dir() else path
    records, original = read_manifest(path), path.parent
    if folder.resolve() == original.resolve():
        raise FileError(
            folder, "holds the results that are to be checked; choose another folder with -o"
        )
    for record in records:
        if not Pipeline.offers(record.command):
            raise FileError(path, f"has the command '{record.command}', which this jaxesg lacks")
    files = [_run_file(record, original) for record in records]
    notes = list(dict.fromkeys(note for record in records for note in _differences(record)))
    for note in notes:
        warn(note)
    commands: list[Result] = []
    for record, file in zip(records, files, strict=True):
        execution = Execution(record.command, file, record.overrides, folder, bar)
        for _ in execution.stages(recorded=True):
            pass
        assert execution.record is not None
        commands.append(_comparison(record, execution.record, original))
    identical = all(command["identical"] for command in commands)
    return {"identical": identical, "commands": commands, "warnings": notes}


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


def _comparison(then: Record, now: Record, original: Path) -> Result:
    def verdict(recorded: str | None, repeated: str | None) -> str:
        return "identical" if recorded == repeated else "different"

    results = {
        stage: verdict(then.results.get(stage), now.results.get(stage))
        for stage in then.results | now.results
    }
    outputs = {
        name: "not compared" if name in _NEVER_THE_SAME else verdict(digest, now.outputs.get(name))
        for name, digest in then.outputs.items()
    }
    # Large files are often left out of what is sent, so only those that are there are checked.
    altered = [
        name
        for name, digest in then.outputs.items()
        if file_digest(original / name) not in (None, digest)
    ]
    return {
        "command": then.command,
        "identical": not altered and "different" not in (*results.values(), *outputs.values()),
        "results": results,
        "outputs": outputs,
        "altered": altered,
    }
