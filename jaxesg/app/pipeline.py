"""One command from start to end: its checks, its stages, and its results, manifest and report."""

import json
import os
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from jaxesg.app.commands import COMMANDS, RUN, load
from jaxesg.app.commands.base import Command, Context, check_models
from jaxesg.app.inputs import RunInputs, parameter_origins, warnings_of
from jaxesg.app.inputs.tracing import Trace, tracing
from jaxesg.app.records import manifest, provenance
from jaxesg.app.records.differences import figures_digest, repeatable, table_digest
from jaxesg.app.records.manifest import Input, Record, take_input
from jaxesg.app.render.blocks import Description, Verdict
from jaxesg.app.render.changes import Earlier
from jaxesg.app.render.json import RESULTS, to_json, with_rules
from jaxesg.app.render.report import REPORT, report_html
from jaxesg.app.runfile.file import RunFile
from jaxesg.errors import FileError
from jaxesg.io.atomic import write_atomically, writing
from jaxesg.io.text import is_file, read_text
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.chunks import Progress

UNFINISHED = "unfinished"
_LONGEST_REPEAT = 78


class Display(Protocol):
    """Where progress is shown."""

    def stage(self, name: str, announced: bool = True) -> AbstractContextManager[Progress]:
        """What a stage calls with its work done and the total."""

    def note(self, text: str) -> None:
        """Say how far the work has come."""


@dataclass(frozen=True)
class Stage:
    """A stage's result, from which each rendering is made. `traced` are all its warnings, if known."""

    command: Command[Any]
    result: object
    traced: Sequence[str] | None = None
    rules: Rules | None = None

    @property
    def warnings(self) -> Sequence[str]:
        """The result's own, and those of all that it rests on."""
        return self.command.warnings(self.result) if self.traced is None else self.traced

    @cached_property
    def json(self) -> dict[str, Any]:
        """The result as plain values. One that is a table of results has the notes under each."""
        plain = to_json(self.result)
        if not all(isinstance(part, dict) and "warnings" in part for part in plain.values()):
            return self._noted(plain, self.warnings)
        own = self.command.warnings(self.result)
        shared = [text for text in self.warnings if text not in own]
        return {
            name: self._noted(part, dict.fromkeys([*part["warnings"], *shared]))
            for name, part in plain.items()
        }

    def _noted(self, plain: dict[str, Any], warnings: Iterable[str]) -> dict[str, Any]:
        noted = plain | {"warnings": list(warnings)}
        return noted if self.rules is None else with_rules(noted, self.rules)

    @cached_property
    def description(self) -> Description:
        """The result for the terminal and the report."""
        blocks = list(self.command.describe(self.result))
        return Description(self.command.title, blocks, self.warnings, self.command.of_insurer)


