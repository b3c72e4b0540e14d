"""What a command is, and what it is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from jaxesg.app.inputs import RunInputs
from jaxesg.app.render.blocks import Block
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.spec import Spec
from jaxesg.io.text import is_file
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.engine import make_plan

Result = TypeVar("Result")


@dataclass
class Context:
    """What the stages of one command share.

    Attributes:
        inputs: the run, with any parameters that earlier stages have fitted.
        folder: where to write.
        stages: the names of all the stages, in order.
        reached: a long stage calls it with its result so far, to be kept, and a line on what is new.
        outputs: the files written so far.
    """

    inputs: RunInputs
    folder: Path
    stages: Sequence[str]
    reached: Callable[[object, str], None] = lambda _result, _news: None
    outputs: set[Path] = field(default_factory=set)
    _kept: dict[type, Any] = field(default_factory=dict)

    def wrote(self, *paths: Path) -> None:
        """Claim files in `folder` for the manifest."""
        self.outputs.update(paths)

    def adopt(self, changes: Mapping[str, object]) -> None:
        """Change the run for the later stages, and write it as run.toml."""
        self.inputs = self.inputs.changed(changes)
        self.inputs.file.write(path := self.folder / "run.toml")
        self.wrote(path, *filter(is_file, RunFile.read(path, {}).inputs().values()))

    def keep(self, value: Result) -> Result:
        """Keep a value for later stages, which ask for it by its class."""
        self._kept[type(value)] = value
        return value

    def kept(self, kind: type[Result]) -> Result | None:
        """The value of this class that an earlier check or stage kept, if any."""
        return self._kept.get(kind)


@dataclass(frozen=True)
class Command(Generic[Result]):
    """A command that takes a run file.

    Attributes:
        title: the heading of its result, in the terminal and in the report.
        compute: gives the result, a frozen dataclass whose fields are what --json prints.
        describe: gives the blocks that the terminal and the report show.
        in_run: true of a run file's `Spec` if `jaxesg run` should take this stage.
        checks: each raises on bad input. Those of all stages are called, once each, before any work.
        warnings: the result's own warnings, by default its field of that name. `describe` leaves them
            out, and the pipeline adds those of all that it rests on.
        passed: false if the exit status should be 1.
        writes_files: whether it writes files, and so a manifest, even without -o.
        timed_files: the names of its files that show timings, which `jaxesg repeat` cannot compare.
        of_insurer: whether its figures are amounts in the insurer's accounts.
        superseded_by: a stage that takes its place in the report, if both were run.
        default_example: the example to use if no run file is given.
    """

    title: str
    compute: Callable[[Context, Progress], Result]
    describe: Callable[[Result], Iterable[Block]]
    in_run: Callable[[Spec], object] = lambda _: False
    checks: Sequence[Callable[[Context], object]] = ()
    warnings: Callable[[Result], Sequence[str]] = lambda result: getattr(result, "warnings", ())
    passed: Callable[[Result], bool] = lambda _: True
    writes_files: bool = False
    timed_files: Sequence[str] = ()
    of_insurer: bool = False
    superseded_by: str | None = None
    default_example: str | None = None


def check_simulation(context: Context) -> None:
    """Refuse settings that the economy cannot be simulated with."""
    with context.inputs.file.blaming("scenarios"):
        make_plan(context.inputs.economy, context.inputs.settings)


def check_stresses(context: Context) -> None:
    """Refuse stresses that cannot be applied."""
    if context.inputs.file.spec.stresses:
        _ = context.inputs.stresses


def check_run_file_writable(context: Context) -> None:
    """Refuse a folder in which `Context.adopt` would replace a run file that a person wrote."""
    context.inputs.file.require_writable(context.folder / "run.toml")


INSURER_CHECKS = (check_simulation, lambda context: context.inputs.insurer)
