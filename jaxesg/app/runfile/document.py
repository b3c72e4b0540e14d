"""A run file as TOML text: its overrides, the files that it names, and errors about its keys."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from functools import reduce
from itertools import islice
from operator import getitem
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from jaxesg.app.runfile.section import WINDOWS_PATHS, TableSection
from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.io.atomic import write_atomically
from jaxesg.io.layout import Layout
from jaxesg.io.text import is_file, read_bytes, read_text

LARGEST_RUN = 10**11
DEEPEST = 16
LONGEST_TEXT = 2_000_000
# Each line that may hold a key costs one parsing of the text above it.
_MOST_MENTIONS = 100
_WRITTEN_MARK = "# Written by jaxesg. The next calibration replaces it."
# Release 0.1.0 wrote this, and no [origins].
_FIRST_MARK = "# Written by jaxesg, with the fitted parameters. The next calibration replaces it."
# A string that is never closed runs to the end, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_SYNTAX_HINTS = (
    (r"\\", WINDOWS_PATHS),
    (r"[\u00a0\u201c\u201d\u201e]", "use plain spaces and straight quotes"),
    (r"=\s*-?[\d.]*(\d,\d|\d\s*%)|=\s*-?\.\d", "write numbers as in 0.042 or 10_000"),
    (r"=\s*\d+[./-]\d+[./-]\d+", "write dates as in 2024-12-31"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
)


@dataclass(frozen=True)
class Document:
    """A run file's text, with changes to it by dotted key. `data` is the two together.

    `copies` stand in for the input files of those keys.
    """

    path: Path
    text: str
    changes: Mapping[str, object]
    copies: Mapping[str, Path] = field(default_factory=dict)
    data: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        if excess := beyond_limits(self.text):
            raise FileError(self.path, excess)
        try:
            data = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            raise FileError(self.path, _explain_syntax(str(error), self.text)) from None
        self._apply(self.changes, data)
        object.__setattr__(self, "data", data)

    @property
    def predates_origins(self) -> bool:
        """Whether a release wrote it that kept no record of where parameters came from."""
        return self.text.startswith(_FIRST_MARK)

    @property
    def _mark(self) -> str:
        return _FIRST_MARK if self.predates_origins else _WRITTEN_MARK

    def error(self, key: str, problem: str, *, with_line: bool = False) -> FileError:
        """An error about one key. Its line helps to find it among tables within tables."""
        origin = " (as overridden)" if self._is_changed(key) else ""
        if with_line and not origin and (line := _line_of(key.split("."), self.text)):
            origin = f", line {line}"
        return FileError(f"{self.path}{origin}", f"{key} {problem}")

    @contextmanager
    def blaming(self, section: str, *, with_line: bool = False) -> Iterator[None]:
        """Give an input error in the block this file and section as its place, unless it has one."""
        try:
            yield
        except ParameterError as error:
            problem = str(error).removeprefix(error.name).lstrip()
            key = "seed" if error.name == "seed" else f"{section}.{error.name}"  # it is in no section
            raise self.error(key, problem, with_line=with_line) from None
        except FileError:
            raise
        except InputError as error:
            raise FileError(self.path, f"in [{section}], {error}") from None

    def require_within_limit(self, section: str, **sizes: int) -> None:
        """Refuse sizes whose product could never be computed."""
        if math.prod(sizes.values()) > LARGEST_RUN:
            asked = " x ".join(f"{size:,} {name}" for name, size in sizes.items())
            raise self.error(section, f"asks for {asked}, which is over the limit of {LARGEST_RUN:,}")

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

    def table(self, key: str, section: TableSection) -> tuple[Path, Layout]:
        """Where the table is that a dotted key of `section` names, and how to read it."""
        name, today = key.rpartition(".")[2], self.data.get("valuation_date")
        layout = section.layout(name, date.fromisoformat(str(today)) if today else None)
        return self.locate(key, getattr(section, name)), layout

    def require_writable(self, target: Path) -> None:
        """Refuse to replace a run file that a person wrote."""
        if is_file(target) and not read_text(target).startswith((_WRITTEN_MARK, _FIRST_MARK)):
            raise FileError(target, "would be overwritten; choose another folder with -o")

    def write_with(self, target: Path, inputs: Mapping[str, Path]) -> None:
        """Write the file with its changes and comments, and copies of `inputs` beside it."""
        self.require_writable(target)
        data = deepcopy(self.data)
        names: dict[str, object] = {}
        copies: dict[Path, bytes] = {}
        for key, source in inputs.items():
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
        write_atomically(target, f"{self._mark}\n{text}".encode())

    def _edited(self, names: Mapping[str, object], data: dict[str, Any]) -> str:
        """TOML for `data`, with the file's comments and layout wherever they can be kept."""
        # Editing in place can misplace a key among dotted keys, so the result is read back.
        with suppress(TOMLKitError, ValueError, KeyError):
            document = tomlkit.parse(self.text.removeprefix(self._mark + "\n"))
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
            if len(sections) >= DEEPEST:
                raise self.error(f"{key[:40]}...", f"has more parts than the limit of {DEEPEST}")
            table = data
            for section in sections:
                if section not in table and value is not None:
                    table[section] = {}
                table = table.get(section, {})
                if not isinstance(table, MutableMapping):
                    raise self.error(key, f"cannot be set, since {section} is not a table")
            if value is None:
                table.pop(last, None)
                continue
            try:
                table[last] = _plain(value)
            except RecursionError:
                raise self.error(key, f"is nested deeper than the limit of {DEEPEST}") from None


def beyond_limits(text: str) -> str | None:
    """Any reason to refuse TOML text unread. The parser's time grows as the square of a key's parts."""
    if len(text) > LONGEST_TEXT:
        return f"has {len(text):,} characters, which is over the limit of {LONGEST_TEXT:,}"
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(bare.split("\n"), 1):
        if re.search(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}", line):
            return f"has a key of more parts than the limit of {DEEPEST}, at line {number}"
        for bracket in re.findall(r"[][{}]", line):
            if (depth := depth + (1 if bracket in "[{" else -1)) > DEEPEST:
                return f"is nested deeper than the limit of {DEEPEST}, at line {number}"
    return None


def _line_of(parts: list[str], text: str) -> int | None:
    """The first line up to which the text has a key, or else the table around it."""
    lines = text.split("\n")
    mentions = (n for n, line in enumerate(lines, 1) if parts[-1] in line.partition("#")[0])
    for number in islice(mentions, _MOST_MENTIONS):
        with suppress(ValueError, LookupError, TypeError):
            reduce(getitem, parts, tomllib.loads("\n".join(lines[:number]) + "\n"))
            return number
    return _line_of(parts[:-1], text) if parts[1:] else None


def _plain(value: Any, depth: int = 0) -> Any:
    """A value as TOML would hold it."""
    if depth > DEEPEST:
        raise RecursionError
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Path):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value


def _explain_syntax(error: str, text: str) -> str:
    """The parser's complaint, with the line that it is about and how that is usually put right."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    quoted = f" in {line[:80]!r}" if line else ""
    advice = next(
        (f"; {hint}" for sign, hint in _SYNTAX_HINTS if re.search(sign, line.split("#")[0])), ""
    )
    return f"is not valid TOML: {error}{quoted}{advice}"