class Pipeline:
    """A command on a run file that was read with `overrides`, the words after each --set.

    Its report compares it with any `earlier` run.
    """

    def __init__(
        self,
        command: str,
        file: RunFile,
        overrides: Sequence[str],
        folder: Path,
        display: Display,
        earlier: Earlier | None = None,
    ) -> None:
        self.command, self.file, self.overrides, self.folder = command, file, overrides, folder
        self.finished: dict[str, Stage] = {}
        self._begun: dict[str, Stage] = {}
        self._display, self._earlier = display, earlier
        self._reported = self._in_manifest = False
        stages = [n for n in COMMANDS if load(n).in_run(file.spec)] if command == RUN else [command]
        self._context = Context(RunInputs(file), folder, stages)
        # Read now, since a calibration may write over its own inputs.
        self._copies: dict[str, bytes] = {}
        self._run_file = take_input(file.path, self._copies)
        self._inputs: dict[str, Input] = {}
        for key, path in file.inputs().items():
            with suppress(FileError):  # the stage that needs it will say so
                self._inputs[key] = take_input(path, self._copies)
        self._digests = manifest.Digests()

    def stages(
        self, recorded: bool, reported: bool = False, left_out: Collection[str] = ()
    ) -> Iterator[Description]:
        """Each stage as it finishes, with any warning that an earlier one gave cut short.

        By then the manifest is up to date if `recorded`, and the report if `reported`.
        """
        self._context.recorded, self._reported = recorded, reported
        if recorded:
            _require_writable(self.folder)
            manifest.records_in(self.folder)  # refuse a foreign manifest before any work
        said: set[str] = set()
        try:
            with self._display.stage("checking the input", announced=False):
                self._check()
            for name in (name for name in self._context.stages if name not in left_out):
                stage = self._compute(name)
                shown = [_cut_short(text) if text in said else text for text in stage.warnings]
                said.update(stage.warnings)
                yield replace(stage.description, warnings=shown)
        except BaseException:
            if recorded:
                with suppress(FileError):  # a stage may have stopped between two of its files
                    manifest.retire(self.folder)
            raise

    def _check(self) -> None:
        context, commands = self._context, [load(name) for name in self._context.stages]
        for check in dict.fromkeys([*(c for one in commands for c in one.first_checks), check_models]):
            check(context)
        if self.file.spec.rates or self.file.spec.economy:
            _ = context.inputs.economy
        for check in dict.fromkeys(check for one in commands for check in one.checks):
            check(context)

    def _compute(self, name: str) -> Stage:
        command, context = load(name), self._context

        def stage(result: object, trace: Trace) -> Stage:
            warnings = warnings_of(context.inputs, trace, command.warnings(result))
            return Stage(
                command, result, warnings, None if command.states_rules else context.inputs.rules
            )

        def reached(result: object, news: str) -> None:
            self._begun = {name: stage(result, trace)}
            self._keep()
            self._display.note(f"{name}: {news}")

        context.reached = reached
        with self._display.stage(name) as progress:
            with tracing() as trace:
                result = command.compute(context, progress)
            done = stage(result, trace)
            command.after(context, result, done.warnings)
            self.finished[name], self._begun = done, {}
            context.record_doubts()
            self._keep()
        return self.finished[name]

    def as_json(self) -> str:
        """What --json prints."""
        return _dumps(self.results if self.command == RUN else self.results[self.command])

    @property
    def results(self) -> dict[str, Any]:
        """The JSON of each stage so far."""
        return {name: stage.json for name, stage in (self.finished | self._begun).items()}

    @property
    def rules(self) -> Rules | None:
        """The run's rules, unless every stage states its own."""
        return next((stage.rules for stage in self.finished.values() if stage.rules is not None), None)

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return all(stage.command.passed(stage.result) for stage in self.finished.values())

    @property
    def warned(self) -> bool:
        """Whether any stage has a warning."""
        return any(stage.warnings for stage in self.finished.values())

    @property
    def _unfinished(self) -> list[str]:
        return [name for name in self._context.stages if name not in self.finished]

    def _keep(self) -> None:
        """Bring the results, the manifest and the report up to date, in case the command is stopped."""
        if not self._context.recorded:
            return
        if self.command == RUN or (self._reported and self._may_replace_results()):
            left = {"stages": self._unfinished, "warnings": [_lacking(self._unfinished)]}
            results = ({UNFINISHED: left} if self._unfinished else {}) | self.results
            write_atomically(self.folder / RESULTS, _dumps(results).encode())
        # The manifest drops a record once its files are replaced, so a stage such as `validate` would
        # lose its record to the next command if it listed its results and its report.
        if self.command == RUN:
            self._context.wrote(self.folder / RESULTS)
        manifest.add_record(self.folder, record := self.record(), self._copies, self._in_manifest)
        self._in_manifest = True
        if self._reported:
            self._write_report(record)

    def _may_replace_results(self) -> bool:
        """Whether results.json is absent or a single stage's. Any other, such as `run`'s, stays."""
        if not is_file(path := self.folder / RESULTS):
            return not path.exists()
        records = manifest.records_in(self.folder)
        with suppress(FileError, ValueError, AttributeError, RecursionError):
            stages = json.loads(read_text(path)).keys() - {UNFINISHED}
            single = len(stages) == 1 and stages <= COMMANDS.keys()
            return single and bool(records) and not any(RESULTS in one.outputs for one in records)
        return False

    def _write_report(self, record: Record) -> None:
        path, done = self.folder / REPORT, self.finished | self._begun
        shown = [stage.description for stage in done.values() if stage.command.superseded_by not in done]
        if record.unfinished:
            lacking = _lacking(record.unfinished)
            verdict = Verdict("This run", "bad", "Unfinished", lacking)
            shown.insert(0, Description("Unfinished run", [verdict, lacking]))
        # A file's name need not be valid Unicode.
        write_atomically(
            path, report_html(shown, record, self.results, self._earlier).encode(errors="replace")
        )
        manifest.retire(self.folder, [REPORT])
        if self.command == RUN:
            outputs = record.outputs | {REPORT: manifest.file_digest(path)}
            manifest.add_record(self.folder, record.model_copy(update={"outputs": outputs}), {}, True)

    def record(self) -> Record:
        """The command's record in the manifest, as far as it has come."""
        context, spec = self._context, self.file.spec
        outputs = {path.relative_to(self.folder).as_posix(): path for path in sorted(context.outputs)}
        return Record(
            command=self.command,
            overrides=list(self.overrides),
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            seed=spec.seed,
            run_file=self._run_file,
            inputs=self._inputs,
            outputs=self._digests.of(outputs, manifest.file_digest),
            results={name: figures_digest(found) for name, found in self.figures().items()},
            versions=provenance.versions(),
            device=provenance.device(),
            settings=provenance.resolved_settings(self.file, context.inputs),
            unfinished=self._unfinished,
            tables=self._digests.of(outputs, table_digest),
            warnings={name: list(stage.warnings) for name, stage in self.finished.items()},
            origins=parameter_origins(context.inputs) if spec.rates or spec.economy else {},
            rules=context.inputs.rules.name,
            rule_overrides=dict(context.inputs.rules.overrides),
        )

    def figures(self) -> dict[str, Any]:
        """Each finished stage's own JSON, as an exact repeat gives it again."""
        paths = (*self._context.outputs, self.file.path, *self.file.inputs().values())
        names = {str(path): path.name for path in sorted(paths, key=lambda path: -len(str(path)))}
        return {name: repeatable(to_json(stage.result), names) for name, stage in self.finished.items()}


