"""What a command is, and what it is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from jaxesg.app.inputs import RunInputs, file_to_save
from jaxesg.app.render.blocks import Block
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history_series import read_curves, read_index
from jaxesg.app.runfile.spec import Spec
from jaxesg.curves.flat import FlatCurve
from jaxesg.io.text import is_file, read_bytes
from jaxesg.models.stress import Stress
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
        recorded: whether the command writes to `folder`. If not, a stage leaves out its optional files.
    """

    inputs: RunInputs
    folder: Path
    stages: Sequence[str]
    reached: Callable[[object, str], None] = lambda _result, _news: None
    outputs: set[Path] = field(default_factory=set)
    recorded: bool = False
    _kept: dict[type, Any] = field(default_factory=dict)

    def wrote(self, *paths: Path) -> None:
        """Claim files in `folder` for the manifest."""
        self.outputs.update(paths)

    def adopt(self, changes: Mapping[str, object]) -> None:
        """Change the run for the later stages, and write it as run.toml."""
        self.inputs = self.inputs.changed(changes)
        self.inputs.file.write(path := self.folder / "run.toml")
        self.wrote(path, *filter(is_file, RunFile.read(path, {}).inputs().values()))

    def record_doubts(self) -> None:
        """Add what a test has found since to the run.toml that an earlier stage wrote."""
        path, file = self.folder / "run.toml", file_to_save(self.inputs)
        if path in self.outputs and file is not self.inputs.file:
            file.write(path)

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
        first_checks: each reads files or builds plain objects, and raises on bad input. Those of all
            stages are called, once each, before anything is compiled.
        checks: the same for what needs the curve or the economy. They come next, before any work.
        warnings: the result's own warnings, by default its field of that name. `describe` leaves them
            out, and the pipeline adds those of all that it rests on.
        after: called with the result and all those warnings, to write a file that must show them.
        passed: false if the exit status should be 1.
        writes_files: whether it writes files, and so a manifest, even without -o.
        timed_files: the names of its files that show timings, which `jaxesg repeat` cannot compare.
        of_insurer: whether its figures are amounts in the insurer's accounts.
        states_rules: whether its result says which rules it is under. If not, the pipeline adds them.
        superseded_by: a stage that takes its place in the report, if both were run.
        default_example: the example to use if no run file is given.
    """

    title: str
    compute: Callable[[Context, Progress], Result]
    describe: Callable[[Result], Iterable[Block]]
    in_run: Callable[[Spec], object] = lambda _: False
    first_checks: Sequence[Callable[[Context], object]] = ()
    checks: Sequence[Callable[[Context], object]] = ()
    warnings: Callable[[Result], Sequence[str]] = lambda result: getattr(result, "warnings", ())
    after: Callable[[Context, Result, Sequence[str]], None] = lambda _context, _result, _warnings: None
    passed: Callable[[Result], bool] = lambda _: True
    writes_files: bool = False
    timed_files: Sequence[str] = ()
    of_insurer: bool = False
    states_rules: bool = False
    superseded_by: str | None = None
    default_example: str | None = None


def check_models(context: Context) -> None:
    """Refuse a bad parameter of the rates or of an index, without building the curve."""
    file = context.inputs.file
    if file.spec.rates:
        with file.blaming("rates"):
            file.spec.rates.built(curve=FlatCurve(0.0))
    for name, index in file.spec.indices.items():
        with file.blaming(f"indices.{name}"):
            index.built()


def check_files(section: str) -> Callable[[Context], None]:
    """A check that each file which a section names is there."""

    def check(context: Context) -> None:
        for key, path in context.inputs.file.inputs().items():
            if key.startswith(f"{section}.") and not is_file(path):
                read_bytes(path)  # it says why

    return check


def check_history_tables(context: Context) -> None:
    """Refuse a history that cannot be read."""
    file, curves = context.inputs.file, None
    if (section := file.spec.history) is None:
        return
    if section.rates:
        with file.blaming("history.rates"):
            curves = read_curves(file, section.rates)
    for name in (name for name in section.indices if name in file.spec.indices):
        with file.blaming(f"history.{name}"):
            read_index(file, name, section.indices[name], curves)


def check_stress_keys(context: Context) -> None:
    """Refuse a stress that is wrong whatever the economy."""
    file = context.inputs.file
    for name, section in file.spec.stresses.items():
        with file.blaming(f"stresses.{name}"):
            section.build(Stress)


def check_insurer(context: Context) -> None:
    """Refuse a book that cannot be read, or too few paths to value it."""
    _ = context.inputs.insurer
    with context.inputs.file.blaming("scenarios"):
        context.inputs.settings.require_standard_errors()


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
