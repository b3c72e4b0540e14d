"""The command line. JAX is imported only once there is something to compute."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from jaxesg import __version__
from jaxesg.app.bundled import DEFAULT_EXAMPLE, copy_example, example_file
from jaxesg.app.terminal import (
    VALIDATION_FAILED,
    keep_compiled_code,
    progress_bar,
    reporting_errors,
    show,
    warn,
)
from jaxesg.errors import InputError

if TYPE_CHECKING:
    from jaxesg.app.compute.computing import Computing
    from jaxesg.app.runfile.file import RunFile

DEFAULT_FOLDER = Path("jaxesg-output")

_COMMANDS = {
    "run": "Every stage that the file has a section for. Later stages use the fitted parameters.",
    "curve": "Build today's curve.",
    "price": "Price the calibration instruments with the file's parameters.",
    "calibrate": "Fit the models, and write DIR/run.toml with the fitted parameters.",
    "estimate": "Estimate the models from history, and write DIR/run.toml.",
    "simulate": "Write the scenarios: DIR/scenarios.parquet, or the layouts of the output section.",
    "validate": "Martingale and repricing tests of the scenarios.",
    "moments": "Theoretical variances of the indices, and the paths that an accuracy needs.",
    "pension": "A pension saver's wealth at retirement, with its tails.",
    "claims": "Bonds, a put and a savings contract, valued with the five-factor deflator.",
    "value": "The insurer's market-consistent balance sheet.",
    "sensitivities": "The derivatives of own funds in the curve, the parameters and the quotes.",
    "scr": "The one-year solvency capital requirement.",
    "compare": "The SCR by each method: its error, paths and time.",
    "convergence": "Measure the schemes' orders. Without a file, on the standard models.",
}
# These write files, and so a manifest, even without -o.
_WRITING = ("run", "calibrate", "estimate", "simulate", "convergence")

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Device = Annotated[
    str | None, typer.Option(metavar="cpu|gpu", help="Where to compute.", show_default="a GPU, if any")
]

app = typer.Typer(
    help="Economic scenarios and Solvency II capital. Try: jaxesg run --example life-2014",
    epilog="Exit status: 0 done, 1 a validation failed or a repeat differs, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxesg {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    pass


class _Where(NamedTuple):
    device: str | None
    scheduler: str | None = None
    checkpoint: Path | None = None

    def entered(
        self, command: str = "", file: "RunFile | None" = None
    ) -> "AbstractContextManager[Computing]":
        import jax

        from jaxesg.app.compute.computing import computing
        from jaxesg.app.records.provenance import named_inputs

        if self.device == "cpu":
            jax.config.update("jax_platforms", "cpu")  # or JAX would still take a GPU's memory
        inputs = named_inputs(command, file) if file and self.checkpoint else None
        return computing(**self._asdict(), inputs=inputs)


def _execute(
    command: str, path: Path, changes: list[str], output: Path | None, as_json: bool, where: _Where
) -> bool:
    """Run a command and print its results. Returns whether every test passed."""
    from jaxesg.app.runfile.file import RunFile, parse_change

    file = RunFile.read(path, dict(map(parse_change, changes)))
    keep_compiled_code()
    from jaxesg.app.execution import Execution

    folder = output or DEFAULT_FOLDER
    with where.entered(command, file) as used:
        execution = Execution(command, file, changes, folder, progress_bar)
        for stage, result in execution.stages(recorded=output is not None or command in _WRITING):
            if not as_json:
                show(stage, result, brief=command == "run")
    report = None
    if execution.record and (command == "run" or output is not None):
        from jaxesg.app.report.file import write_report

        report = write_report(folder, execution.results, execution.record)
    if as_json:
        print(execution.as_json())
        return execution.passed
    print(f"Computed on {used}")
    if command in ("run", "calibrate", "estimate"):
        print(f"Results are in {folder}")
    if report:
        print(f"The report is {report}")
    return execution.passed


def _add_command(command: str, summary: str) -> None:
    @app.command(command, help=summary)
    def handler(
        run_file: Annotated[Path | None, typer.Argument(metavar="RUN.toml")] = None,
        example: Annotated[
            str | None, typer.Option(metavar="NAME", help="A bundled example in place of the file.")
        ] = None,
        output: Annotated[
            Path | None,
            typer.Option(
                "-o", "--output", metavar="DIR", help="Where to write.", show_default=str(DEFAULT_FOLDER)
            ),
        ] = None,
        changes: Annotated[
            list[str] | None,
            typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in seed=2."),
        ] = None,
        as_json: AsJson = False,
        device: Device = None,
        scheduler: Annotated[
            str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
        ] = None,
        checkpoint: Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="Save finished chunks here, and resume from them."),
        ] = None,
    ) -> None:
        with reporting_errors():
            if command == "convergence" and run_file is None:
                example = example or "convergence"
            if (run_file is None) == (example is None):
                raise InputError(f"give either a run file or an example: --example {DEFAULT_EXAMPLE}")
            path = run_file or example_file(str(example))
            where = _Where(device, scheduler, checkpoint)
            passed = _execute(command, path, changes or [], output, as_json, where)
        if not passed:
            raise typer.Exit(VALIDATION_FAILED)


for _command, _summary in _COMMANDS.items():
    _add_command(_command, _summary)


@app.command()
def repeat(
    manifest: Annotated[Path, typer.Argument(metavar="DIR/manifest.json")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OTHER", help="Where to write.")
    ] = Path("jaxesg-repeat"),
    as_json: AsJson = False,
    device: Device = None,
) -> None:
    """Run a manifest's commands again, and say whether the outputs are identical."""
    with reporting_errors():
        keep_compiled_code()
        from jaxesg.app.repeat import repeat as run_again

        with _Where(device).entered():
            result = run_again(manifest, output, progress_bar, warn)
    if as_json:
        print(json.dumps(result, indent=1))
    else:
        show("repeat", result)
    if not result["identical"]:
        raise typer.Exit(VALIDATION_FAILED)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(metavar="NAME", help="Which one.")] = DEFAULT_EXAMPLE,
    as_json: AsJson = False,
) -> None:
    """Write an example to start from."""
    with reporting_errors():
        files = copy_example(example, folder)
    if as_json:
        print(json.dumps({"files": [str(file) for file in files]}))
    else:
        print(f"Wrote {', '.join(file.name for file in files)} to {folder}")
        print(f"Next: jaxesg run {folder / 'run.toml'}")
