"""What the command line writes to standard error: errors, warnings and progress."""

import io
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from jaxesg.errors import InputError, JaxesgWarning

VALIDATION_FAILED, BAD_INPUT, INTERNAL_ERROR = 1, 2, 3
QUIET_SECONDS = 5.0
LONGEST_SILENCE = 20.0


def write_any_text() -> None:
    """Write a character that the output's encoding lacks as an escape, such as \\u0141."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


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


class Display:
    """A command's progress: a bar on a terminal, and otherwise lines for a log.

    Lines are held back until the command has run for `QUIET_SECONDS`, so that a quick one has none.
    """

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._start = self._spoke = time.monotonic()
        self._held: list[str] = []
        self._lock = threading.RLock()

    def stage(
        self, name: str, announced: bool = True
    ) -> AbstractContextManager[Callable[[int, int], None]]:
        """What a stage reports its work to. Unless it is `announced`, it has lines only if slow."""
        return self._bar(name) if self._console.is_terminal else self._lines(name, announced)

    def note(self, text: str) -> None:
        """Say how far the work has come."""
        with self._lock:
            minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
            self._held.append(f"progress: {minutes}:{seconds:02} {text}")
            self._release()

    def _release(self) -> None:
        with self._lock:
            if self._held and time.monotonic() - self._start >= QUIET_SECONDS:
                with suppress(OSError):  # a log that is full or closed must not stop the work
                    print("\n".join(self._held), file=sys.stderr, flush=True)
                self._held, self._spoke = [], time.monotonic()

    @contextmanager
    def _bar(self, name: str) -> Iterator[Callable[[int, int], None]]:
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=self._console, transient=True) as bar:
            task = bar.add_task(name, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)

    @contextmanager
    def _lines(self, name: str, announced: bool) -> Iterator[Callable[[int, int], None]]:
        ended, state = threading.Event(), "still working"

        def advance(done: int, total: int) -> None:
            nonlocal state
            state = f"{done / total:.0%} of the present step" if done < total else "still working"

        def tick() -> None:
            # A thread, since a stage reports nothing while it compiles.
            while not ended.wait(LONGEST_SILENCE / 20):
                self._release()
                if time.monotonic() - self._spoke >= LONGEST_SILENCE:
                    self.note(f"{name}: {state}")

        if announced:
            self.note(f"{name}: started")
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield advance
        finally:
            ended.set()
            ticker.join()
        if announced:
            self.note(f"{name}: finished")
