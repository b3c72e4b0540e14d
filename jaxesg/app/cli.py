"""The command line. JAX is imported only once there is something to compute."""

import json
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from jaxesg import __version__
from jaxesg.app.bundled import DEFAULT_EXAMPLE, copy_example, example_file
from jaxesg.app.display import render
from jaxesg.errors import ArbitrageWarning, InputError
from jaxesg.io.atomic import write_atomically

VALIDATION_FAILED, BAD_INPUT, INTERNAL_ERROR = 1, 2, 3

_COMMANDS = {
    "run": "Every stage that the file has a section for. Later stages use the fitted parameters.",
    "curve": "Build today's curve.",
    "price": "Price the calibration instruments with the file's parameters.",
    "calibrate": "Fit the models, and write DIR/run.toml with the fitted parameters.",
    "estimate": "Estimate the models from history, and write DIR/run.toml.",
    "simulate": "Write DIR/scenarios.parquet.",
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

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

app = typer.Typer(
    help="Economic scenarios and Solvency II capital. Try: jaxesg run --example life-2014",
    epilog="Exit status: 0 done, 1 a validation failed, 2 bad input.",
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


@contextmanager
def _reporting_errors() -> Iterator[None]:
    said: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(action="always", category=ArbitrageWarning):
            warnings.showwarning = show_once
            yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except BrokenPipeError:
        raise
    except Exception:
        # Python's own status for this is 1, which would read as a failed validation.
        traceback.print_exc()
        raise typer.Exit(INTERNAL_ERROR) from None


@contextmanager
def _progress_bar(stage: str) -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(stage, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up, or off, already."""
    import jax
    from platformdirs import user_cache_path

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = user_cache_path("jaxesg", appauthor=False, ensure_exists=True)
    except OSError:
        return  # a read-only home only costs compilation time
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _execute(command: str, path: Path, changes: list[str], folder: Path, as_json: bool) -> bool:
    """Run a command and print its results. Returns whether every test passed."""
    from jaxesg.app.run_file import RunFile, parse_change

    file = RunFile.read(path, dict(map(parse_change, changes)))
    _keep_compiled_code()
    from jaxesg.app.stages import Pipeline

    console = Console(markup=False, highlight=False, emoji=False)
    results = {}
    for stage, result in Pipeline(file, folder, _progress_bar).results(command):
        results[stage] = result
        if not as_json:
            for part in render(stage, result, brief=command == "run"):
                console.print(part, soft_wrap=isinstance(part, str) or None)
    text = json.dumps(results if command == "run" else results[command], allow_nan=False, indent=1)
    if command == "run":
        write_atomically(folder / "results.json", text.encode())
    if as_json:
        print(text)
    elif command in ("run", "calibrate", "estimate"):
        console.print(f"Results are in {folder}", soft_wrap=True)
    validated = results.get("validate", {}).get("passed", True)
    return bool(validated and results.get("value", {}).get("leakage_passed", True))


def _add_command(command: str, summary: str) -> None:
    @app.command(command, help=summary)
    def handler(
        run_file: Annotated[Path | None, typer.Argument(metavar="RUN.toml")] = None,
        example: Annotated[
            str | None, typer.Option(metavar="NAME", help="A bundled example in place of the file.")
        ] = None,
        output: Annotated[
            Path, typer.Option("-o", "--output", metavar="DIR", help="Where to write.")
        ] = Path("jaxesg-output"),
        changes: Annotated[
            list[str] | None,
            typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in seed=2."),
        ] = None,
        as_json: AsJson = False,
    ) -> None:
        with _reporting_errors():
            if command == "convergence" and run_file is None:
                example = example or "convergence"
            if (run_file is None) == (example is None):
                raise InputError(f"give either a run file or an example: --example {DEFAULT_EXAMPLE}")
            path = run_file or example_file(str(example))
            passed = _execute(command, path, changes or [], output, as_json)
        if not passed:
            raise typer.Exit(VALIDATION_FAILED)


for _command, _summary in _COMMANDS.items():
    _add_command(_command, _summary)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(metavar="NAME", help="Which one.")] = DEFAULT_EXAMPLE,
    as_json: AsJson = False,
) -> None:
    """Write an example to start from."""
    with _reporting_errors():
        files = copy_example(example, folder)
    if as_json:
        print(json.dumps({"files": [str(file) for file in files]}))
    else:
        print(f"Wrote {', '.join(file.name for file in files)} to {folder}")
        print(f"Next: jaxesg run {folder / 'run.toml'}")
