"""The examples that come with the package."""

import re
from pathlib import Path

from jaxesg.errors import FileError, InputError, suggestion
from jaxesg.io.atomic import write_atomically

DEFAULT_EXAMPLE = "life-2014"
_FOLDER = Path(__file__).parent
# An example keeps the Feller condition to repeat its paper. On most other quotes it spoils the fit.
_WITH_FELLER = re.compile(rb"^feller = true[^\r\n]*", re.MULTILINE)
_WITHOUT_FELLER = b"feller = false                 # true keeps 2 kappa theta >= sigma^2"


def example_file(name: str) -> Path:
    """The run file of an example."""
    names = sorted(path.parent.name for path in _FOLDER.glob("*/run.toml"))
    if name not in names:
        raise InputError(f"there is no example '{name}': {suggestion(name, names)}")
    return _FOLDER / name / "run.toml"


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files into a folder, without the Feller condition. Nothing is overwritten."""
    copies = {folder / source.name: source for source in sorted(example_file(name).parent.iterdir())}
    for target in copies:
        if target.exists():
            raise FileError(target, "exists already; choose another folder")
    for target, source in copies.items():
        write_atomically(target, _WITH_FELLER.sub(_WITHOUT_FELLER, source.read_bytes()))
    return list(copies)
