"""Writing files so that each is either complete or not there."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from jaxesg.errors import FileError

if sys.platform != "win32":
    import fcntl

_SUFFIX = ".jaxesg.partial"


class AtomicFiles:
    """Files that take their names only once all of them are whole. Earlier ones stay until then."""

    def __init__(self) -> None:
        self._pending: list[tuple[Path, Path, BinaryIO]] = []

    def open(self, path: Path) -> BinaryIO:
        """A hidden file that will become `path`. Leave it open, and write to it under `writing`."""
        with writing(path):
            if path.is_dir():
                raise FileError(path, "cannot be written (it is a folder)")
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(path.parent)
            while True:
                partial = path.parent / f".{path.name[:50]}.{secrets.token_hex(4)}{_SUFFIX}"
                file = partial.open("xb")
                if sys.platform != "win32":
                    with suppress(OSError):  # where there are no locks, nothing is removed either
                        fcntl.flock(file, fcntl.LOCK_EX)
                # Until it was locked, another run could have taken it for abandoned.
                if partial.exists():
                    self._pending.append((path, partial, file))
                    return file
                file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self._put_in_place()
        finally:
            for _path, partial, file in self._pending:
                with suppress(OSError):
                    file.close()
                with suppress(OSError):
                    partial.unlink()

    def _put_in_place(self) -> None:
        for path, _, file in self._pending:
            with writing(path):
                file.flush()
                os.fsync(file.fileno())
        for path, partial, file in self._pending:
            with writing(path):
                if sys.platform == "win32":
                    file.close()  # elsewhere it keeps its lock until it has its name
                partial.replace(path)


def _remove_abandoned(folder: Path) -> None:
    """Remove what killed runs have left. A living writer holds a lock, or on Windows the open file."""
    for partial in folder.glob(f".*{_SUFFIX}"):
        with suppress(OSError):
            if sys.platform == "win32":
                partial.unlink()
            else:
                with partial.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    partial.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report what the system refuses, such as room on the disk, as a fault of this file."""
    try:
        yield
    except OSError as error:
        blocked = isinstance(error, FileExistsError)
        cause = f"{error.filename} is not a folder" if blocked else error.strerror or error
        raise FileError(path, f"cannot be written ({cause})") from None


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is whole. An earlier one stays until then."""
    with AtomicFiles() as files, writing(path):
        yield files.open(path)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a whole file."""
    with atomic_file(path) as file:
        file.write(content)
