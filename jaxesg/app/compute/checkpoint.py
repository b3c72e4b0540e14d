"""A folder of finished chunks, from which a run resumes. See docs/how-to/checkpoints.md.

`checkpoint.json` says what the chunks were made from. Each other file is a batch of them. A chunk is
filed under its number and a digest of its job, the inputs, the numerical code, the device and the
compiler's flags, so it is found only by the very same computation. Each further build or device that
uses the folder adds a header of its own.
"""

import hashlib
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from jaxesg.app.compute import software
from jaxesg.app.compute.encoding import decode, encode
from jaxesg.app.compute.fingerprint import digest, job_parts
from jaxesg.errors import FileError, Notice
from jaxesg.io.atomic import atomic_file, write_atomically, writing
from jaxesg.io.text import is_file, read_text
from jaxesg.simulation.chunks import Job, Runner

FORMAT_VERSION = 1
HEADER = "checkpoint.json"
_SUFFIX = ".chunks"
# A batch is written once it is this old or this large.
_BATCH_SECONDS, _BATCH_BYTES = 2.0, 2**25
_REMEDY = "delete it to start afresh, or choose another folder"

# By the digest of the job, and then by the number of the chunk.
Entries = dict[str, dict[str, Any]]


class Checkpoint:
    """A runner that saves what `run` computes, and gives it only the chunks that are not yet saved.

    A folder that this build began with other `inputs`, or with another first job, is refused.
    `arithmetic` describes the devices on which `run` computes.
    """

    def __init__(
        self, folder: Path, inputs: Mapping[str, Any], run: Runner, arithmetic: dict[str, str]
    ) -> None:
        self.reused = self.computed = 0
        self._folder, self._run = folder, run
        self._inputs = json.loads(json.dumps(inputs))
        numerical = software.numerical_build() | arithmetic
        self._software = software.build() | numerical
        self._context = numerical, sorted(self._inputs.items())
        self._header, self._first_job = self._own_header()
        self._begun = False
        self._saved: dict[str, dict[int, Path]] = defaultdict(dict)
        for path in sorted(folder.glob(f"*{_SUFFIX}")):
            self._index(path, _read_batch(path)[0])
        self._loaded: tuple[Path | None, Entries, bytearray] = None, {}, bytearray()
        self._start_batch()

    def __call__(self, job: Job[Any], chunks: Iterable[int]) -> Generator[Any, None, None]:
        parts, chunks = job_parts(job), list(chunks)
        key = digest((parts, self._context))
        self._begin(parts, key)
        saved = dict(self._saved[key])
        with closing(self._run(job, [chunk for chunk in chunks if chunk not in saved])) as fresh:
            for chunk in chunks:
                if chunk in saved:
                    yield self._load(saved[chunk], key, chunk)
                else:
                    yield self._keep(next(fresh), key, chunk)

    def flush(self) -> None:
        """Write the chunks that are waiting."""
        entries, numbers = self._entries, self._numbers
        self._start_batch()
        if entries:
            index = json.dumps(entries, separators=(",", ":")).encode() + b"\n"
            path = self._folder / _batch_name(index, numbers)
            with atomic_file(path) as file:
                file.writelines((index, numbers))
            self._index(path, entries)

    def _start_batch(self) -> None:
        self._entries: Entries = defaultdict(dict)
        self._numbers, self._due = bytearray(), monotonic() + _BATCH_SECONDS

    def _keep(self, result: Any, key: str, chunk: int) -> Any:
        self._entries[key][str(chunk)] = encode(result, self._numbers)
        self.computed += 1
        if monotonic() >= self._due or len(self._numbers) >= _BATCH_BYTES:
            self.flush()
        return result

    def _index(self, path: Path, entries: Entries) -> None:
        for key, chunks in entries.items():
            self._saved[key] |= dict.fromkeys(map(int, chunks), path)

    def _load(self, path: Path, key: str, chunk: int) -> Any:
        if self._loaded[0] != path:
            self._loaded = path, *_read_batch(path)
        _, entries, numbers = self._loaded
        self.reused += 1
        try:
            return decode(entries[key][str(chunk)], numbers)
        except (LookupError, TypeError, ValueError):
            raise FileError(path, "can no longer be read; delete it and run again") from None

    def _own_header(self) -> tuple[Path, dict[str, str] | None]:
        """This build's header and any first job in it. A header of other inputs is refused."""
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        path, ours = self._folder / HEADER, self._software | self._inputs
        inputs, first_job = _read_header(path) or (ours, None)
        if other := [name for name in _changed(inputs, ours) if name in self._software]:
            warnings.warn(
                f"{self._folder} was begun by other software or hardware "
                f"({_change(other[0], inputs, ours)}): chunks that it may have computed differently "
                "are computed again, and none is deleted",
                Notice,
                stacklevel=2,
            )
            path = path.with_stem(f"{path.stem}-{digest(self._software)}")
            inputs, first_job = _read_header(path) or (ours, None)
        if changed := _changed(inputs, ours):
            raise self._refusal([_change(name, inputs, ours) for name in changed])
        if first_job is None and not os.access(self._folder, os.W_OK):
            raise FileError(self._folder, "cannot be written (permission denied)")
        return path, first_job

    def _begin(self, parts: dict[str, str], key: str) -> None:
        """Record or check the first job. In an adaptive run, later ones follow from earlier results."""
        if self._first_job is None:
            inputs = self._software | self._inputs
            header = {"format_version": FORMAT_VERSION, "inputs": inputs, "first_job": parts}
            write_atomically(self._header, json.dumps(header, indent=1).encode())
            self._first_job = parts
        elif not self._begun and parts != self._first_job and not self._saved[key]:
            then, changed = self._first_job, _changed(self._first_job, parts)
            names = ["step"] if "step" in changed else changed
            raise self._refusal(
                [f"{n.rstrip('.')} differs" if "." in n else _change(n, then, parts) for n in names]
            )
        self._begun = True

    def _refusal(self, causes: list[str]) -> FileError:
        more = f", and {len(causes) - 3} more" if len(causes) > 3 else ""
        problem = f"is a checkpoint of other inputs ({', '.join(causes[:3])}{more})"
        return FileError(self._folder, f"{problem}; {_REMEDY}")


