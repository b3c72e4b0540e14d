"""Reading, changing and writing run files."""

import tomllib
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jaxesg.app.schema import FILE_KEYS, Spec
from jaxesg.errors import FileError, InputError, ParameterError, suggestion
from jaxesg.io.atomic import write_atomically
from jaxesg.io.text import read_text

_WRITTEN_MARK = "# Written by jaxesg, with the fitted parameters. The next calibration replaces it."
_INPUT_FOLDER = "run-inputs"
_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
}


@dataclass(frozen=True)
class RunFile:
    """A run file's text, with changes to it by dotted key, checked against the schema."""

    path: Path
    text: str
    changes: Mapping[str, object]
    spec: Spec = field(init=False)

    @staticmethod
    def read(path: Path, changes: Mapping[str, object]) -> "RunFile":
        """Read a file."""
        return RunFile(path, read_text(path), dict(changes))

    def __post_init__(self) -> None:
        try:
            data = tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            hint = "; write Windows paths with / or in 'single quotes'" if "\\" in self.text else ""
            raise FileError(self.path, f"is not valid TOML: {error}{hint}") from None
        self._apply_changes(data)
        try:
            object.__setattr__(self, "spec", Spec.model_validate(data))
        except ValidationError as errors:
            raise self.error(*_explain(errors.errors()[0], data)) from None

    def changed(self, changes: Mapping[str, object]) -> "RunFile":
        """A copy with further changes."""
        earlier = {key: value for key, value in self.changes.items() if key not in changes}
        return RunFile(self.path, self.text, earlier | dict(changes))

    def error(self, key: str, problem: str) -> FileError:
        """An error about one key."""
        origin = " (as overridden)" if self._is_changed(key) else ""
        return FileError(f"{self.path}{origin}", f"{key} {problem}")

    @contextmanager
    def blaming(self, section: str) -> Iterator[None]:
        """Report what is refused as a fault in this section, unless it names a file already."""
        try:
            yield
        except ParameterError as error:
            problem = str(error).removeprefix(error.name).lstrip()
            raise self.error(f"{section}.{error.name}", problem) from None
        except FileError:
            raise
        except InputError as error:
            raise FileError(self.path, f"in [{section}], {error}") from None

    def locate(self, key: str, name: str) -> Path:
        """An input file: relative to the run file or, for an override, first to the working folder."""
        given = Path(name.replace("\\", "/")).expanduser()
        if self._is_changed(key) and given.is_file():
            return given
        return self.path.parent / given

    def require_writable(self, target: Path) -> None:
        """Refuse to replace a run file that a person wrote."""
        if target.is_file() and not read_text(target).startswith(_WRITTEN_MARK):
            raise FileError(target, "would be overwritten; choose another folder with -o")

    def write(self, target: Path) -> None:
        """Write the file with its changes and comments, and copies of its inputs beside it."""
        self.require_writable(target)
        document = tomlkit.parse(self.text.removeprefix(_WRITTEN_MARK + "\n"))
        self._apply_changes(document)
        copies: dict[Path, bytes] = {}
        for key, name in _input_files(document.unwrap()):
            source = self.locate(key, name)
            if source.is_file():
                # Named after the key, so that two inputs never collide.
                relative = Path(_INPUT_FOLDER, key + source.suffix)
                copies[target.parent / relative] = source.read_bytes()
                _assign(document, key, relative.as_posix())
            else:
                _assign(document, key, source.absolute().as_posix())
        for path, content in copies.items():
            write_atomically(path, content)
        write_atomically(target, f"{_WRITTEN_MARK}\n{tomlkit.dumps(document)}".encode())

    def _is_changed(self, key: str) -> bool:
        return any(f"{key}.".startswith(f"{changed}.") for changed in self.changes)

    def _apply_changes(self, data: MutableMapping[str, Any]) -> None:
        for key, value in self.changes.items():
            _assign(data, key, _plain(value))


def parse_change(assignment: str) -> tuple[str, object]:
    """The key and the value of `section.key=TOML_VALUE`. A bare word is taken as text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(f"--set {assignment}: write it as section.key=value")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise InputError(f"--set {assignment}: {text} is not a TOML value") from None
        return key, text


def _plain(value: Any) -> Any:
    """A value as TOML would hold it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value


def _assign(data: MutableMapping[str, Any], key: str, value: object) -> None:
    """Set a dotted key; None removes it."""
    *sections, last = key.split(".")
    for section in sections:
        if section not in data:
            data[section] = {}
        data = data[section]
        if not isinstance(data, MutableMapping):
            raise InputError(f"cannot set {key}: {section} is not a table")
    if value is None:
        data.pop(last, None)
    else:
        data[last] = value


def _input_files(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from _input_files(value, f"{prefix}{key}.")
        elif key in FILE_KEYS:
            yield prefix + key, value


def _explain(error: ErrorDetails, data: Any) -> tuple[str, str]:
    """The dotted key and the problem, in a run file's own terms."""
    keys, entry = [], ""
    for part in error["loc"]:
        if isinstance(part, int):
            entry = f"(entry {part + 1}) "
        # Pydantic puts a model's name into the location, where the file has no such level.
        elif not (isinstance(data, dict) and part not in data and data.get("model") == part):
            keys.append(part)
            data = data.get(part) if isinstance(data, dict) else None
    kind, context = error["type"], error.get("ctx", {})
    if kind == "refused":
        return ".".join(filter(None, [*keys, context["key"]])), context["problem"]
    key = ".".join(keys)
    if kind == "missing":
        return key, "is missing"
    if kind == "union_tag_not_found":
        return f"{key}.model", "is missing"
    if kind == "union_tag_invalid":
        choices = context["expected_tags"].replace("'", "").split(", ")
        return f"{key}.model", f"cannot be '{context['tag']}': {suggestion(context['tag'], choices)}"
    expected = _EXPECTED.get(kind) or error["msg"].removeprefix("Input should be ")
    return key, f"{entry}must be {expected}, but is {error['input']!r}"
