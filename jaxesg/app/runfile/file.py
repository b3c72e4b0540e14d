"""A checked run file, and the objects that its sections build."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jaxesg.app.runfile.document import Document, beyond_limits
from jaxesg.app.runfile.section import named_files
from jaxesg.app.runfile.signatures import S
from jaxesg.app.runfile.spec import Spec
from jaxesg.errors import InputError, ParameterError, suggestion
from jaxesg.io.text import read_text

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
class RunFile(Document):
    """A run file whose keys have been checked."""

    spec: Spec = field(init=False)

    @staticmethod
    def read(path: Path, changes: Mapping[str, object]) -> "RunFile":
        """Read a file."""
        return RunFile(path, read_text(path), dict(changes))

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            object.__setattr__(self, "spec", Spec.model_validate(self.data))
        except ValidationError as errors:
            raise self.error(*_explain(errors.errors()[0], self.data)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        # The models' sections are classes made on import, which pickle cannot find by name.
        return RunFile, (self.path, self.text, self.changes, self.copies)

    def changed(self, changes: Mapping[str, object]) -> "RunFile":
        """A copy with further changes."""
        earlier = {key: value for key, value in self.changes.items() if key not in changes}
        return RunFile(self.path, self.text, earlier | dict(changes), self.copies)

    def inputs(self) -> dict[str, Path]:
        """Where each file is that the run names, by dotted key."""
        return {key: self.locate(key, name) for key, name in named_files(self.spec)}

    def write(self, target: Path) -> None:
        """Write the file with its changes and comments, and copies of its inputs beside it."""
        self.write_with(target, self.inputs())

    def section(self, kind: type[S]) -> S:
        """The file's section of that class, or else one of defaults."""
        return next((section for _, section in self.spec if type(section) is kind), None) or kind()

    @property
    def index_kinds(self) -> dict[str, str]:
        """Whether each index is equity or property."""
        return {name: index.kind for name, index in self.spec.indices.items()}


def parse_change(assignment: str) -> tuple[str, object]:
    """The key and the value of `section.key=TOML_VALUE`. A bare word is taken as text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(f"--set {assignment}: write it as section.key=value")
    if excess := beyond_limits(text):
        raise InputError(f"--set {key[:80]}: the value {excess}")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise InputError(f"--set {assignment}: {text} is not a TOML value") from None
        return key, text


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
    if isinstance(cause := context.get("error"), ParameterError):
        return key, cause.problem
    if kind == "missing":
        return key, "is missing"
    if kind == "union_tag_not_found":
        return f"{key}.model", "is missing"
    if kind == "union_tag_invalid":
        choices = context["expected_tags"].replace("'", "").split(", ")
        return f"{key}.model", f"cannot be '{context['tag']}': {suggestion(context['tag'], choices)}"
    expected = _EXPECTED.get(kind) or error["msg"].removeprefix("Input should be ")
    return key, f"{entry}must be {expected}, but is {error['input']!r}"
