"""DIR/manifest.json: what made the files of a folder. See docs/reference/manifest.md."""

import hashlib
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from jaxesg.errors import FileError
from jaxesg.io.atomic import write_atomically
from jaxesg.io.text import LARGEST_FILE, is_file, read_bytes, read_text

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_COPIES = "manifest-inputs"


def _within_the_folder(name: str) -> str:
    if not name or Path(name).anchor or ".." in Path(name).parts:
        raise ValueError("it must be a path within the folder")
    return name


def _among_the_copies(name: str) -> str:
    # Copies are deleted with their record, so a manifest must not pass off another file as one.
    if not name.startswith(f"{_COPIES}/"):
        raise ValueError(f"it must be in {_COPIES}")
    return name


Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
RelativePath = Annotated[str, AfterValidator(_within_the_folder)]


class Input(BaseModel):
    """A file that a command was given: where it was then, and where any copy of it is."""

    model_config = ConfigDict(frozen=True)

    source: str
    sha256: Digest
    kept_as: Annotated[RelativePath, AfterValidator(_among_the_copies)] | None = None


class Record(BaseModel):
    """One command. `outputs` are its files that are unchanged, and `replaced` those changed since.

    `unfinished` are the stages that it had yet to finish. What 0.1.0 did not record has a default.
    """

    model_config = ConfigDict(frozen=True)

    command: str
    overrides: list[str]
    finished: str
    seed: int
    run_file: Input
    inputs: dict[str, Input]
    outputs: dict[RelativePath, Digest]
    replaced: list[str] = Field(default_factory=list)
    results: dict[str, Digest]
    versions: dict[str, str]
    device: dict[str, str | int]
    settings: dict[str, Any]
    unfinished: list[str] = Field(default_factory=list)
    tables: dict[RelativePath, Digest] = Field(default_factory=dict)
    warnings: dict[str, list[str]] = Field(default_factory=dict)
    origins: dict[str, dict[str, str]] = Field(default_factory=dict)
    rules: str = "2016"
    rule_overrides: dict[str, Any] = Field(default_factory=dict)

    @property
    def given(self) -> list[Input]:
        """The run file and the files that it names."""
        return [self.run_file, *self.inputs.values()]

    def without(self, names: Collection[str]) -> Self:
        """The record once some files are no longer this command's."""
        standing = {name: digest for name, digest in self.outputs.items() if name not in names}
        replaced = sorted({*self.replaced, *(self.outputs.keys() - standing)})
        return self.model_copy(update={"outputs": standing, "replaced": replaced})


def file_digest(path: Path) -> str | None:
    """A file's SHA-256, or None if it cannot be read."""
    with suppress(OSError):
        if is_file(path):
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Digests:
    """Digests of files that are asked for again and again. Each is read again only once it changes."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], str | None] = {}

    def of(self, files: Mapping[str, Path], digest: Callable[[Path], str | None]) -> dict[str, str]:
        """The digest of each file that has one, by its name."""
        found = {}
        for name, path in files.items():
            with suppress(OSError):
                state = path.stat()
                if (
                    key := (digest, path, state.st_ino, state.st_size, state.st_mtime_ns)
                ) not in self._known:
                    self._known[key] = digest(path)
                if known := self._known[key]:
                    found[name] = known
        return found


def take_input(path: Path, copies: dict[str, bytes]) -> Input:
    """Describe an input, and add its content to `copies`. A large scenario file is only hashed."""
    source = str(path.absolute())
    if is_file(path) and path.stat().st_size > LARGEST_FILE and (digest := file_digest(path)):
        return Input(source=source, sha256=digest)
    content = read_bytes(path)
    digest = hashlib.sha256(content).hexdigest()
    # Filed by content, so that commands share copies and never overwrite each other's.
    copies[kept_as := f"{_COPIES}/{digest[:16]}/{path.name}"] = content
    return Input(source=source, sha256=digest, kept_as=kept_as)


def read_manifest(path: Path) -> list[Record]:
    """The records, oldest first."""
    text = read_text(path)
    try:
        latest = json.loads(text)
        version, earlier = latest["format_version"], list(latest["earlier"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise FileError(path, "is not a manifest of jaxesg, or is damaged") from None
    if version != FORMAT_VERSION:
        raise FileError(path, f"has format {version!r}, but this jaxesg reads format {FORMAT_VERSION}")
    try:
        return [Record.model_validate(record) for record in (*earlier, latest)]
    except ValidationError as errors:
        error = errors.errors()[0]
        place = ".".join(map(str, error["loc"]))
        raise FileError(path, f"is damaged at {place or 'earlier'}: {error['msg']}") from None


def records_in(folder: Path) -> list[Record]:
    """The records of earlier commands. A manifest.json that is not jaxesg's is refused."""
    try:
        return read_manifest(folder / MANIFEST) if is_file(folder / MANIFEST) else []
    except FileError as error:
        place, problem = error.args
        raise FileError(place, f"{problem}; move it, or choose another folder with -o") from None


def retire(folder: Path, names: Collection[str] | None = None) -> None:
    """Mark files as replaced in the earlier records: the named ones, or else all that have changed."""
    records = records_in(folder)
    revised = [
        record.without(_changed(folder, record) if names is None else names) for record in records
    ]
    if revised != records:
        _write(folder, revised)


def add_record(folder: Path, record: Record, copies: Mapping[str, bytes], revised: bool = False) -> None:
    """Add a command, with copies of its inputs, and drop the records that have no outputs left.

    If `revised`, it takes the place of the latest record.
    """
    for name, content in copies.items():
        if file_digest(folder / name) != hashlib.sha256(content).hexdigest():
            write_atomically(folder / name, content)
    before = records_in(folder)
    earlier = [old.without(record.outputs) for old in (before[:-1] if revised else before)]
    earlier = [old.without(_changed(folder, old)) for old in earlier]
    # The record of a command that wrote no file, such as `validate`, is kept until it runs again.
    kept = [old for old in earlier if old.outputs or not (old.replaced or old.command == record.command)]
    _write(folder, [*kept, record])
    for name in _copies(before) - _copies([*kept, record]):
        with suppress(OSError):
            (folder / name).unlink()
            (folder / name).parent.rmdir()


def _changed(folder: Path, record: Record) -> list[str]:
    return [name for name, digest in record.outputs.items() if file_digest(folder / name) != digest]


def _copies(records: Sequence[Record]) -> set[str]:
    return {given.kept_as for record in records for given in record.given if given.kept_as}


def _write(folder: Path, records: Sequence[Record]) -> None:
    *earlier, latest = (record.model_dump() for record in records)
    manifest = {"format_version": FORMAT_VERSION, **latest, "earlier": earlier}
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1).encode())
