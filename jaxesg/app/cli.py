"""The command line. JAX is imported only once there is something to compute."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from jaxesg import __version__
from jaxesg.app.commands import COMMANDS, RUN, load
from jaxesg.app.console import VALIDATION_FAILED, Display, reporting_errors, warn, write_any_text
from jaxesg.app.examples import DEFAULT_EXAMPLE, copy_example, example_file
from jaxesg.errors import InputError

DEFAULT_FOLDER = Path("jaxesg-output")
_RUN_SUMMARY = "Every stage that the file has a section for. Later stages use the fitted parameters."

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Device = Annotated[
    str | None, typer.Option(metavar="cpu|gpu", help="Where to compute.", show_default="a GPU, if any")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxesg {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    write_any_text()


def _prepare(device: str | None, scheduler: str | None = None) -> None:
    from jaxesg.app.compute.process import prepare_process

    prepare_process(device, scheduler)


def _locate(command: str, run_file: Path | None, example: str | None) -> Path:
    if run_file is None and example is None and command != RUN:
        example = load(command).default_example
    if (run_file is None) == (example is None):
        raise InputError(f"give either a run file or an example: --example {DEFAULT_EXAMPLE}")
    return run_file or example_file(str(example))


def _handler(command: str) -> Callable[..., None]:
    """The function behind a command that takes a run file."""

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
        compare_with: Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="Show in the report what changed since the run in DIR."),
        ] = None,
    ) -> None:
        with reporting_errors():
            path, folder = _locate(command, run_file, example), output or DEFAULT_FOLDER
            _prepare(device, scheduler)
            from jaxesg.app.compute.computing import computing
            from jaxesg.app.pipeline import Pipeline, read_earlier
            from jaxesg.app.records.provenance import named_inputs
            from jaxesg.app.render.report import REPORT
            from jaxesg.app.render.terminal import show
            from jaxesg.app.runfile.file import RunFile, parse_change

            file = RunFile.read(path, dict(map(parse_change, changes or [])))
            inputs = named_inputs(command, file) if checkpoint else None
            earlier = read_earlier(compare_with) if compare_with else None
            reported = command == RUN or output is not None or earlier is not None
            writes = command == RUN or load(command).writes_files
            with computing(
                device=device, scheduler=scheduler, checkpoint=checkpoint, inputs=inputs
            ) as used:
                pipeline = Pipeline(command, file, changes or [], folder, Display(), earlier)
                for description in pipeline.stages(recorded=writes or reported, reported=reported):
                    if not as_json:
                        show(description, brief=command == RUN)
            closing = [f"Under {pipeline.rules}"] if pipeline.rules is not None else []
            closing += [f"Computed on {used}", *[f"Results are in {folder}"] * writes]
            closing += [f"The report is {folder / REPORT}"] * reported
            print(pipeline.as_json() if as_json else "\n".join(closing))
        if strictly_failed := file.spec.strict and pipeline.warned:
            print("failed: strict = true, and there are warnings", file=sys.stderr)
        if strictly_failed or not pipeline.passed:
            raise typer.Exit(VALIDATION_FAILED)

    return handler


def _repeat(
    manifest: Annotated[Path, typer.Argument(metavar="DIR/manifest.json")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OTHER", help="Where to write.")
    ] = Path("jaxesg-repeat"),
    as_json: AsJson = False,
    device: Device = None,
) -> None:
    """Run a manifest's commands again, and say whether the outputs are identical."""
    with reporting_errors():
        _prepare(device)
        from jaxesg.app.commands.repeat import Rerun, describe, repeat
        from jaxesg.app.compute.computing import computing
        from jaxesg.app.pipeline import Pipeline
        from jaxesg.app.records.manifest import Record
        from jaxesg.app.render.json import to_json
        from jaxesg.app.render.terminal import show
        from jaxesg.app.runfile.file import RunFile

        display = Display()

        def run_again(record: Record, file: RunFile) -> Rerun:
            pipeline = Pipeline(record.command, file, record.overrides, output, display)
            list(pipeline.stages(recorded=True, left_out=record.unfinished))
            return Rerun(pipeline.record(), pipeline.figures())

        with computing(device=device):
            result = repeat(manifest, output, run_again, warn)
    if as_json:
        print(json.dumps(to_json(result), indent=1))
    else:
        show(describe(result))
    if not result.identical:
        raise typer.Exit(VALIDATION_FAILED)


def _init(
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


def command_line() -> typer.Typer:
    """The program, with each command that the registry now holds."""
    program = typer.Typer(
        help="Economic scenarios and Solvency II capital. Try: jaxesg run --example life-2014",
        epilog="Exit status: 0 done, 1 a test, strict or a repeat failed, 2 bad input.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    program.callback()(_options)
    for name, summary in ({RUN: _RUN_SUMMARY} | {n: c.summary for n, c in COMMANDS.items()}).items():
        program.command(name, help=summary)(_handler(name))
    program.command("repeat")(_repeat)
    program.command("init")(_init)
    return program


app = command_line()
