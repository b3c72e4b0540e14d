"""One command from start to end: its checks, its stages, and its results, manifest and report."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxesg.app.commands import COMMANDS, RUN, load
from jaxesg.app.commands.base import Command, Context
from jaxesg.app.inputs import RunInputs
from jaxesg.app.records import manifest, provenance
from jaxesg.app.records.manifest import Input, Record, take_input
from jaxesg.app.render.blocks import Description
from jaxesg.app.render.json import RESULTS, to_json
from jaxesg.app.render.report import REPORT, report_html
from jaxesg.app.runfile.file import RunFile
from jaxesg.errors import FileError
from jaxesg.io.atomic import write_atomically
from jaxesg.simulation.chunks import Progress

ProgressBar = Callable[[str], AbstractContextManager[Progress]]


@dataclass(frozen=True)
class Stage:
    """A finished stage, from which each rendering is made."""

    command: Command[Any]
    result: object

    @cached_property
    def json(self) -> dict[str, Any]:
        """The result as plain values."""
        return to_json(self.result)

    @cached_property
    def description(self) -> Description:
        """The result for the terminal and the report."""
        command, result = self.command, self.result
        blocks = list(command.describe(result))
        return Description(command.title, blocks, command.warnings(result), command.of_insurer)


class Pipeline:
    """A command on a run file that was read with `overrides`, the words after each --set."""

    def __init__(
        self, command: str, file: RunFile, overrides: Sequence[str], folder: Path, bar: ProgressBar
    ) -> None:
        self.command, self.file, self.overrides, self.folder = command, file, overrides, folder
        self.finished: dict[str, Stage] = {}
        self._bar = bar
        stages = [n for n in COMMANDS if load(n).in_run(file.spec)] if command == RUN else [command]
        self._context = Context(RunInputs(file), folder, stages)
        # Read now, since a calibration may write over its own inputs.
        self._copies: dict[str, bytes] = {}
        self._run_file = take_input(file.path, self._copies)
        self._inputs: dict[str, Input] = {}
        for key, path in file.inputs().items():
            with suppress(FileError):  # the stage that needs it will say so
                self._inputs[key] = take_input(path, self._copies)

    def stages(self, recorded: bool) -> Iterator[Stage]:
        """Each stage as it finishes. If `recorded`, the manifest is written after the last."""
        if recorded:
            manifest.records_in(self.folder)  # refuse a foreign manifest before any work
        try:
            yield from self._compute()
        except BaseException:
            if recorded:
                with suppress(FileError):  # a stage may have stopped between two of its files
                    manifest.retire(self.folder)
            raise
        if recorded:
            manifest.add_record(self.folder, self.record, self._copies)

    def _compute(self) -> Iterator[Stage]:
        context = self._context
        commands = {name: load(name) for name in context.stages}
        if self.file.spec.rates or self.file.spec.economy:
            _ = context.inputs.economy
        for check in dict.fromkeys(check for command in commands.values() for check in command.checks):
            check(context)
        for name, command in commands.items():
            with self._bar(name) as progress:
                self.finished[name] = Stage(command, command.compute(context, progress))
            self._claim_outputs()
            yield self.finished[name]
        if self.command == RUN:
            write_atomically(self.folder / RESULTS, self.as_json().encode())
            context.wrote(self.folder / RESULTS)
            self._claim_outputs()

    def as_json(self) -> str:
        """What --json prints."""
        results = {name: stage.json for name, stage in self.finished.items()}
        shown = results if self.command == RUN else results[self.command]
        return json.dumps(shown, allow_nan=False, indent=1)

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return all(stage.command.passed(stage.result) for stage in self.finished.values())

    def write_report(self) -> Path:
        """Write the report, once the stages are finished and recorded."""
        path, record, done = self.folder / REPORT, self.record, self.finished
        shown = [stage.description for stage in done.values() if stage.command.superseded_by not in done]
        # A file's name need not be valid Unicode.
        write_atomically(path, report_html(shown, record).encode(errors="replace"))
        manifest.retire(self.folder, [REPORT])
        # The manifest drops a record once its files are replaced, so a stage such as `validate` would
        # lose its record to the next report if it listed its own.
        if self.command == RUN:
            outputs = record.outputs | {REPORT: manifest.file_digest(path)}
            manifest.add_record(self.folder, record.model_copy(update={"outputs": outputs}), {})
        return path

    @property
    def _outputs(self) -> dict[str, Path]:
        return {path.relative_to(self.folder).as_posix(): path for path in sorted(self._context.outputs)}

    def _claim_outputs(self) -> None:
        """Strike this command's files from earlier records at once, in case it is killed."""
        if self._outputs:
            manifest.retire(self.folder, self._outputs)

    @cached_property
    def record(self) -> Record:
        """The command's record in the manifest. Ask for it only once the stages are finished."""
        digests = {name: manifest.file_digest(path) for name, path in self._outputs.items()}
        paths = (*self._context.outputs, self.file.path, *self.file.inputs().values())
        names = {str(path): path.name for path in sorted(paths, key=lambda path: -len(str(path)))}
        return Record(
            command=self.command,
            overrides=list(self.overrides),
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            seed=self.file.spec.seed,
            run_file=self._run_file,
            inputs=self._inputs,
            outputs={name: digest for name, digest in digests.items() if digest},
            results={
                name: hashlib.sha256(json.dumps(_repeatable(stage.json, names)).encode()).hexdigest()
                for name, stage in self.finished.items()
            },
            versions=provenance.versions(),
            device=provenance.device(),
            settings=provenance.resolved_settings(self.file, self._context.inputs),
        )


def _repeatable(value: Any, file_names: Mapping[str, str]) -> Any:
    """JSON without what differs between exact repeats: timings, and the folders of files."""
    if isinstance(value, dict):
        return {key: _repeatable(x, file_names) for key, x in value.items() if "seconds" not in key}
    if isinstance(value, list):
        return [_repeatable(item, file_names) for item in value]
    if isinstance(value, str):
        for path, name in file_names.items():
            value = value.replace(path, name)
    return value
