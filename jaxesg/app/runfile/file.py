"""Reading, changing and writing run files."""

import re
import tomllib
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError
from pydantic_core import ErrorDetails
from tomlkit.exceptions import TOMLKitError

from jaxesg.app.runfile.section import WINDOWS_PATHS, TableSection
from jaxesg.app.runfile.spec import FILE_KEYS, Spec
from jaxesg.errors import FileError, InputError, ParameterError, suggestion
from jaxesg.io.atomic import write_atomically
from jaxesg.io.layout import Layout
from jaxesg.io.text import is_file, read_bytes, read_text

_WRITTEN_MARK = "# Written by jaxesg, with the fitted parameters. The next calibration replaces it."
_SYNTAX_CURES = (
    (r"\\", WINDOWS_PATHS),
    (r"[\u00a0\u201c\u201d\u201e]", "use plain spaces and straight quotes"),
    (r"=\s*-?[\d.]*(\d,\d|\d\s*%)|=\s*-?\.\d", "write numbers as in 0.042 or 10_000"),
    (r"=\s*\d+[./-]\d+[./-]\d+", "write dates as in 2024-12-31"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
)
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
    """A run file's text, with changes to it by dotted key, checked against the schema.

    `copies` stand in for the input files of those keys.
    """

    path: Path
    text: str
    changes: Mapping[str, object]
    copies: Mapping[str, Path] = field(default_factory=dict)
    spec: Spec = field(init=False)

    @staticmethod
    def read(path: Path, changes: Mapping[str, object]) -> "RunFile":
        """Read a file."""
        return RunFile(path, read_text(path), dict(changes))

    def __post_init__(self) -> None:
        try:
            data = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            raise FileError(self.path, _explain_syntax(str(error), self.text)) from None
        self._apply(self.changes, data)
        try:
            object.__setattr__(self, "spec", Spec.model_validate(data))
        except ValidationError as errors:
            raise self.error(*_explain(errors.errors()[0], data)) from None

    def changed(self, changes: Mapping[str, object]) -> "RunFile":
        """A copy with further changes."""
        earlier = {key: value for key, value in self.changes.items() if key not in changes}
        return RunFile(self.path, self.text, earlier | dict(changes), self.copies)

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
        if key in self.copies:
            return self.copies[key]
        given = Path(name.replace("\\", "/"))
        with suppress(RuntimeError):  # no such user: the ~ is part of the name
            given = given.expanduser()
        if self._is_changed(key) and is_file(given):
            return given
        return self.path.parent / given

    def inputs(self) -> dict[str, Path]:
        """Where each file is that the run names, by dotted key."""
        named = _input_files(self.spec.model_dump(exclude_none=True))
        return {key: self.locate(key, name) for key, name in named}

    def table(self, key: str, section: TableSection) -> tuple[Path, Layout]:
        """Where the table is that a dotted key of `section` names, and how to read it."""
        name, today = key.rpartition(".")[2], self.spec.valuation_date
        layout = section.layout(name, date.fromisoformat(today) if today else None)
        return self.locate(key, getattr(section, name)), layout

    def require_writable(self, target: Path) -> None:
        """Refuse to replace a run file that a person wrote."""
        if is_file(target) and not read_text(target).startswith(_WRITTEN_MARK):
            raise FileError(target, "would be overwritten; choose another folder with -o")

    def write(self, target: Path) -> None:
        """Write the file with its changes and comments, and copies of its inputs beside it."""
        self.require_writable(target)
        data = tomllib.loads(self.text)
        self._apply(self.changes, data)
        names: dict[str, object] = {}
        copies: dict[Path, bytes] = {}
        for key, name in _input_files(data):
            source = self.locate(key, name)
            if is_file(source):
                # Named after the run file and the key, so that two inputs never collide.
                relative = Path(f"{target.stem}-inputs", key + source.suffix)
                copies[target.parent / relative] = read_bytes(source)
                names[key] = relative.as_posix()
            else:
                names[key] = source.absolute().as_posix()
        self._apply(names, data)
        text = self._edited(names, data)
        for path, content in copies.items():
            write_atomically(path, content)
        write_atomically(target, f"{_WRITTEN_MARK}\n{text}".encode())

    def _edited(self, names: Mapping[str, object], data: dict[str, Any]) -> str:
        """TOML for `data`, with the file's comments and layout wherever they can be kept."""
        # Editing in place can misplace a key among dotted keys, so the result is read back.
        with suppress(TOMLKitError, ValueError, KeyError):
            document = tomlkit.parse(self.text.removeprefix(_WRITTEN_MARK + "\n"))
            self._apply(self.changes, document)
            self._apply(names, document)
            if tomllib.loads(text := tomlkit.dumps(document)) == data:
                return text
        return tomlkit.dumps(data)

    def _is_changed(self, key: str) -> bool:
        """Whether a change touches the key, a table around it or a key within it."""
        return any(f"{key}.".startswith(f"{c}.") or c.startswith(f"{key}.") for c in self.changes)

    def _apply(self, changes: Mapping[str, object], data: MutableMapping[str, Any]) -> None:
        """Set each dotted key; None removes it."""
        for key, value in changes.items():
            *sections, last = key.split(".")
            table = data
            for section in sections:
                if section not in table and value is not None:
                    table[section] = {}
                table = table.get(section, {})
                if not isinstance(table, MutableMapping):
                    raise self.error(key, f"cannot be set, since {section} is not a table")
            if value is None:
                table.pop(last, None)
            else:
                table[last] = _plain(value)


def parse_change(assignment: str) -> tuple[str, object]:
    """The key and the value of `section.key=TOML_VALUE`. A bare word is taken as text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(f"--set {assignment}: write it as section.key=value")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise InputError(f"--set {assignment}: {text} is not a TOML value") from None
        return key, text


def _plain(value: Any) -> Any:
    """A value as TOML would hold it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value


def _input_files(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in data.items():
        if key in ("sheet", "columns") and prefix not in ("calibration.", "history.", "indices."):
            continue  # these hold names within a file
        if isinstance(value, Mapping):
            yield from _input_files(value, f"{prefix}{key}.")
        elif key in FILE_KEYS and isinstance(value, str):
            yield prefix + key, value


def _explain_syntax(error: str, text: str) -> str:
    """The parser's complaint, with the line that it is about and the usual cure."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    quoted = f" in {line[:80]!r}" if line else ""
    hint = next((f"; {cure}" for sign, cure in _SYNTAX_CURES if re.search(sign, line.split("#")[0])), "")
    return f"is not valid TOML: {error}{quoted}{hint}"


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