def _read_header(path: Path) -> tuple[dict[str, Any], dict[str, str]] | None:
    """Its inputs and its first job, if the file exists."""
    if not is_file(path):
        return None
    text = read_text(path)
    try:
        header = json.loads(text)
        if (version := header["format_version"]) == FORMAT_VERSION:
            return dict(header["inputs"]), dict(header["first_job"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise FileError(path, f"is damaged, or is not a checkpoint of jaxesg; {_REMEDY}") from None
    problem = f"has format {version!r}, but this jaxesg reads format {FORMAT_VERSION}"
    raise FileError(path.parent, f"{problem}; {_REMEDY}")


def _changed(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [name for name in {**now, **then} if then.get(name) != now.get(name)]


def _change(name: str, then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    return f"{name} was {then.get(name, 'not given')} and is {now.get(name, 'not given')}"


def _batch_name(index: bytes, numbers: bytearray) -> str:
    """A batch is named by its content, which shows any damage and lets runs share a folder."""
    content = hashlib.sha256(index)
    content.update(numbers)
    return content.hexdigest()[:32] + _SUFFIX


def _read_batch(path: Path) -> tuple[Entries, bytearray]:
    """Its entries and their numbers. A damaged batch has none, so its chunks are computed again."""
    with suppress(OSError), path.open("rb") as file:
        index, numbers = file.readline(), bytearray(file.read())
        if path.name == _batch_name(index, numbers):
            return json.loads(index), numbers
    return {}, bytearray()
