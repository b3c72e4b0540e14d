"""One command from start to end: its stages, its results file and its record in the manifest."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from jaxesg.app.records import manifest, provenance
from jaxesg.app.records.manifest import Input, Record, take_input
from jaxesg.app.results import Result
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.stages import Pipeline
from jaxesg.errors import FileError
from jaxesg.io.atomic import write_atomically
from jaxesg.io.text import is_file
from jaxesg.simulation.chunks import Progress

RESULTS = "results.json"
# The key under which a stage's result lists the files that it wrote.
_OUTPUT_KEYS = {"simulate": "files", "convergence": "pictures"}
_WRITE_A_RUN_FILE = ("calibrate", "estimate")
_VERDICTS = (("validate", "passed"), ("validate", "stresses_passed"), ("value", "leakage_passed"))

ProgressBar = Callable[[str], AbstractContextManager[Progress]]


class Execution:
    """A command on a run file that was read with `overrides`, the words after each --set."""

    def __init__(
        self, command: str, file: RunFile, overrides: Sequence[str], folder: Path, bar: ProgressBar
    ) -> None:
        self.command, self.file, self.overrides, self.folder = command, file, overrides, folder
        self.pipeline = Pipeline(file, folder, bar)
        self.results: dict[str, Result] = {}
        self.record: Record | None = None
        self._outputs: set[Path] = set()
        # Read now, since a calibration may write over its own inputs.
        self._copies: dict[str, bytes] = {}
        self._run_file = take_input(file.path, self._copies)
        self._inputs: dict[str, Input] = {}
        for key, path in file.inputs().items():
            with suppress(FileError):  # the stage that needs it will say so
                self._inputs[key] = take_input(path, self._copies)

    def stages(self, recorded: bool) -> Iterator[tuple[str, Result]]:
        """Each stage's result as it comes. If `recorded`, the manifest is written after the last."""
        if recorded:
            manifest.records_in(self.folder)  # refuse a foreign manifest before any work
        try:
            for stage, result in self.pipeline.results(self.command):
                self.results[stage] = result
                if stage in _OUTPUT_KEYS:
                    self.wrote(*map(Path, result[_OUTPUT_KEYS[stage]]))
                if stage in _WRITE_A_RUN_FILE:
                    fitted = RunFile.read(self.folder / "run.toml", {})
                    self.wrote(fitted.path, *filter(is_file, fitted.inputs().values()))
                yield stage, result
            if self.command == "run":
                write_atomically(self.folder / RESULTS, self.as_json().encode())
                self.wrote(self.folder / RESULTS)
        except BaseException:
            if recorded:
                with suppress(FileError):  # a stage may have stopped between two of its files
                    manifest.retire(self.folder)
            raise
        if recorded:
            self.record = self._record()
            manifest.add_record(self.folder, self.record, self._copies)

    def wrote(self, *paths: Path) -> None:
        """Claim files at once, so that an earlier record does not if this command is killed."""
        self._outputs |= set(paths)
        manifest.retire(self.folder, [self._name(path) for path in paths])

    def as_json(self) -> str:
        """What --json prints."""
        shown = self.results if self.command == "run" else self.results[self.command]
        return json.dumps(shown, allow_nan=False, indent=1)

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return all(self.results.get(stage, {}).get(key, True) for stage, key in _VERDICTS)

    def _name(self, output: Path) -> str:
        return output.relative_to(self.folder).as_posix()

    def _record(self) -> Record:
        digests = {self._name(path): manifest.file_digest(path) for path in sorted(self._outputs)}
        paths = (*self._outputs, self.file.path, *self.file.inputs().values())
        places = {str(path): path.name for path in sorted(paths, key=lambda path: -len(str(path)))}
        return Record(
            command=self.command,
            overrides=list(self.overrides),
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            seed=self.file.spec.seed,
            run_file=self._run_file,
            inputs=self._inputs,
            outputs={name: digest for name, digest in digests.items() if digest},
            results={
                stage: hashlib.sha256(json.dumps(_figures(result, places)).encode()).hexdigest()
                for stage, result in self.results.items()
            },
            versions=provenance.versions(),
            device=provenance.device(),
            settings=provenance.resolved_settings(self.file.spec, self.pipeline.run),
        )


def _figures(value: Any, places: Mapping[str, str]) -> Any:
    """A result without what differs between exact repeats: timings, and the folders of files."""
    if isinstance(value, Mapping):
        return {key: _figures(item, places) for key, item in value.items() if "seconds" not in str(key)}
    if isinstance(value, list | tuple):
        return [_figures(item, places) for item in value]
    if isinstance(value, str):
        for path, name in places.items():
            value = value.replace(path, name)
    return value