def read_earlier(folder: Path) -> Earlier:
    """An earlier run's results, with the record of the command that made them."""
    for name in (RESULTS, manifest.MANIFEST):
        if not is_file(folder / name):
            raise FileError(folder, f"has no {name}, so there is no run to compare with")
    records, text = manifest.read_manifest(folder / manifest.MANIFEST), read_text(folder / RESULTS)
    with suppress(ValueError, AttributeError, RecursionError):
        results = {name: found for name, found in json.loads(text).items() if name != UNFINISHED}
        if all(isinstance(found, dict) for found in results.values()):
            for record in reversed(records):
                if record.results.keys() <= results.keys() <= {*record.results, *record.unfinished}:
                    return Earlier(folder.resolve(), results, record)
    raise FileError(folder / RESULTS, "is damaged, or is not that of a command in the manifest")


def _require_writable(folder: Path) -> None:
    with writing(folder):
        nearest = next(filter(Path.exists, (folder.absolute(), *folder.absolute().parents)))
    if not nearest.is_dir():
        raise FileError(folder, f"cannot be written ({nearest.name} is not a folder)")
    if not os.access(nearest, os.W_OK):
        raise FileError(folder, f"cannot be written (there is no permission to write in {nearest})")


def _lacking(stages: Sequence[str]) -> str:
    return f"This run is unfinished: it was stopped, or is still going. Not done: {', '.join(stages)}."


def _cut_short(warning: str) -> str:
    return f"as above: {textwrap.shorten(warning, _LONGEST_REPEAT, placeholder='...')}"


def _dumps(results: Mapping[str, Any]) -> str:
    return json.dumps(results, allow_nan=False, indent=1)
