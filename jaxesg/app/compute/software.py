"""Which software is running. A checkout's code can change without its version, so it has a digest.

A cluster's scheduler imports this too, so it loads no JAX.
"""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jaxesg

# These folders compute no chunk. Should a job hold code of theirs, the digest of the job covers it.
OUTSIDE_CHUNKS = ("app", "io")


def build() -> dict[str, str]:
    """The versions of jaxesg and JAX, and a digest of all jaxesg's source."""
    return {"jaxesg": jaxesg.__version__, "jax": version("jax"), "build": _source_digest()}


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
