"""What the command line writes to standard error: errors, warnings and progress."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from jaxesg.errors import InputError, JaxesgWarning

VALIDATION_FAILED, BAD_INPUT, INTERNAL_ERROR = 1, 2, 3


def warn(message: str) -> None:
    """Say something at once, apart from any result."""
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
    """A bar that a stage moves by reporting its work done and the total."""
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(stage, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
