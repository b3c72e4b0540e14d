"""Which software is running. A checkout's code can change without its version, so it has a digest.

A cluster's scheduler imports this too, so it loads no JAX.
"""

import hashlib
import os
import platform
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import jaxesg

if TYPE_CHECKING:
    from jaxesg.simulation.devices import Hardware

# These folders compute no chunk. Should a job hold code of theirs, the digest of the job covers it.
OUTSIDE_CHUNKS = ("app", "io")


def build() -> dict[str, str]:
    """The versions of jaxesg and JAX, and a digest of all jaxesg's source."""
    return {"jaxesg": jaxesg.__version__, "jax": version("jax"), "build": _source_digest()}


def python() -> str:
    """Python's minor version, such as 3.11. No other can load a function that this one has pickled."""
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def arithmetic(hardware: "Hardware") -> dict[str, str]:
    """What beside the software decides how this process rounds."""
    return {
        "the device": f"{hardware.devices} x {hardware.kind} on {platform.machine()}",
        "XLA_FLAGS": " ".join(os.environ.get("XLA_FLAGS", "").split()) or "empty",
    }


def numerical_build() -> dict[str, str]:
    """Only what can change a chunk's result: the computing layers and the libraries under them."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return libraries | {"numerical source": _source_digest(OUTSIDE_CHUNKS)}


@cache
def _source_digest(without: tuple[str, ...] = ()) -> str:
    root, total = Path(jaxesg.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        if name.partition("/")[0] not in without:
            total.update(f"{name}\0{(root / name).read_text('utf-8')}\0".encode())
    return total.hexdigest()[:12]
