"""What every command does at the terminal. JAX is imported only once there is something to compute."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from jaxesg.app.display import render
from jaxesg.app.results import Result
from jaxesg.errors import InputError, JaxesgWarning

VALIDATION_FAILED, BAD_INPUT, INTERNAL_ERROR = 1, 2, 3


def show(stage: str, result: Result, brief: bool = False) -> None:
    """Print a stage's result."""
    console = Console(markup=False, highlight=False, emoji=False)
    for part in render(stage, result, brief):
        console.print(part, soft_wrap=isinstance(part, str) or None)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Turn errors into a message and an exit status, and show each warning once."""
    said: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            warn(str(message))

    try:
        with warnings.catch_warnings(action="always", category=JaxesgWarning):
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
def progress_bar(stage: str) -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(stage, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def keep_compiled_code() -> None:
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
